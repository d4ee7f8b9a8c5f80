"""A sweep's CSV file."""

import csv
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import beampick
from beampick_service.cli.failure import Failure, naming
from beampick_service.cli.output.summary import MEASURES, MeasureName

Key = tuple[int, tuple[str, ...], str]  # the draw, the varied fields' values and the algorithm
WriteRow = Callable[[int, Sequence[str], str, beampick.Solution], None]


def _heading(varied: Sequence[str]) -> list[str]:
    return ["draw", *varied, "algorithm", *MEASURES, "status", "selected_antennas"]


def read_rows(path: Path, varied: Sequence[str], measure: MeasureName) -> dict[Key, float]:
    """What an earlier run finished. A line that it was cut off in is taken out of the file."""
    with naming(path):
        content = path.read_bytes() if path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        rows = [row for row in csv.reader(whole.decode("utf-8-sig", "replace").splitlines()) if row]
        heading, done = _heading(varied), {}
        if rows and rows[0] != heading:
            raise Failure(f"--resume: {path} is of another sweep: its columns are not {','.join(heading)}")
        for line, row in enumerate(rows[1:], 2):
            try:
                cells = dict(zip(heading, row, strict=True))
                done[int(row[0]), tuple(row[1 : 1 + len(varied)]), cells["algorithm"]] = float(cells[measure])
            except ValueError:
                raise Failure(f"--resume: line {line} of {path} is no row of a sweep") from None
        if len(whole) < len(content):
            os.truncate(path, len(whole))
    return done


@contextmanager
def writing_rows(path: Path | None, varied: Sequence[str], appends: bool) -> Iterator[WriteRow]:
    """Each row reaches the file at once. None holds a time, so that a sweep repeats to the byte."""
    if path is None:
        yield lambda *_: None
        return
    with naming(path), path.open("a" if appends else "w", buffering=1, encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not appends:
            writer.writerow(_heading(varied))

        def write(draw: int, point: Sequence[str], algorithm: str, solution: beampick.Solution) -> None:
            figures = (measure.of(solution) for measure in MEASURES.values())
            antennas = " ".join(map(str, solution.selected_antennas.tolist()))
            writer.writerow([draw, *point, algorithm, *figures, solution.status, antennas])

        yield write
