"""The running service: its parts, and how each kind of task passes through them."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import beampick
from beampick_service.server.cells import Cells
from beampick_service.server.intake import Intake
from beampick_service.server.memory import Memory
from beampick_service.server.metrics import Metrics
from beampick_service.server.settings import Settings
from beampick_service.server.workers import Workers
from beampick_service.wire.cell_tasks import CellTask
from beampick_service.wire.encodings import Encoding
from beampick_service.wire.errors import Overloaded, Refusal
from beampick_service.wire.pieces import Piece
from beampick_service.wire.tasks import BatchTask, EvaluateTask, SolveTask

# A deadline that has passed: the solver returns its first feasible answer.
_NO_TIME_MS = 1e-9


class Solved(NamedTuple):
    solution: beampick.Solution
    timing_ms: beampick.Timing
    answer: list[Piece]


class _Times(NamedTuple):
    arrived: float
    queued: float
    ends: float


class Service:
    """Times are readings of `time.perf_counter`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.warm = False
        self.draining = False
        self.memory = memory = Memory(settings.queue_bytes)
        self.intake = Intake(settings, memory)
        self.workers = workers = Workers(settings.workers, settings.queue_limit)
        self.metrics = metrics = Metrics()
        self.cells = Cells(settings, metrics)
        metrics.watch("ready", "1 while /ready answers 200.", lambda: self.warm and not self.draining)
        metrics.watch("workers", "Solver threads.", lambda: workers.count)
        metrics.watch("busy_workers", "Solver threads at work.", lambda: workers.busy)
        metrics.watch("queue_depth", "Solves waiting for a worker or their cell.", lambda: workers.waiting)
        metrics.watch("queue_bytes", "Size of the requests and answers in hand.", lambda: memory.held_bytes)

    def check_warm(self) -> None:
        if not self.warm:
            raise Overloaded("not_ready", "The service is loading its kernels; a first start compiles them.")

    def admit(self) -> None:
        """Sheds a request before its body is read, which keeps overload cheap."""
        self.check_warm()
        self.workers.check_room()

    async def solve(self, task: SolveTask, arrived: float, encoding: Encoding) -> Solved:
        self.workers.check_room()
        return await self._solve(task, arrived, arrived + task.request.timeout_ms / 1e3, encoding)

    async def solve_in_cell(self, name: str, task: CellTask, arrived: float, encoding: Encoding) -> Solved:
        self.workers.check_room()
        ends = arrived + task.request.timeout_ms / 1e3
        queued = time.perf_counter()
        with ExitStack() as visit:
            held = self.cells.enter(name)
            visit.callback(self.cells.leave, held)
            await self.workers.wait_for_turn(held.turn, give_up_at=ends)
            visit.callback(held.turn.release)
            await self.workers.reserve(give_up_at=ends)
            # From here on the turn ends with the work, and not with a caller that hangs up.
            end_visit = visit.pop_all().close
        times = _Times(arrived, queued, ends)
        return await self._run(task, lambda deadline: held.solve(task, deadline), times, encoding, end_visit)

    async def evaluate(self, task: EvaluateTask, arrived: float, encoding: Encoding) -> list[Piece]:
        self.workers.check_room()
        await self.workers.reserve(give_up_at=arrived + task.request.timeout_ms / 1e3)

        def work() -> list[Piece]:
            evaluation = task.run()
            self.metrics.count_warnings(evaluation)
            return list(encoding.write(task.answer(evaluation)))

        return await self.workers.run(work)

    async def solve_batch(self, batch: BatchTask, arrived: float, encoding: Encoding) -> list[Piece]:
        """Works through the batch in one lane for each worker.

        A lane rejoins the back of the queue for every item, so other requests take turns with it.
        """
        self.workers.check_room()
        ends = arrived + batch.timeout_ms / 1e3
        results: list[list[Piece]] = [[]] * len(batch.items)
        remaining = enumerate(batch.items)

        async def lane() -> None:
            for position, item in remaining:
                results[position] = await self._batch_result(item, position, ends, encoding)

        async with asyncio.TaskGroup() as lanes:
            for _ in range(min(self.workers.count, len(results))):
                lanes.create_task(lane())
        return encoding.collect("results", results)

    async def _batch_result(
        self, item: SolveTask | Refusal, position: int, ends: float, encoding: Encoding
    ) -> list[Piece]:
        try:
            if isinstance(item, Refusal):
                raise item
            if time.perf_counter() >= ends:
                raise Overloaded("deadline", "The batch's `timeout_ms` passed before this problem started.")
            return (await self._solve(item, time.perf_counter(), ends, encoding)).answer
        except Refusal as refusal:
            if isinstance(refusal, Overloaded):
                self.metrics.count_shed(refusal.reason)
            return list(encoding.write({"error": refusal.under("problems", position).document()}))

    async def _solve(self, task: SolveTask, arrived: float, ends: float, encoding: Encoding) -> Solved:
        """Solves until `ends`, or for the task's own timeout from when it gets a worker if that is sooner."""
        times = _Times(arrived, time.perf_counter(), ends)
        await self.workers.reserve(give_up_at=ends)
        threads = self.settings.solve_threads
        return await self._run(task, lambda deadline: task.run(deadline, threads), times, encoding)

    async def _run(
        self,
        task: SolveTask | CellTask,
        solve: Callable[[beampick.Deadline], beampick.Solution],
        times: _Times,
        encoding: Encoding,
        afterwards: Callable[[], None] | None = None,
    ) -> Solved:
        """Solves and writes the answer, on the worker that is reserved."""
        request = task.request
        started = time.perf_counter()
        left_ms = min(request.timeout_ms, (times.ends - started) * 1e3)
        deadline = beampick.Deadline(max(left_ms, _NO_TIME_MS), started)

        def work() -> Solved:
            solution = solve(deadline)
            timing = beampick.Timing(
                queue=(started - times.queued) * 1e3,
                solve=solution.timing_ms.solve,
                total=(time.perf_counter() - times.arrived) * 1e3,
            )
            answer = task.answer(solution, timing, encoding.form_for(request.beamformer_format))
            return Solved(solution, timing, list(encoding.write(answer)))

        try:
            solved = await self.workers.run(work, afterwards)
        except asyncio.CancelledError:
            deadline.cancel()
            raise
        # On the loop's next turn, when the reply has left.
        loop = asyncio.get_running_loop()
        loop.call_soon(self.metrics.count_solve, request.algorithm, solved.solution, solved.timing_ms)
        return solved
