"""Holds a call to a cell to the size limits.

A few bytes can ask for a huge decision, as each listed terminal gets F × M entries, sounded or not. So the
sizes are worked out from the call and from what the cell holds, before the library allocates anything.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from beampick_service.wire.cell_schemas import CellRequest
from beampick_service.wire.errors import Fault, Refusal
from beampick_service.wire.limits import Limits
from beampick_service.wire.tasks import check_entries, check_rows, wrong

# A cell widens each part of the band to the whole. This bounds that work, as a multiple of the entry limit.
_MOST_WIDENING = 32


class Sizes(NamedTuple):
    rows: dict[str, int]
    """Of each terminal that has been sounded, in this call or before."""
    untracked_entries: int
    """Of the decision's channels, those that belong to no sounded terminal."""


def check_sizes(
    request: CellRequest, held_rows: Mapping[str, int], held_antennas: int | None, limits: Limits
) -> Sizes:
    if request.subcarriers > limits.max_subcarriers:
        raise wrong("subcarriers", f"is {request.subcarriers}, over the limit of {limits.max_subcarriers}")
    antennas = held_antennas or _first_antennas(request, limits)
    row_entries = request.subcarriers * antennas
    rows = dict(held_rows)
    sounded_rows = 0
    for sounding in request.soundings:
        shape = np.shape(sounding.channels)
        sounded_rows += rows.setdefault(sounding.terminal, shape[1] if len(shape) == 3 else 1)
    if sounded_rows * row_entries > _MOST_WIDENING * limits.max_channel_entries:
        raise wrong("soundings", "are too many for a band of this size: spread them over several calls")

    user_rows = _user_rows(request, rows)
    if user_rows > limits.max_users:
        raise wrong("users", f"have {user_rows} antennas in all, over the limit of {limits.max_users}")
    entries = user_rows * row_entries
    check_entries("users", entries, limits)

    eavesdroppers = request.eavesdroppers or []
    eavesdropper_rows = 0
    for field, more_rows in (
        ("eavesdroppers", sum(rows.get(name, 1) for name in eavesdroppers)),
        ("hidden_eavesdropper_gain_db", len(request.hidden_eavesdropper_gain_db or ())),
    ):
        eavesdropper_rows += more_rows
        entries += more_rows * row_entries
        check_rows(field, eavesdropper_rows, limits)
        check_entries(field, entries, limits)
    if (samples := request.eavesdropper_samples) is not None:
        eavesdropper_rows += samples.shape[-2] if samples.ndim > 2 else 1
        entries += samples.size
        check_rows("eavesdropper_samples", eavesdropper_rows, limits)
        check_entries("eavesdropper_samples", entries, limits)

    tracked_rows = sum(rows.get(name, 0) for name in request.users + eavesdroppers)
    return Sizes(rows, entries - tracked_rows * row_entries)


def _user_rows(request: CellRequest, rows: Mapping[str, int]) -> int:
    """A user that was never sounded has the antennas that `user_antennas` gives it."""
    stated = request.user_antennas or [1]
    if len(stated) != len(request.users):  # one for all, or a mistake that the library names
        stated = stated[:1] * len(request.users)
    return sum(rows.get(name, own) for name, own in zip(request.users, stated, strict=True))


def _first_antennas(request: CellRequest, limits: Limits) -> int:
    """M, for a cell that holds no sounding yet."""
    if request.soundings:
        antennas: int = np.shape(request.soundings[0].channels)[-1]
        if antennas and request.antennas not in (None, antennas):
            detail = f"has {antennas} antennas on its last axis, but `antennas` is {request.antennas}"
            raise Refusal.of_fields(Fault(("soundings", 0, "channels"), detail))
        return antennas
    antennas, field = (request.antennas, "antennas") if request.antennas else max(_implied_antennas(request))
    if antennas > limits.max_antennas:
        raise wrong(field, f"asks for {antennas} antennas, over the limit of {limits.max_antennas}")
    return antennas


def _implied_antennas(request: CellRequest) -> Iterator[tuple[int, str]]:
    """The fewest antennas that each field allows. Told nothing else, a cell takes the largest of these."""
    yield request.rf_chains, "rf_chains"
    yield len(request.antenna_power_w or ()), "antenna_power_w"
    yield len(request.antenna_power_dbm or ()), "antenna_power_dbm"
    yield max(request.available_antennas or [0]) + 1, "available_antennas"
    for group in request.antenna_groups or ():
        yield max(group, default=0) + 1, "antenna_groups"
