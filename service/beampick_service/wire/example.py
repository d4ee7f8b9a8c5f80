"""The small request that `beampick example` prints and /docs offers."""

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
