"""A small base station for the tests of cells: terminals that move slowly, and the calls about them."""

import zlib
from uuid import uuid4

import numpy as np

from .support import NOISE_W, POWER_W, packed, rayleigh

SUBCARRIERS, ANTENNAS, PERIOD_MS = 2, 8, 5
SIDES = {"users": ["ue0", "ue1"], "eavesdroppers": ["eve"]}
TERMINALS = ["ue0", "ue1", "eve"]
# The library's twin of the settings in `call_at`.
KEYWORDS = SIDES | {"rf_chains": 4, "power_w": POWER_W, "noise_w": NOISE_W, "timeout_ms": 30_000}


def channel(terminal, time_ms, shape=(SUBCARRIERS, ANTENNAS)):
    """A noisy sounding, the same whenever it is asked for."""
    seed = zlib.crc32(terminal.encode())
    turns = np.exp(1j * time_ms * np.array([-0.01, 0.004, 0.012]))
    return rayleigh(*shape, 3, seed=seed) @ turns + 0.02 * rayleigh(*shape, seed=seed + int(time_ms) + 1)


def sounding(terminal, time_ms, shape=(SUBCARRIERS, ANTENNAS), form=packed):
    return {"terminal": terminal, "time_ms": time_ms, "channels": form(channel(terminal, time_ms, shape))}


def call_at(time_ms, *, since=None, form=packed, **fields):
    """Decides just after the soundings of `time_ms`, and brings all from `since` on."""
    times = range(time_ms if since is None else since, time_ms + 1, PERIOD_MS)
    return {
        "time_ms": time_ms + 1,
        "subcarriers": SUBCARRIERS,
        **SIDES,
        "soundings": [sounding(name, time, form=form) for time in times for name in TERMINALS],
        "rf_chains": 4,
        "power_dbm": 10,
        "noise_dbm": -120,
        "timeout_ms": 30_000,
    } | fields


def endless_call():
    """A first call that only its deadline, or a hang-up, ends. Its cell has 1 × 64 channels."""
    users = [f"ue{k}" for k in range(8)]
    soundings = [sounding(name, time, (1, 64)) for time in range(0, 30, PERIOD_MS) for name in users]
    sizes = {"subcarriers": 1, "users": users, "eavesdroppers": [], "soundings": soundings, "rf_chains": 16}
    return call_at(25, effort=1e9, timeout_ms=60_000, **sizes)


def observe(cell, *times):
    for time_ms in times:
        for terminal in TERMINALS:
            cell.observe(terminal, time_ms, channel(terminal, time_ms))


def new_cell():
    return f"/v1/cells/{uuid4().hex}"


def held(answer):
    return [user["soundings"] for user in answer["users"]]
