"""`solve_many`: which batches to send, and what to make of their results."""

from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, Self

import orjson
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import beampick
from beampick_service.client.errors import error_from
from beampick_service.wire.answers import read_solution
from beampick_service.wire.calls import Call, batch_calls


class Batches:
    """Gives the calls to make, whose answers go to `add`. Shows progress on standard error if asked to."""

    def __init__(
        self,
        problems: Iterable[beampick.Problem],
        algorithm: str,
        options: Mapping[str, object],
        progress: bool,
    ) -> None:
        self.solutions: list[beampick.Solution] = []
        self._calls = batch_calls(problems, algorithm, options)
        self._unsolved: list[beampick.Problem] = []
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self._bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
        self._task = self._bar.add_task(
            "Solving", total=len(problems) if isinstance(problems, Sized) else None
        )

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.stop()

    def __iter__(self) -> Iterator[Call]:
        for call in self._calls:
            self._unsolved = call.problems
            while self._unsolved:
                yield call._replace(problems=self._unsolved)

    def add(self, answer: dict[str, Any]) -> None:
        if len(answer["results"]) != len(self._unsolved):
            raise ValueError("these are not the batch's results")
        first = len(self.solutions)
        for position, result in enumerate(answer["results"]):
            if "error" not in result:
                self.solutions.append(read_solution(result))
            elif result["error"]["status"] == 503 and position:
                break  # a busy service ran out of time for the rest, which make the next batch
            else:
                # Renumbered, from its place in the batch to its place in the caller's list.
                text = orjson.dumps(result["error"])
                text = text.replace(b"problems/%d" % position, b"problems/%d" % (first + position))
                raise error_from(orjson.loads(text))
        self._unsolved = self._unsolved[len(self.solutions) - first :]
        self._bar.update(self._task, completed=len(self.solutions))
