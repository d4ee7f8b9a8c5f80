"""Seeded problems, and their requests."""

from typing import Literal

import numpy as np
import orjson

import beampick
from beampick_service.wire.matrices import write_matrix

# M, K, J, N
PAPER = (24, 6, 4, 6)
MASSIVE = (128, 16, 8, 32)


def problems(
    count: int, size: tuple[int, int, int, int] = PAPER, band: tuple[int, ...] = ()
) -> list[beampick.Problem]:
    """Rayleigh channels, at the paper's path loss, power and noise."""
    m, k, j, n = size
    draws = 1e-6 * np.random.default_rng(0).normal(size=(count, *band, k + j, m, 2)) @ [1, 1j] / np.sqrt(2)
    return [
        beampick.Problem(h[..., :k, :], h[..., k:, :], rf_chains=n, power_w=0.01, noise_w=1e-15)
        for h in draws
    ]


def request(
    problem: beampick.Problem, form: Literal["split", "base64"] = "split", **options: object
) -> bytes:
    fields = {
        "user_channels": write_matrix(problem.user_channels, form),
        "eavesdropper_channels": write_matrix(problem.eavesdropper_channels, form),
        "rf_chains": problem.rf_chains,
        "power_w": problem.power_w,
        "noise_w": problem.noise_w[0],
        "beamformer_format": form,
    }
    return orjson.dumps(fields | options, option=orjson.OPT_SERIALIZE_NUMPY)
