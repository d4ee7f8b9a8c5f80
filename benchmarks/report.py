"""Progress on standard error, and Markdown on standard output."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import rich.progress
from rich.console import Console

T = TypeVar("T")
FIGURES = Path(__file__).parents[1] / "docs/figures"


def track(steps: Sequence[T], description: str) -> Iterable[T]:
    # Redrawn seldom: drawing holds the GIL, which a timed call may be waiting for.
    return rich.progress.track(
        steps,
        description,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=1,
        update_period=1,
    )


def print_table(title: str, rows: Sequence[dict[str, object]]) -> None:
    """The keys are the column heads."""
    print(f"### {title}\n")
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)
