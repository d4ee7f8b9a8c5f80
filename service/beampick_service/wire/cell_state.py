"""What a cell shows of itself: written by the server, and read back by the client."""

from dataclasses import dataclass
from typing import Any

from pydantic.json_schema import SkipJsonSchema

import beampick
from beampick_service.wire.answers import Answer


@dataclass(frozen=True)
class CellState:
    """A cell after its last call."""

    subcarriers: int
    antennas: int | None  # once a sounding has shown it
    time_ms: float | None  # of the last decision
    memory_bytes: int  # reserved for it
    terminals: dict[str, beampick.TerminalState]


class TerminalReport(Answer):
    """What a cell knows of one terminal."""

    terminal: str
    """Its name."""
    soundings: int
    """How many of its soundings the cell holds."""
    prediction_error_db: float | SkipJsonSchema[None] = None
    """At the last decision that listed it. Absent if none did."""
    blocks: int
    """The blocks that feedback was counted for."""
    failed_blocks: int
    failed_share: float | SkipJsonSchema[None] = None
    """`failed_blocks / blocks`. Absent without feedback."""


class CellReport(Answer):
    """A cell after its last call."""

    subcarriers: int
    antennas: int | SkipJsonSchema[None] = None
    """M. Absent until the first sounding."""
    time_ms: float
    """Of the last decision."""
    memory_bytes: int
    """Reserved for it, of `BEAMPICK_CELL_MEMORY_BYTES`."""
    terminals: list[TerminalReport]


def write_state(state: CellState) -> dict[str, Any]:
    terminals = [
        _present({"terminal": name, **vars(terminal), "failed_share": terminal.failed_share})
        for name, terminal in state.terminals.items()
    ]
    return _present(vars(state) | {"terminals": terminals})


def read_state(answer: dict[str, Any]) -> CellState:
    terminals = {
        each["terminal"]: beampick.TerminalState(
            soundings=each["soundings"],
            prediction_error_db=each.get("prediction_error_db"),
            blocks=each["blocks"],
            failed_blocks=each["failed_blocks"],
        )
        for each in answer["terminals"]
    }
    return CellState(
        answer["subcarriers"], answer.get("antennas"), answer["time_ms"], answer["memory_bytes"], terminals
    )


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
