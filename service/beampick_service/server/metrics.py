"""Prometheus metrics. Every label takes its values from a fixed set, never from a caller."""

import platform
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

import beampick

_BUCKETS_S = (*(round(step * 10.0**power, 6) for power in range(-4, 1) for step in (1, 2.5, 5)), 10, 30, 60)
_FALLBACK_CAUSES = {"timeout": "timeout", "failed": "failed"}
_SHED_REASONS = ("not_ready", "queue_full", "queue_bytes", "deadline")
_CELL_LIMITS = ("cells", "terminals", "memory")


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        Info("beampick_build", "The running version.", registry=self.registry).info(
            {"version": beampick.__version__, "python": platform.python_version()}
        )
        self._requests = self._counter("requests", "HTTP requests answered.", "route", "status")
        self._solves = self._counter("solves", "Solves, by the algorithm asked for.", "algorithm", "status")
        self._fallbacks = self._counter("fallbacks", "Solves in which SO's answer stood in.", "cause")
        self._shed = self._counter("shed", "Requests and batch items refused with a 503.", "reason")
        self._warnings = self._counter("warnings", "Warnings in answers, one for each terminal.", "code")
        self._blocks = self._counter("blocks", "Blocks that cells counted feedback for.")
        self._failed_blocks = self._counter("failed_blocks", "Those of the blocks that were not decoded.")
        self._no_room = self._counter("cell_refusals", "Calls to cells refused at a limit.", "limit")
        self._request_time = self._histogram("request", "Time from arrival to the reply.", "route")
        self._queue_time = self._histogram("queue", "Time that a solve waited for a worker.")
        self._solve_time = self._histogram("solve", "Time in the solver, fallback included.", "algorithm")
        # A series that first appears at 1 shows no increase, and an alert on it would miss the event.
        for reason in _SHED_REASONS:
            self._shed.labels(reason)
        for limit in _CELL_LIMITS:
            self._no_room.labels(limit)
        for cause in (*_FALLBACK_CAUSES, "lower_rate"):
            self._fallbacks.labels(cause)
        for code in beampick.WARNING_CODES:
            self._warnings.labels(code)
        for algorithm in beampick.ALGORITHMS:
            self._solves.labels(algorithm, "failed")

    def watch(self, name: str, description: str, read: Callable[[], float]) -> None:
        """Adds a gauge that is read at each scrape, and so costs requests nothing."""
        Gauge(f"beampick_{name}", description, registry=self.registry).set_function(read)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._request_time.labels(route).observe(seconds)

    def count_solve(self, algorithm: str, solution: beampick.Solution, timing_ms: beampick.Timing) -> None:
        self._solves.labels(algorithm, solution.status).inc()
        self._queue_time.observe(timing_ms.queue / 1e3)
        self._solve_time.labels(algorithm).observe(timing_ms.solve / 1e3)
        if solution.fallback:
            self._fallbacks.labels(_FALLBACK_CAUSES.get(solution.status, "lower_rate")).inc()
        self.count_warnings(solution)

    def count_warnings(self, answer: beampick.Evaluation) -> None:
        for warning in answer.warnings:
            self._warnings.labels(warning.code).inc()

    def count_shed(self, reason: str) -> None:
        self._shed.labels(reason).inc()

    def count_blocks(self, blocks: int, failed: int) -> None:
        self._blocks.inc(blocks)
        self._failed_blocks.inc(failed)

    def count_no_room(self, limit: str) -> None:
        self._no_room.labels(limit).inc()

    def _counter(self, name: str, description: str, *labels: str) -> Counter:
        return Counter(f"beampick_{name}", description, labels, registry=self.registry)

    def _histogram(self, name: str, description: str, *labels: str) -> Histogram:
        name = f"beampick_{name}_seconds"
        return Histogram(name, description, labels, buckets=_BUCKETS_S, registry=self.registry)
