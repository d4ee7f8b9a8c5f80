"""A sweep's CSV file."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import beampick
from beampick_service.cli.failure import naming
from beampick_service.cli.output.summary import MEASURES

WriteRow = Callable[[int, Sequence[str], str, beampick.Solution], None]


@contextmanager
def writing_rows(path: Path | None, varied: Sequence[str]) -> Iterator[WriteRow]:
    """Each row reaches the file at once. None holds a time, so that a sweep repeats to the byte."""
    if path is None:
        yield lambda *_: None
        return
    with naming(path), path.open("w", buffering=1, encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["draw", *varied, "algorithm", *MEASURES, "status", "selected_antennas"])

        def write(draw: int, point: Sequence[str], algorithm: str, solution: beampick.Solution) -> None:
            figures = (measure.of(solution) for measure in MEASURES.values())
            antennas = " ".join(map(str, solution.selected_antennas.tolist()))
            writer.writerow([draw, *point, algorithm, *figures, solution.status, antennas])

        yield write
