"""From a request to a call of the library, and from the library's errors back to the request's fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import beampick
from beampick_service.wire.errors import Fault, Refusal
from beampick_service.wire.limits import Limits
from beampick_service.wire.matrices import ComplexArray, show_shape
from beampick_service.wire.schemas import BatchRequest, EvaluateRequest, ProblemFields, SolveRequest


@dataclass(frozen=True, slots=True)
class SolveTask:
    request: SolveRequest
    problem: beampick.Problem

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `beampick.solve` and of `Client.solve`."""
        request = self.request
        return {
            "algorithm": request.algorithm,
            "timeout_ms": request.timeout_ms,
            "fallback": request.fallback,
            "effort": request.effort,
            "seed": request.seed,
            "initial_antennas": request.initial_antennas,
            "trace": request.trace,
        }

    def run(self, deadline: beampick.Deadline | None = None) -> beampick.Solution:
        try:
            return beampick.solve(self.problem, deadline=deadline, **self.options)
        except beampick.ProblemError as error:
            raise _refusal(error, self.request) from None


@dataclass(frozen=True, slots=True)
class EvaluateTask:
    request: EvaluateRequest
    problem: beampick.Problem
    beamformers: ComplexArray

    def run(self) -> beampick.Evaluation:
        try:
            return beampick.evaluate(self.problem, self.beamformers)
        except beampick.ProblemError as error:
            raise _refusal(error, self.request) from None


@dataclass(frozen=True, slots=True)
class BatchTask:
    items: Sequence[SolveTask | Refusal]
    timeout_ms: float


def read_solve(document: object, limits: Limits) -> SolveTask:
    request = SolveRequest.read(document, limits)
    problem = _problem(
        request,
        limits,
        rf_chains=request.rf_chains,
        power_w=_watts(request, "power", required=True),
        antenna_power_w=_watts(request, "antenna_power"),
        antenna_groups=request.antenna_groups,
        available_antennas=request.available_antennas,
    )
    return SolveTask(request, problem)


def read_evaluate(document: object, limits: Limits) -> EvaluateTask:
    request = EvaluateRequest.read(document, limits)
    users, antennas = np.atleast_2d(request.user_channels).shape[-2:]
    beams = request.beamformers
    if beams.ndim < 2:  # MATLAB flattens the single column of one user as it does a single row
        beams = beams.reshape((-1, 1) if users == 1 else (1, -1))
    with np.errstate(over="ignore"):
        power_w = float(np.mean(np.sum(abs(beams) ** 2, axis=(-2, -1)))) if beams.size else 0.0
    if power_w == np.inf:
        raise _wrong("beamformers", "are too large: they are amplitudes in √W")
    # A budget must be positive, though silent beams are worth a rate too: zero.
    problem = _problem(request, limits, rf_chains=antennas, power_w=max(power_w, 1e-30))
    return EvaluateTask(request, problem, beams)


def read_batch(document: object, limits: Limits) -> BatchTask:
    def read_item(item: object) -> SolveTask | Refusal:
        try:
            return read_solve(item, limits)
        except Refusal as refusal:
            return refusal.detached()

    request = BatchRequest.read(document, limits)
    return BatchTask([read_item(item) for item in request.problems], request.timeout_ms)


def _problem(request: ProblemFields, limits: Limits, **transmitter: Any) -> beampick.Problem:
    users, eavesdroppers = _channels(request, limits)
    try:
        return beampick.Problem(
            users,
            eavesdroppers,
            noise_w=_watts(request, "noise", required=True),
            eavesdropper_noise_w=_watts(request, "eavesdropper_noise"),
            weights=request.weights,
            channel_convention=request.channel_convention,
            csi_error_db=request.csi_error_db,
            eavesdropper_csi_error_db=request.eavesdropper_csi_error_db,
            **transmitter,
        )
    except beampick.ProblemError as error:
        raise _refusal(error, request) from None


def _channels(request: ProblemFields, limits: Limits) -> tuple[ComplexArray, ComplexArray | None]:
    users = _rows(request, "user_channels")
    if users is None:
        raise _wrong("user_channels", "is empty: give one row for each user")
    eavesdroppers = _rows(request, "eavesdropper_channels")
    if (
        eavesdroppers is not None
        and (entries := users.size + eavesdroppers.size) > limits.max_channel_entries
    ):
        detail = f"brings the channel entries to {entries}, over the limit of {limits.max_channel_entries}"
        raise _wrong("eavesdropper_channels", detail)
    return users, eavesdroppers


def _rows(request: ProblemFields, field: str) -> ComplexArray | None:
    """The channels in `field` with a row for each terminal, or None where there are none."""
    sent: ComplexArray | None = getattr(request, field)
    if sent is None or sent.size == 0:
        return None
    matrix = sent if sent.ndim > 1 else sent.reshape(1, -1)
    if request.antennas not in (None, matrix.shape[-1]):
        detail = f"is {show_shape(matrix.shape)}, but `antennas` says a row has {request.antennas} entries"
        if request.antennas in matrix.shape:
            detail += ". It looks transposed: send one row for each terminal, with antennas on the last axis"
        elif request.antennas == 2 and matrix.ndim == 2:
            detail += ". Innermost lists of two numbers are read as [re, im] pairs, never as real rows"
        raise _wrong(field, detail)
    return matrix


def _watts(request: ProblemFields, quantity: str, *, required: bool = False) -> Any:
    """The number or list in `<quantity>_dbm` or `<quantity>_w`, in watts."""
    in_dbm, in_watts = f"{quantity}_dbm", f"{quantity}_w"
    dbm, watts = getattr(request, in_dbm), getattr(request, in_watts)
    if dbm is not None:
        if watts is not None:
            raise _wrong(in_watts, f"is given beside `{in_dbm}`: keep one of the two")
        return [_from_dbm(level) for level in dbm] if isinstance(dbm, list) else _from_dbm(dbm)
    if watts is None and required:
        raise _wrong(in_dbm, f"is required, or else `{in_watts}`")
    if quantity.endswith("noise") and watts and min(watts) <= 0:
        detail = (
            f"must be above 0. Use `{in_dbm}` for a level in dBm, and from Octave, which writes 1e-16 as 0"
        )
        raise _wrong(in_watts, detail)
    return watts


def _from_dbm(level: float) -> float:
    return 10 ** (level / 10 - 3)


def _wrong(field: str, detail: str) -> Refusal:
    return Refusal.of_fields(Fault((field,), detail))


def _refusal(error: beampick.ProblemError, request: ProblemFields) -> Refusal:
    """Points at the field as the caller spelt it: the library knows only watts."""
    field = error.field
    if field == "power_w" and isinstance(request, EvaluateRequest):
        field = "beamformers"
    elif field.endswith("_w") and getattr(request, field, None) is None:
        field = field.removesuffix("_w") + "_dbm"
    sent = getattr(request, field, None)
    # A matrix has many spellings and a list of one may have been a number, so neither takes an index.
    index = error.index if isinstance(sent, list) and len(sent) > 1 else ()
    return Refusal.of_fields(Fault((field, *index), error.detail))
