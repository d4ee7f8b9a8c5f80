"""The solver threads and the queue before them.

All bookkeeping happens on the event loop, so it needs no locks. A thread is handed work only when it is free.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from beampick_service.wire.errors import Overloaded

T = TypeVar("T")


class _Job(NamedTuple):
    work: Callable[[], Any]
    outcome: asyncio.Future[Any]
    afterwards: Callable[[], None] | None


class Workers:
    def __init__(self, count: int, queue_limit: int) -> None:
        self.count = count
        self.busy = 0
        self.waiting = 0
        self._queue_limit = queue_limit
        self._free = asyncio.Semaphore(count)  # first come, first served
        self._handed_over: SimpleQueue[_Job] = SimpleQueue()

    def start(self) -> None:
        for number in range(self.count):
            threading.Thread(target=self._serve, name=f"solver-{number}", daemon=True).start()

    def check_room(self) -> None:
        if self.waiting >= self._queue_limit and self._free.locked():
            raise Overloaded("queue_full", "Every worker is busy and the queue is full. Try again shortly.")

    async def reserve(self, *, give_up_at: float) -> None:
        """Takes a worker for the `run` that must follow, waiting until `give_up_at` if none is free."""
        if self._free.locked():
            await self._wait_in_queue(self._free, give_up_at, "every worker was busy")
        else:
            await self._free.acquire()
        self.busy += 1

    async def wait_for_turn(self, turn: asyncio.Semaphore, *, give_up_at: float) -> None:
        """Takes a cell's `turn`. To wait for it takes a place in the queue, and no worker."""
        if not turn.locked():
            await turn.acquire()
        elif self.waiting >= self._queue_limit:
            raise Overloaded("queue_full", "The cell is busy and the queue is full. Try again shortly.")
        else:
            await self._wait_in_queue(turn, give_up_at, "earlier calls to this cell ran")

    async def run(self, work: Callable[[], T], afterwards: Callable[[], None] | None = None) -> T:
        """Runs `work` on the reserved worker, which stays busy until it returns, even once cancelled.

        `afterwards` is called on the event loop when it has returned, even once cancelled.
        """
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._handed_over.put(_Job(work, outcome, afterwards))
        return await outcome

    async def _wait_in_queue(self, wanted: asyncio.Semaphore, give_up_at: float, cause: str) -> None:
        self.waiting += 1
        try:
            async with asyncio.timeout(give_up_at - time.perf_counter()):
                await wanted.acquire()
        except TimeoutError:
            detail = f"The deadline passed while {cause}. Try again, or raise `timeout_ms`."
            raise Overloaded("deadline", detail) from None
        finally:
            self.waiting -= 1

    def _serve(self) -> None:
        while True:
            self._perform(self._handed_over.get())

    def _perform(self, job: _Job) -> None:
        report = job.outcome.get_loop().call_soon_threadsafe
        try:
            result = job.work()
        except Exception as error:
            report(self._finish, job, job.outcome.set_exception, error)
        else:
            report(self._finish, job, job.outcome.set_result, result)

    def _finish(self, job: _Job, settle: Callable[[Any], None], value: Any) -> None:
        if not job.outcome.cancelled():
            settle(value)
        self.busy -= 1
        self._free.release()
        if job.afterwards is not None:
            job.afterwards()
