"""Where channels come from: a request, named arrays in a file, or random draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import beampick
from beampick_service.cli.failure import Failure
from beampick_service.cli.reading.flags import MATRICES, Fields, flag, is_switch, read_value
from beampick_service.cli.reading.formats import opened
from beampick_service.cli.reading.requests import read_json
from beampick_service.cli.reading.variables import Unreadable, Variables, show_shape
from beampick_service.wire.errors import BadValue, Fault, Refusal, nearest
from beampick_service.wire.matrices import read_matrix
from beampick_service.wire.schemas import SolveRequest

_CHANNELS = ("user_channels", "eavesdropper_channels")


@dataclass(frozen=True)
class Layout:
    """What the flags say of a file's arrays."""

    users: str | None = None
    eavesdroppers: str | None = None
    axes: str | None = None
    eavesdropper_indices: str | None = None


@dataclass(frozen=True)
class Source:
    count: int  # of draws
    matrix_axes: int  # of a draw's channels: 3 over a band, else 2
    fields: Fields  # what it says besides the channels
    requests: Callable[[Fields], Iterable[Fields]]  # adds each draw's channels to fields


def read_source(path: Path, layout: Layout) -> Source:
    try:
        with opened(path) as content:
            if isinstance(content, bytes):
                if layout.users or layout.eavesdroppers:
                    raise Unreadable("is a JSON request, so it has no variables to name: drop that flag")
                return _from_request(read_json(content), layout, from_matlab=False)
            if "user_channels" in content and not layout.users and not layout.eavesdroppers:
                return _from_request(_request_in(content), layout, content.from_matlab)
            return _from_arrays(content, layout)
    except beampick.ProblemError as error:
        culprit = f"{path}: {error.field}" if error.field in _CHANNELS else flag(error.field)
        raise Failure(f"{culprit}: {error.detail}") from None


def _from_request(request: Fields, layout: Layout, from_matlab: bool) -> Source:
    fields = {name: value for name, value in request.items() if name not in _CHANNELS}
    channels = {name: request[name] for name in _CHANNELS if name in request}
    users, eavesdroppers = (_as_array(name, channels.get(name)) for name in _CHANNELS)
    if layout == Layout() or not users.size:
        channels = {
            name: array
            for name, array in zip(_CHANNELS, (users, eavesdroppers), strict=True)
            if name in channels
        }
        return Source(1, max(users.ndim, 2), fields, lambda fields: [fields | channels])
    axes = layout.axes or ("subcarrier,terminal,antenna" if users.ndim > 2 else "terminal,antenna")
    return _from_draws(users, eavesdroppers, axes, layout, from_matlab, fields)


def _as_array(name: str, matrix: object) -> NDArray[Any]:
    if isinstance(matrix, np.ndarray):
        return matrix
    try:
        return np.zeros(0) if matrix is None else read_matrix(matrix, lambda shape: None)
    except BadValue as error:
        raise Unreadable(Refusal.of_fields(Fault((name, *error.path), str(error)))) from None


def _request_in(variables: Variables) -> Fields:
    """Of a file whose variables are named like the request's fields."""
    request: Fields = {}
    for name in variables.top_names():
        if name not in SolveRequest.model_fields and name not in MATRICES:
            guess = nearest(name.lower(), SolveRequest.model_fields, cutoff=0.7)
            remedy = f"did you mean `{guess}`?" if guess else "add --users user_channels to ignore the rest"
            raise Unreadable(f"{name}: is not a known field: {remedy}")
        if cells := variables.cells(name):
            if name in MATRICES:
                raise Unreadable(f"{name}: must be a numeric array. For a cell array, add --users and --axes")
            request[name] = [variables.read(cell).ravel().tolist() for cell in cells]
        elif name in MATRICES:
            request[name] = np.atleast_1d(variables.read_numbers(name))
        else:
            request[name] = _as_field(name, variables.read(name))
    return request


def _as_field(name: str, array: NDArray[Any]) -> object:
    """The variable as JSON would hold it."""
    if name.endswith("_groups"):  # a group in each row, even if there is one row
        return np.atleast_2d(array).tolist()
    value = array.squeeze().tolist() if array.size else []
    return bool(value) if is_switch(SolveRequest.model_fields[name]) and value in (0, 1) else value


def _from_arrays(variables: Variables, layout: Layout) -> Source:
    name = layout.users or _only_array(variables, layout.eavesdroppers)
    users, eavesdroppers = _channels(variables, name, layout), np.zeros(0)
    if other := layout.eavesdroppers:
        if other in variables or not Path(other).is_file():
            eavesdroppers = _channels(variables, other, layout)
        else:
            with opened(Path(other)) as content:
                if isinstance(content, bytes) or len(content.array_names()) != 1:
                    raise Unreadable("must hold one array, to stand for the eavesdroppers")
                eavesdroppers = _channels(content, content.array_names()[0], layout)
    axes = layout.axes or "terminal,antenna"
    return _from_draws(users, eavesdroppers, axes, layout, variables.from_matlab, {})


def _only_array(variables: Variables, other: str | None) -> str:
    names = [name for name in variables.array_names() if name != other]
    if len(names) == 1:
        return names[0]
    if "user_channels" in names:
        return "user_channels"
    if not names:
        raise Unreadable(f"has no array of channels. It holds {variables}")
    raise Unreadable(f"holds {variables}. Name the channels: add --users NAME, and any --eavesdroppers NAME")


def _channels(variables: Variables, name: str, layout: Layout) -> NDArray[Any]:
    """The array. Unless its axes are named, it must plainly be terminals × antennas."""
    array = variables.read_numbers(name)
    if layout.axes or array.size == 0:
        return array
    matrix = np.atleast_2d(array.squeeze())
    subject = f"{name or 'its array'} is {show_shape(array.shape)}"
    if matrix.ndim > 2:
        raise Unreadable(
            f"{subject}, which can be read in several ways. Add --axes with {array.ndim} names, in order and "
            "with commas, from draw, subcarrier, terminal, receive_antenna, antenna and _ (for length 1); "
            "or a preset, sionna or deepmimo"
        )
    if len(matrix) > matrix.shape[1]:

        def axes(*names: str) -> str:
            rest = iter(names)
            return ",".join("_" if size == 1 else next(rest) for size in array.shape)

        raise Unreadable(
            f"{subject}. Add --axes {axes('antenna', 'terminal')} for {len(matrix)} antennas, "
            f"or --axes {axes('terminal', 'antenna')} for {len(matrix)} terminals"
        )
    return matrix


def _from_draws(
    users: NDArray[Any],
    eavesdroppers: NDArray[Any],
    axes: str,
    layout: Layout,
    from_matlab: bool,
    fields: Fields,
) -> Source:
    names = beampick.Draws.axis_names(axes)
    if from_matlab:
        users, eavesdroppers = (_with_trailing_axes(array, names) for array in (users, eavesdroppers))
    marked = None if layout.eavesdropper_indices is None else read_value(layout.eavesdropper_indices)
    draws = beampick.Draws(users, eavesdroppers, axes=axes, eavesdropper_indices=marked)
    return Source(len(draws), 2 + ("subcarrier" in names), fields, lambda fields: draws.keywords(**fields))


def _with_trailing_axes(array: NDArray[Any], names: tuple[str, ...]) -> NDArray[Any]:
    """MATLAB drops the last axes of an array if their length is 1."""
    missing = names[array.ndim :]
    return array if "antenna" in missing else array.reshape(array.shape + (1,) * len(missing))
