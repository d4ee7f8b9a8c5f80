"""Python clients of the service: a `beampick.Problem` in, a `beampick.Solution` out."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any, Self, TypedDict, TypeVar, Unpack

import httpx
from numpy.typing import ArrayLike

import beampick
from beampick_service.client.batches import Batches
from beampick_service.client.cells import AsyncRemoteCell, RemoteCell
from beampick_service.client.errors import (
    Conflict,
    InvalidRequest,
    NoRoom,
    NotFound,
    ServiceError,
    Unauthorized,
    Unavailable,
)
from beampick_service.client.exchange import BaseClient, Exchange, Outcome
from beampick_service.wire.answers import read_evaluation, read_solution
from beampick_service.wire.calls import Call, CellCall, evaluate_call, solve_call
from beampick_service.wire.cell_state import CellState

__all__ = [
    "AsyncClient",
    "AsyncRemoteCell",
    "CellState",
    "Client",
    "Conflict",
    "InvalidRequest",
    "NoRoom",
    "NotFound",
    "RemoteCell",
    "ServiceError",
    "Unauthorized",
    "Unavailable",
]

T = TypeVar("T")


class _Options(TypedDict, total=False):
    """As for `beampick.solve`."""

    timeout_ms: float
    fallback: bool
    effort: float
    seed: int
    initial_antennas: ArrayLike | None
    trace: bool


class Client(BaseClient[httpx.Client]):
    """Keeps its connections open between calls. It can be shared among threads, forked and pickled."""

    def solve(
        self, problem: beampick.Problem, algorithm: beampick.Algorithm = "search", **options: Unpack[_Options]
    ) -> beampick.Solution:
        """Like `beampick.solve`, on the service."""
        return self._send(solve_call(problem, algorithm, options), read_solution)

    def solve_many(
        self,
        problems: Iterable[beampick.Problem],
        algorithm: beampick.Algorithm = "search",
        *,
        progress: bool = False,
        **options: Unpack[_Options],
    ) -> list[beampick.Solution]:
        """Solves the problems in batches, each with the same options, and keeps their order."""
        with Batches(problems, algorithm, options, progress) as batches:
            for call in batches:
                self._send(call, batches.add)
        return batches.solutions

    def evaluate(
        self, problem: beampick.Problem, beamformers: ArrayLike, noise_beams: ArrayLike | None = None
    ) -> beampick.Evaluation:
        """Like `beampick.evaluate`, on the service."""
        call = evaluate_call(problem, beamformers=beamformers, noise_beams=noise_beams)
        return self._send(call, read_evaluation)

    def cell(self, name: str, subcarriers: int = 1) -> RemoteCell:
        """Like `beampick.Cell`, on the service. Its first `solve` makes it there."""
        return RemoteCell(self, name, subcarriers)

    def close(self) -> None:
        if http := self._own_pools().pop(None, None):
            http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, call: Call | CellCall, read: Callable[[Any], T]) -> T:
        pools, exchange = self._own_pools(), Exchange(self._settings, call, read)
        http = pools.get(None) or pools.setdefault(None, self._open(httpx.Client, httpx.HTTPTransport))
        while True:
            headers, body = exchange.request()
            outcome: Outcome
            try:
                outcome = http.request(call.method, call.path, headers=headers, content=body)
            except httpx.RequestError as error:
                outcome = error
            if (pause := exchange.pause_after(outcome)) is None:
                return exchange.answer
            time.sleep(pause)


class AsyncClient(BaseClient[httpx.AsyncClient]):
    """`Client` for asyncio. Concurrent calls use separate connections, and so does each event loop."""

    async def solve(
        self, problem: beampick.Problem, algorithm: beampick.Algorithm = "search", **options: Unpack[_Options]
    ) -> beampick.Solution:
        """Like `beampick.solve`, on the service."""
        return await self._send(solve_call(problem, algorithm, options), read_solution)

    async def solve_many(
        self,
        problems: Iterable[beampick.Problem],
        algorithm: beampick.Algorithm = "search",
        *,
        progress: bool = False,
        **options: Unpack[_Options],
    ) -> list[beampick.Solution]:
        """Solves the problems in batches, each with the same options, and keeps their order."""
        with Batches(problems, algorithm, options, progress) as batches:
            for call in batches:
                await self._send(call, batches.add)
        return batches.solutions

    async def evaluate(
        self, problem: beampick.Problem, beamformers: ArrayLike, noise_beams: ArrayLike | None = None
    ) -> beampick.Evaluation:
        """Like `beampick.evaluate`, on the service."""
        call = evaluate_call(problem, beamformers=beamformers, noise_beams=noise_beams)
        return await self._send(call, read_evaluation)

    def cell(self, name: str, subcarriers: int = 1) -> AsyncRemoteCell:
        """Like `beampick.Cell`, on the service. Its first `solve` makes it there."""
        return AsyncRemoteCell(self, name, subcarriers)

    async def aclose(self) -> None:
        if http := self._own_pools().pop(asyncio.get_running_loop(), None):
            await http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _send(self, call: Call | CellCall, read: Callable[[Any], T]) -> T:
        http, exchange = self._pool(), Exchange(self._settings, call, read)
        while True:
            headers, body = exchange.request()
            outcome: Outcome
            try:
                outcome = await http.request(
                    call.method, call.path, headers=headers, content=_awaitable(body)
                )
            except httpx.RequestError as error:
                outcome = error
            if (pause := exchange.pause_after(outcome)) is None:
                return exchange.answer
            await asyncio.sleep(pause)

    def _pool(self) -> httpx.AsyncClient:
        pools, loop = self._own_pools(), asyncio.get_running_loop()
        if loop not in pools:
            for ended in [other for other in list(pools) if other.is_closed()]:
                pools.pop(ended, None)
            pools[loop] = self._open(httpx.AsyncClient, httpx.AsyncHTTPTransport)
        return pools[loop]


async def _awaitable(items: Iterable[T]) -> AsyncIterator[T]:
    for item in items:
        yield item
