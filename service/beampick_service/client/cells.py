"""A live cell on the service, with the three methods of `beampick.Cell`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import beampick
from beampick_service.client.backlog import Backlog, News
from beampick_service.client.errors import InvalidRequest, error_from
from beampick_service.wire.answers import read_solution
from beampick_service.wire.calls import CellCall, cell_call, cell_path, plain
from beampick_service.wire.cell_schemas import check_cell_name
from beampick_service.wire.cell_state import CellState, read_state
from beampick_service.wire.errors import Refusal

if TYPE_CHECKING:
    from beampick_service.client import AsyncClient, Client


class _BaseCell:
    def __init__(self, name: str, subcarriers: int) -> None:
        try:
            check_cell_name(name)
        except Refusal as refusal:
            raise error_from(refusal.document()) from None
        self.name = name
        self.subcarriers = subcarriers
        self.antennas: int | None = None
        """M, once the service has taken a sounding."""
        self._backlog = Backlog()

    def observe(self, terminal: str, time_ms: float, channels: ArrayLike, first_subcarrier: int = 0) -> None:
        """Keeps a copy of a sounding for the next `solve`: F′ × M, or F′ × rows × M."""
        self._backlog.add(soundings=[_sounding(terminal, time_ms, channels, first_subcarrier)])

    def acknowledge(self, terminal: str, time_ms: float, decoded: bool) -> None:
        """Keeps the fate of a block, sent under the decision with this `time_ms`, for the next `solve`."""
        self._backlog.add(feedback=[_feedback(terminal, time_ms, decoded)])

    @contextmanager
    def _solving(self, keywords: dict[str, Any]) -> Iterator[CellCall]:
        given = News(
            [_sounding(*each) for each in keywords.pop("soundings", ())],
            [_feedback(*each) for each in keywords.pop("feedback", ())],
        )
        # A replica that has lost the cell must still answer with M rows.
        if keywords.get("antennas") is None:
            keywords["antennas"] = self.antennas
        with self._backlog.sending(given) as news:
            yield cell_call(self.name, *news, keywords | {"subcarriers": self.subcarriers})
        if news.soundings:
            self.antennas = np.atleast_1d(news.soundings[0].channels).shape[-1]

    def _read(self, answer: dict[str, Any]) -> beampick.Solution:
        solution = read_solution(answer)
        if any(user.soundings for user in solution.users):  # perhaps from another caller
            self.antennas = solution.beamformers.shape[-2]
        return solution

    def _forget(self) -> CellCall:
        self._backlog.clear()
        self.antennas = None
        return CellCall("DELETE", cell_path(self.name))


class RemoteCell(_BaseCell):
    """From `Client.cell`. Only `solve`, `state` and `delete` call the service."""

    def __init__(self, client: "Client", name: str, subcarriers: int) -> None:
        super().__init__(name, subcarriers)
        self._client = client

    def solve(self, time_ms: float, *, users: Iterable[str], **keywords: Any) -> beampick.Solution:
        """Like `beampick.Cell.solve`, on the service. It sends what was observed and acknowledged."""
        with self._solving({"time_ms": time_ms, "users": users, **keywords}) as call:
            return self._client._send(call, self._read)

    def state(self) -> CellState:
        """The cell after its last call. Raises `NotFound` if the service does not hold it."""
        return self._client._send(CellCall("GET", cell_path(self.name)), read_state)

    def delete(self) -> None:
        """Forgets the cell and all that waits to be sent. The next `solve` makes a new one."""
        self._client._send(self._forget(), lambda answer: None)


class AsyncRemoteCell(_BaseCell):
    """From `AsyncClient.cell`. `observe` and `acknowledge` wait for nothing, and are not awaited."""

    def __init__(self, client: "AsyncClient", name: str, subcarriers: int) -> None:
        super().__init__(name, subcarriers)
        self._client = client

    async def solve(self, time_ms: float, *, users: Iterable[str], **keywords: Any) -> beampick.Solution:
        """Like `beampick.Cell.solve`, on the service. It sends what was observed and acknowledged."""
        with self._solving({"time_ms": time_ms, "users": users, **keywords}) as call:
            return await self._client._send(call, self._read)

    async def state(self) -> CellState:
        """The cell after its last call. Raises `NotFound` if the service does not hold it."""
        return await self._client._send(CellCall("GET", cell_path(self.name)), read_state)

    async def delete(self) -> None:
        """Forgets the cell and all that waits to be sent. The next `solve` makes a new one."""
        await self._client._send(self._forget(), lambda answer: None)


def _sounding(
    terminal: str, time_ms: float, channels: ArrayLike, first_subcarrier: int = 0
) -> beampick.Sounding:
    """Checks only that it can be sent. The service checks the rest."""
    try:
        array = _as_array(channels)
        copy = np.array(array, np.complex64 if array.dtype == np.complex64 else np.complex128, order="C")
        return beampick.Sounding(_name(terminal), _number(time_ms), copy, _number(first_subcarrier))
    except (TypeError, ValueError) as error:
        raise InvalidRequest(f"a sounding cannot be sent: {error}") from None


def _feedback(terminal: str, time_ms: float, decoded: bool) -> beampick.Feedback:
    try:
        if decoded not in (False, True):
            raise ValueError("`decoded` must be true or false")
        return beampick.Feedback(_name(terminal), _number(time_ms), bool(decoded))
    except (TypeError, ValueError) as error:
        raise InvalidRequest(f"feedback cannot be sent: {error}") from None


def _as_array(channels: Any) -> np.ndarray[Any, Any]:
    is_tensor = hasattr(channels, "resolve_conj")  # torch's, which may be tracked or on a GPU
    return np.asarray(channels.numpy(force=True) if is_tensor else channels)


def _name(terminal: object) -> str:
    if not isinstance(terminal, str):
        raise TypeError(f"a terminal's name is a string, not {type(terminal).__name__}")
    return terminal.encode().decode()  # as a plain string, and without a lone surrogate


def _number(value: object) -> Any:
    if type(number := plain(value)) not in (int, float):
        raise TypeError(f"a time or a subcarrier is one real number, not {type(value).__name__}")
    return number
