"""A problem as a request body."""

from typing import Literal

import orjson

import beampick
from beampick_service.wire.matrices import write_matrix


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
