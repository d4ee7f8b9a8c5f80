"""Requests as the Python client writes them: SI units, and matrices as their bytes, which loses no bit."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import beampick
from beampick_service.wire.encodings import Encoding
from beampick_service.wire.limits import MAX_TIMEOUT_MS
from beampick_service.wire.matrices import MatrixForm, only_item, write_matrix
from beampick_service.wire.pieces import Piece
from beampick_service.wire.schemas import SolveRequest
from beampick_service.wire.tasks import MATRIX_FIELDS, PROBLEM_FIELDS, size_bytes

_DEFAULTS = {name: field.default for name, field in SolveRequest.model_fields.items()}
_BATCH_BYTES = 3 * 2**20
_BATCH_PROBLEMS = 256


class Call(NamedTuple):
    """A request for each of the problems, which is written once the encoding is known."""

    path: str
    problems: list[beampick.Problem]
    fields: Mapping[str, object]
    """What each request holds beside its problem. An array is a complex matrix."""

    @property
    def method(self) -> str:
        return "POST"

    def write(self, encoding: Encoding) -> list[Piece]:
        form = encoding.form_for("base64")
        requests = []
        for problem in self.problems:
            request = _with_matrices({**_problem_fields(problem), **self.fields}, form)
            requests.append(list(encoding.write(request)))
        return encoding.collect("problems", requests) if self.path.endswith("/batch") else requests[0]


class CellCall(NamedTuple):
    """A request to a cell. Only one to solve has a body."""

    method: str
    path: str
    fields: Mapping[str, object] | None = None
    """An array is a complex matrix."""
    soundings: Sequence[beampick.Sounding] = ()

    def write(self, encoding: Encoding) -> list[Piece]:
        if self.fields is None:
            return []
        form = encoding.form_for("base64")
        soundings = [_with_matrices(sounding._asdict(), form) for sounding in self.soundings]
        return list(encoding.write(_with_matrices(self.fields, form) | {"soundings": soundings}))


def _with_matrices(fields: Mapping[str, object], form: MatrixForm) -> dict[str, object]:
    return {
        name: write_matrix(value, form) if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }


def cell_path(name: str) -> str:
    # In a URL, the names "." and ".." would be steps between folders.
    return f"/v1/cells/{name.replace('.', '%2E') if name in ('.', '..') else name}"


def cell_call(
    name: str,
    soundings: Sequence[beampick.Sounding],
    feedback: Sequence[beampick.Feedback],
    keywords: Mapping[str, Any],
) -> CellCall:
    """`keywords` are those of `beampick.Cell.solve`, and `subcarriers`."""
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    for side in ("users", "eavesdroppers"):
        if isinstance(names := given.get(side), Iterable) and not isinstance(names, str):
            given[side] = list(names)
    samples = given.pop("eavesdropper_samples", None)
    fields = _option_fields(given.pop("algorithm", "search"), given)
    if samples is not None:
        fields["eavesdropper_samples"] = np.asarray(samples, np.complex128)
    fields["feedback"] = [each._asdict() for each in feedback]
    return CellCall("POST", f"{cell_path(name)}/solve", fields, soundings)


def solve_call(problem: beampick.Problem, algorithm: str, options: Mapping[str, object]) -> Call:
    return Call("/v1/solve", [problem], _option_fields(algorithm, options))


def evaluate_call(problem: beampick.Problem, **beams: ArrayLike | None) -> Call:
    given = {name: np.asarray(matrix, np.complex128) for name, matrix in beams.items() if matrix is not None}
    return Call("/v1/evaluate", [problem], given)


def batch_calls(
    problems: Iterable[beampick.Problem], algorithm: str, options: Mapping[str, object]
) -> Iterator[Call]:
    """Splits the problems into batches that one worker would finish even if each ran to its timeout."""
    fields = _option_fields(algorithm, options)
    timeout_ms = fields.get("timeout_ms", _DEFAULTS["timeout_ms"])
    most = (
        min(_BATCH_PROBLEMS, MAX_TIMEOUT_MS // max(timeout_ms, 1)) if type(timeout_ms) in (int, float) else 1
    )
    batch: list[beampick.Problem] = []
    size = 0
    for problem in problems:
        if batch and (len(batch) >= most or size + size_bytes(problem) > _BATCH_BYTES):
            yield Call("/v1/solve/batch", batch, fields)
            batch, size = [], 0
        batch.append(problem)
        size += size_bytes(problem)
    if batch:
        yield Call("/v1/solve/batch", batch, fields)


def _problem_fields(problem: beampick.Problem) -> dict[str, object]:
    """Without those at their defaults, so that an older service is sent only what is used."""
    fields: dict[str, object] = {}
    for name in PROBLEM_FIELDS:
        value = getattr(problem, name)
        if (name in MATRIX_FIELDS and value is not None) or (value := plain(value)) != _DEFAULTS[name]:
            fields[name] = value
    return fields


def _option_fields(algorithm: str, options: Mapping[str, object]) -> dict[str, Any]:
    fields = {name: plain(value) for name, value in options.items()}
    if only_item(fields.get("timeout_ms")) == math.inf:  # which JSON cannot write
        fields["timeout_ms"] = MAX_TIMEOUT_MS
    return {"algorithm": plain(algorithm), "beamformer_format": "base64", **fields}


def plain(value: Any) -> Any:
    """As built-in types: NumPy's arrays and scalars, and the other numbers and collections of the library."""
    if value is None or type(value) in (bool, float, str):
        return value
    if type(value) is int:
        return value if -(2**63) <= value < 2**64 else math.inf  # neither encoding goes further
    if isinstance(value, Decimal | Fraction | np.longdouble):
        return float(value)
    if isinstance(value, list | tuple | set | frozenset):
        return [*map(plain, sorted(value) if isinstance(value, set | frozenset) else value)]
    return np.asarray(value).tolist()
