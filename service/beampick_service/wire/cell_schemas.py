"""The fields of a call to a live cell. These check types and sizes; `beampick.Cell` checks the meaning."""

import re
from typing import Annotated, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo

import beampick
from beampick_service.wire.errors import BadValue, Refusal, describe
from beampick_service.wire.fields import (
    Count,
    Flag,
    OrNull,
    Single,
    SoundingMatrix,
    TerminalName,
    TerminalNames,
    WholeNumber,
)
from beampick_service.wire.limits import Limits
from beampick_service.wire.schemas import SettingFields, StrictFields, in_either_unit

Item = TypeVar("Item", bound=StrictFields)

CELL_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")

_Time = Annotated[float, Single]
# In an array of MATLAB's structs, a field that only the others set is an empty list.
_OrEmpty = BeforeValidator(lambda value: None if value == [] else value)


def check_cell_name(name: object) -> None:
    if not isinstance(name, str) or not CELL_NAME.fullmatch(name):
        rule = "1 to 64 of the letters A to Z and a to z, digits and `_.-`"
        raise Refusal(422, f"A cell's name must be {rule}, not {describe(name)}.")


class Sounding(StrictFields):
    """One estimate of a terminal's channel."""

    terminal: TerminalName
    """Its name. It need not be listed in this call."""
    time_ms: _Time
    """When it was measured, on the clock of the call's `time_ms`."""
    channels: SoundingMatrix
    """F′ × M, or F′ × rows × M for a terminal with several antennas. F′ is all or a part of the band."""
    first_subcarrier: Annotated[int, Field(ge=0), WholeNumber, OrNull, _OrEmpty] = 0
    """Where those F′ subcarriers begin in the band."""


class Feedback(StrictFields):
    """Whether a user decoded one block."""

    terminal: TerminalName
    """The user's name."""
    time_ms: _Time
    """That of the decision under which the block was sent."""
    decoded: Flag
    """False for a block that failed."""


def _listed(value: object, most: int) -> list[object]:
    if value is None:
        return []
    if isinstance(value, dict):  # MATLAB's struct array of one
        return [value]
    if not isinstance(value, list):
        raise BadValue(f"must be a list of objects, not {describe(value)}")
    if len(value) > most:
        raise BadValue(f"has {len(value)} items, over the limit of {most}: spread them over several calls")
    return value


def _read_item(model: type[Item], item: object, place: int, limits: Limits) -> Item:
    if not isinstance(item, dict):
        raise BadValue(f"must be an object, not {describe(item)}", place)
    try:
        return model.read(item, limits)
    except Refusal as refusal:
        path, detail = refusal.faults[0]
    raise BadValue(detail, place, *path)


def _read_soundings(value: object, info: ValidationInfo[Limits]) -> list[beampick.Sounding]:
    limits = info.context
    soundings = []
    entries = 0
    for place, item in enumerate(_listed(value, limits.most_soundings)):
        read = _read_item(Sounding, item, place, limits)
        soundings.append(beampick.Sounding(read.terminal, read.time_ms, read.channels, read.first_subcarrier))
        entries += read.channels.size
        if entries > limits.max_channel_entries:
            detail = f"hold more than the limit of {limits.max_channel_entries} channel entries"
            raise BadValue(f"{detail}: spread them over several calls")
    return soundings


def _read_feedback(value: object, info: ValidationInfo[Limits]) -> list[beampick.Feedback]:
    feedback = []
    for place, item in enumerate(_listed(value, info.context.most_items)):
        read = _read_item(Feedback, item, place, info.context)
        feedback.append(beampick.Feedback(read.terminal, read.time_ms, read.decoded))
    return feedback


class _CellFields(StrictFields):
    """What a cell takes in the place of channels."""

    time_ms: _Time
    """When the beams come into use, on any clock of the caller's that does not go back."""
    hold_ms: Annotated[float, Field(ge=0), Single, OrNull] = 0
    """How long the beams stay in use. Both outages are chances at a moment drawn evenly from that time."""
    subcarriers: Annotated[Count, OrNull] = 1
    """F, in ascending frequency. It is the same in every call to a cell."""
    users: TerminalNames
    """The names of the users in this decision. Weights, noise, columns and the answer follow their order."""
    eavesdroppers: TerminalNames | None = None
    """The names of the eavesdroppers in this decision. A value given for one holds for all its antennas."""
    soundings: Annotated[
        list[beampick.Sounding],
        PlainValidator(_read_soundings, json_schema_input_type=list[Sounding] | Sounding | None),
    ] = Field(default_factory=list)
    """Only the new ones, in any order. One that is sent again counts once."""
    feedback: Annotated[
        list[beampick.Feedback],
        PlainValidator(_read_feedback, json_schema_input_type=list[Feedback] | Feedback | None),
    ] = Field(default_factory=list)
    """The fates of blocks that were sent under earlier decisions. They may come late, or never."""
    max_antenna_changes: Annotated[int, Field(ge=0), WholeNumber] | None = None
    """At most this many of the selected antennas are new since the last decision."""


class CellRequest(SettingFields, _CellFields):
    """The news since the last call, and the terminals and settings of the next decision."""

    model_config = ConfigDict(json_schema_extra=in_either_unit("power", "noise"))

    antennas: Count | None = None
    """M. If given it is checked against the soundings, and a cell that has none yet answers in this size."""
    rf_chains: Count
    """N, the number of antennas to select: 1 to M."""
