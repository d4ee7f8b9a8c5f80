"""Prints and saves the answers to a file's draws, for `solve` and `evaluate` alike."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

import beampick
from beampick_service.cli.output.saving import Task, as_json, save
from beampick_service.cli.output.tables import convention, print_answer, print_draws, sizes
from beampick_service.cli.output.warnings import printing_warnings

AsJson = Annotated[bool, Option("--json", help="Print the whole answer as JSON, a line for each draw.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Write the answers to a .json, .npz or .mat file.")]


def report(
    task: Task,
    answers: Iterable[beampick.Evaluation],
    draws: Sequence[int],
    *,
    in_json: bool,
    out: Path | None,
) -> None:
    """`task` is that of the first draw."""
    kept: list[beampick.Evaluation] = []

    def keeping() -> Iterator[beampick.Evaluation]:
        for answer in answers:
            warnings.add(answer)
            if out:
                kept.append(answer)
            yield answer

    with printing_warnings() as warnings:
        if in_json:
            for answer in keeping():
                print(as_json(task, answer).decode(), flush=True)
            # Standard output holds nothing but the service's JSON.
            print(f"{sizes(task.problem)}. Convention {convention(task.problem)}", file=sys.stderr)
        elif len(draws) > 1:
            print_draws(task.problem, keeping(), draws)
        else:
            print_answer(task.problem, next(keeping()))
    if out:
        save(out, task, kept, draws)
