"""What a cell keeps of one terminal."""

import math

import numpy as np

from beampick.live.margin import Margin
from beampick.live.reports import CheckedSounding, TerminalState
from beampick.tracking.track import Track

# At most, for each of its antennas: the soundings that a track holds, and all that it learns from them.
_BYTES_PER_ENTRY = 1536
_BYTES_PER_TRACK = 64 * 1024


def reserved_bytes(rows: int, subcarriers: int, antennas: int) -> int:
    return rows * (_BYTES_PER_TRACK + _BYTES_PER_ENTRY * subcarriers * antennas)


class Terminal:
    def __init__(self, rows: int, subcarriers: int, antennas: int, margin: Margin) -> None:
        self.tracks = [Track(subcarriers, antennas) for _ in range(rows)]
        self.margin = margin
        self.last_used_ms = -math.inf  # when it was last sounded or listed, on the caller's clock
        self.power = 0.0  # of an entry in its last sounding
        self.error: float | None = None  # of its prediction at the last decision, over its power
        self.blocks = 0
        self.failed_blocks = 0

    @property
    def soundings(self) -> int:
        return max(map(len, self.tracks))

    def state(self) -> TerminalState:
        error_db = None if self.error is None else 10 * math.log10(self.error)
        return TerminalState(self.soundings, error_db, self.blocks, self.failed_blocks)

    def observe(self, time: float, sounding: CheckedSounding) -> bool:
        """At this `time` since the cell's origin. Returns whether anything of it was new."""
        is_new = False
        for track, row in zip(self.tracks, sounding.rows, strict=True):
            whole = np.ascontiguousarray(row)
            if row.shape != track.shape:
                whole = np.zeros(track.shape, np.complex128)
                whole[sounding.first_subcarrier : sounding.first_subcarrier + len(row)] = row
            is_new |= track.observe(time, whole)
        self.last_used_ms = max(self.last_used_ms, sounding.time_ms)
        self.power = sounding.power
        return is_new

    def acknowledge(self, decoded: bool, outage: float) -> None:
        self.blocks += 1
        self.failed_blocks += not decoded
        self.margin.note_block(decoded, outage)
