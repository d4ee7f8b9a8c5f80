"""The solver threads and the queue before them.

All bookkeeping happens on the event loop, so it needs no locks. A thread is handed work only when it is free.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from beampick_service.wire.errors import Overloaded

T = TypeVar("T")


class Workers:
    def __init__(self, count: int, queue_limit: int) -> None:
        self.count = count
        self.busy = 0
        self.waiting = 0
        self._queue_limit = queue_limit
        self._free = asyncio.Semaphore(count)  # first come, first served
        self._handed_over: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]]] = SimpleQueue()

    def start(self) -> None:
        for number in range(self.count):
            threading.Thread(target=self._serve, name=f"solver-{number}", daemon=True).start()

    def check_room(self) -> None:
        if self.waiting >= self._queue_limit and self._free.locked():
            raise Overloaded("queue_full", "Every worker is busy and the queue is full. Try again shortly.")

    async def reserve(self, *, give_up_at: float) -> None:
        """Takes a worker for the `run` that must follow, waiting until `give_up_at` if none is free."""
        if self._free.locked():
            await self._wait_in_queue(give_up_at)
        else:
            await self._free.acquire()
        self.busy += 1

    async def run(self, work: Callable[[], T]) -> T:
        """Runs `work` on the reserved worker, which stays busy until it returns, even once cancelled."""
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._handed_over.put((work, outcome))
        return await outcome

    async def _wait_in_queue(self, give_up_at: float) -> None:
        self.waiting += 1
        try:
            async with asyncio.timeout(give_up_at - time.perf_counter()):
                await self._free.acquire()
        except TimeoutError:
            detail = "The deadline passed while every worker was busy. Try again, or raise `timeout_ms`."
            raise Overloaded("deadline", detail) from None
        finally:
            self.waiting -= 1

    def _serve(self) -> None:
        while True:
            self._perform(*self._handed_over.get())

    def _perform(self, work: Callable[[], T], outcome: asyncio.Future[T]) -> None:
        report = outcome.get_loop().call_soon_threadsafe
        try:
            result = work()
        except Exception as error:
            report(self._finish, outcome, outcome.set_exception, error)
        else:
            report(self._finish, outcome, outcome.set_result, result)

    def _finish(self, outcome: asyncio.Future[Any], settle: Callable[[Any], None], value: Any) -> None:
        if not outcome.cancelled():
            settle(value)
        self.busy -= 1
        self._free.release()
