"""Reads a problem from a file: JSON, NumPy's .npz or MATLAB's .mat, told apart by content."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beampick_service.wire.errors import Fault, Refusal
from beampick_service.wire.json_text import parse_json
from beampick_service.wire.limits import Limits
from beampick_service.wire.matrices import write_matrix
from beampick_service.wire.tasks import SolveTask, read_solve

Variables = dict[str, NDArray[Any]]

# Limits protect a shared service. On the user's own machine they would only be in the way.
_NO_LIMITS = Limits(**dict.fromkeys(Limits.model_fields, 2**31))
_UNREADABLE = {
    b"MATLAB 7.3": "MATLAB's v7.3 format is not read: use save(file, '-v7', ...)",
    b"# Created by Octave": "Octave's text format is not read: use save('-v7', file, ...)",
    b"\x93NUMPY": "an .npy file holds one array: use numpy.savez(file, user_channels=..., ...)",
}


def read_task(path: Path, **overrides: object) -> SolveTask:
    """The file's request, with those `overrides` that are not None. Raises `Refusal` or `OSError`."""
    document = _read_document(sys.stdin.buffer.read() if path == Path("-") else path.read_bytes())
    if isinstance(document, dict):
        document |= {name: value for name, value in overrides.items() if value is not None}
    return read_solve(document, _NO_LIMITS)


def _read_document(content: bytes) -> object:
    for signature, remedy in _UNREADABLE.items():
        if content.startswith(signature):
            raise Refusal(400, remedy)
    if content.startswith(b"PK"):
        return _read_variables(_load_npz, content)
    if content.startswith(b"MATLAB"):
        return _read_variables(_load_mat, content)
    return parse_json(content, _NO_LIMITS)


def _read_variables(load: Callable[[io.BytesIO], Variables], content: bytes) -> dict[str, object]:
    try:
        variables = load(io.BytesIO(content))
    except Exception as error:  # a damaged file raises nearly anything from inside these readers
        raise Refusal(400, f"cannot be read: {error}") from None
    return {name: _as_field(name, array) for name, array in variables.items()}


def _load_npz(file: io.BytesIO) -> Variables:
    with np.load(file, allow_pickle=False) as archive:
        return {name: np.asarray(archive[name]) for name in archive}


def _load_mat(file: io.BytesIO) -> Variables:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    variables = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    return {name: value.toarray() if issparse(value) else value for name, value in variables.items()}


def _as_field(name: str, array: NDArray[Any]) -> object:
    """The variable as JSON would hold it."""
    if name.endswith("_channels"):
        if array.dtype.kind not in "iufc":
            raise Refusal.of_fields(Fault((name,), "must be a numeric array"))
        # A real array is taken at its word here: these formats never drop an imaginary part.
        return write_matrix(np.atleast_1d(array).astype(np.complex128), "base64")
    if name == "antenna_groups":  # a cell array, or a matrix with a group in each row
        groups = array.ravel() if array.dtype == object else np.atleast_2d(array)
        return [np.ravel(group).tolist() for group in groups]
    value = array.squeeze().tolist() if array.size else []
    if name in ("fallback", "trace") and array.dtype == np.uint8 and value in (0, 1):  # MATLAB's logical
        return bool(value)
    return value
