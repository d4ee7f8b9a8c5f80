"""The answers: written from the library's values by the server, and read back into them by the client."""

from typing import Any, Literal

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

import beampick
from beampick_service.wire.errors import ProblemDetails
from beampick_service.wire.matrices import MatrixFormat, read_matrix, write_matrix


class _Answer(BaseModel):
    """Describes an answer in the spec. The server writes plain dicts, which is several times faster."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class UserRate(_Answer):
    """What one user gets. Over a band, each figure is the mean over subcarriers."""

    secrecy_rate: float
    """bit/s/Hz."""
    sinr: float
    """Linear."""
    leakage_snr: float
    """The SNR of this user's stream at all eavesdroppers together, linear."""
    power_w: float
    """The power of this user's beam, in watts."""


class Evaluation(_Answer):
    """What beamformers are worth on a channel."""

    wssr: float
    """Weighted secrecy sum-rate in bit/s/Hz, computed from exactly these beamformers."""
    users: list[UserRate]
    power_w: float
    """Total transmit power in watts."""


class SplitMatrix(_Answer):
    re: list[list[float]] | list[list[list[float]]]
    im: list[list[float]] | list[list[list[float]]]


class Base64Matrix(_Answer):
    """Row-major and little-endian, the real part of each entry first."""

    dtype: Literal["complex128"]
    shape: list[int]
    base64: str


class Trace(_Answer):
    """Progress by outer iteration."""

    wssr: list[float]
    """bit/s/Hz."""
    violation: list[float] = Field(default_factory=list)
    """PDD's constraint violation; absent for other algorithms."""


class Timing(_Answer):
    """Milliseconds."""

    queue: float
    """Waiting for a worker."""
    solve: float
    """In the solver, fallback included."""
    total: float
    """From arrival until the answer was ready to be written."""


class Solution(Evaluation):
    """The selected antennas, their beamformers, and what they achieve."""

    selected_antennas: list[int]
    """Exactly N indices, ascending, counted from 0."""
    selection: list[Literal[0, 1]]
    """The same as M zeros and ones, which is safe in languages that count from 1."""
    beamformers: SplitMatrix | Base64Matrix
    """M × K in √W, or F × M × K. Unselected rows are exactly 0, so `H @ W` works as it is."""
    status: beampick.Status
    """How the requested algorithm ended. The answer is feasible in every case."""
    algorithm: beampick.Algorithm
    """Whose answer this is."""
    fallback: bool
    """Whether SO's answer stands in for the requested algorithm's."""
    channel_convention: beampick.Convention
    """As applied."""
    iterations: int
    """The work done, in the algorithm's own outer iterations."""
    trace: Trace | SkipJsonSchema[None] = Field(default_factory=lambda: None)
    """Present only if asked for."""
    timing_ms: Timing


class BatchError(_Answer):
    """Stands in for the answer to a problem that was wrong, or not started in time."""

    error: ProblemDetails


class BatchResults(_Answer):
    results: list[Solution | BatchError]
    """In the order of `problems`."""


def dump(document: object) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def write_evaluation(rates: beampick.Evaluation | beampick.Solution) -> dict[str, Any]:
    # orjson writes dataclasses as objects.
    return {"wssr": rates.wssr, "users": rates.users, "power_w": rates.power_w}


def write_solution(
    solution: beampick.Solution, form: MatrixFormat, timing: beampick.Timing
) -> dict[str, Any]:
    answer = {
        "status": solution.status,
        "algorithm": solution.algorithm,
        "fallback": solution.fallback,
        "selected_antennas": solution.selected_antennas.tolist(),
        "selection": np.asarray(solution.selection, np.uint8),
        **write_evaluation(solution),
        "channel_convention": solution.channel_convention,
        "iterations": solution.iterations,
        "timing_ms": timing,
        "beamformers": write_matrix(solution.beamformers, form),
    }
    if (trace := solution.trace) is not None:
        answer["trace"] = {"wssr": trace.wssr}
        if trace.violation is not None:
            answer["trace"]["violation"] = trace.violation
    return answer


def read_evaluation(answer: dict[str, Any]) -> beampick.Evaluation:
    # Picks fields by name, so that an older client can read a newer server's answer.
    users = tuple(
        beampick.UserRate(**{name: user[name] for name in _USER_FIELDS}) for user in answer["users"]
    )
    return beampick.Evaluation(wssr=answer["wssr"], users=users, power_w=answer["power_w"])


def read_solution(answer: dict[str, Any]) -> beampick.Solution:
    rates, trace = read_evaluation(answer), answer.get("trace")
    if trace is not None:
        violation = tuple(trace["violation"]) if "violation" in trace else None
        trace = beampick.Trace(wssr=tuple(trace["wssr"]), violation=violation)
    return beampick.Solution(
        wssr=rates.wssr,
        users=rates.users,
        power_w=rates.power_w,
        selected_antennas=np.array(answer["selected_antennas"]),
        beamformers=read_matrix(answer["beamformers"], lambda shape: None),
        status=answer["status"],
        algorithm=answer["algorithm"],
        fallback=answer["fallback"],
        channel_convention=answer["channel_convention"],
        iterations=answer["iterations"],
        trace=trace,
        timing_ms=beampick.Timing(**{name: answer["timing_ms"][name] for name in _TIMING_FIELDS}),
    )


_USER_FIELDS, _TIMING_FIELDS = tuple(UserRate.model_fields), tuple(Timing.model_fields)
