"""Requests as the Python client writes them: SI units, and matrices in base64, which loses no bit."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import ArrayLike

import beampick
from beampick_service.wire.limits import MAX_TIMEOUT_MS
from beampick_service.wire.matrices import write_matrix
from beampick_service.wire.schemas import SolveRequest

_PLAIN_FIELDS = (
    "rf_chains",
    "power_w",
    "noise_w",
    "eavesdropper_noise_w",
    "weights",
    "channel_convention",
    "available_antennas",
    "csi_error_db",
    "eavesdropper_csi_error_db",
    "antenna_power_w",
    "antenna_groups",
)
_BATCH_BYTES = 4 * 2**20
_BATCH_PROBLEMS = 256


def write_solve(problem: beampick.Problem, algorithm: str, options: Mapping[str, object]) -> bytes:
    return _dump(
        _problem_fields(problem) | {"algorithm": algorithm, "beamformer_format": "base64", **options}
    )


def write_evaluate(problem: beampick.Problem, beamformers: ArrayLike) -> bytes:
    beams = write_matrix(np.asarray(beamformers, np.complex128), "base64")
    return _dump(_problem_fields(problem) | {"beamformers": beams})


def write_batches(
    problems: Iterable[beampick.Problem], algorithm: str, options: Mapping[str, Any]
) -> Iterator[bytes]:
    """Splits the problems into batches that one worker would finish even if each ran to its timeout."""
    timeout_ms = options.get("timeout_ms", SolveRequest.model_fields["timeout_ms"].default)
    most = min(_BATCH_PROBLEMS, MAX_TIMEOUT_MS // max(timeout_ms, 1))
    batch: list[bytes] = []
    size = 0
    for problem in problems:
        item = write_solve(problem, algorithm, options)
        if batch and (len(batch) >= most or size + len(item) > _BATCH_BYTES):
            yield _join(batch)
            batch, size = [], 0
        batch.append(item)
        size += len(item)
    if batch:
        yield _join(batch)


def _join(items: list[bytes]) -> bytes:
    return b'{"problems":[%b]}' % b",".join(items)


def _problem_fields(problem: beampick.Problem) -> dict[str, object]:
    return {
        "user_channels": write_matrix(problem.user_channels, "base64"),
        "eavesdropper_channels": write_matrix(problem.eavesdropper_channels, "base64"),
        **{name: value for name in _PLAIN_FIELDS if (value := getattr(problem, name)) is not None},
    }


def _dump(request: dict[str, object]) -> bytes:
    return orjson.dumps(request, default=_plain)


def _plain(value: object) -> object:
    """NumPy's arrays and scalars, whatever their layout, and the other collections that the library takes."""
    return sorted(value) if isinstance(value, set | frozenset) else np.asarray(value).tolist()
