"""The small request that `beampick example` prints and /docs offers."""

import cmath
from typing import Any

_CHANNELS = {
    "user_channels": {
        "re": [[1.1e-6, -3e-7, 8e-7], [2e-7, 9e-7, -5e-7]],
        "im": [[4e-7, 1e-6, -2e-7], [-1e-6, 1e-7, 6e-7]],
    },
    "eavesdropper_channels": {"re": [[3e-7, -4e-7, 1e-6]], "im": [[2e-7, 5e-7, -7e-7]]},
}

SOLVE_EXAMPLE: dict[str, Any] = {**_CHANNELS, "rf_chains": 2, "power_dbm": 10, "noise_dbm": -120}
BATCH_EXAMPLE = {"problems": [SOLVE_EXAMPLE, SOLVE_EXAMPLE | {"power_dbm": 20}]}
EVALUATE_EXAMPLE = {
    **_CHANNELS,
    "noise_dbm": -120,
    "beamformers": {"re": [[0.095, 0], [0, 0], [-0.01, 0]], "im": [[-0.021, 0], [0, 0], [-0.02, 0]]},
}


def _sounding(terminal: str, row: list[complex], time_ms: int) -> dict[str, Any]:
    """Of a terminal that moves slowly, so that each antenna's phase turns at a pace of its own."""
    turned = [entry * cmath.exp(0.004j * (antenna + 1) * time_ms) for antenna, entry in enumerate(row)]
    channels = {
        "re": [round(entry.real, 9) for entry in turned],
        "im": [round(entry.imag, 9) for entry in turned],
    }
    return {"terminal": terminal, "time_ms": time_ms, "channels": channels}


_TERMINALS = {
    "ue7": [1.1e-6 + 4e-7j, -3e-7 + 1e-6j, 8e-7 - 2e-7j],
    "ue3": [3e-7 + 2e-7j, -4e-7 + 5e-7j, 1e-6 - 7e-7j],
}
CELL_EXAMPLE: dict[str, Any] = {
    "time_ms": 27.5,
    "hold_ms": 2.5,
    "users": ["ue7"],
    "eavesdroppers": ["ue3"],
    "rf_chains": 2,
    "power_dbm": 10,
    "noise_dbm": -120,
    "soundings": [_sounding(name, row, time) for time in range(0, 30, 5) for name, row in _TERMINALS.items()],
}
