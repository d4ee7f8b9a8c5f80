"""The warnings of many answers, each told once on standard error."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import beampick


class WarningTally:
    def __init__(self) -> None:
        self.answers = 0
        self.counts = Counter[beampick.InputWarning]()

    def add(self, answer: beampick.Evaluation) -> None:
        self.answers += 1
        self.counts.update(answer.warnings)


@contextmanager
def printing_warnings() -> Iterator[WarningTally]:
    """Prints those that were added, when the block ends in any way."""
    tally = WarningTally()
    try:
        yield tally
    finally:
        sys.stdout.flush()
        for warning, count in tally.counts.items():
            how_often = f", in {count} of {tally.answers} answers" if tally.answers > 1 else ""
            print(f"Warning ({warning.code}{how_often}): {warning.detail}", file=sys.stderr)
