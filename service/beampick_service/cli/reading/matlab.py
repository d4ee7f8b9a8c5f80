"""MATLAB's files from v4 to v7. Those of v7.3 are HDF5."""

import re
import warnings
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO, NoReturn

import numpy as np

from beampick_service.cli.reading.variables import Variable, Variables, elements


def read_matlab(file: BinaryIO, wanted: Collection[str]) -> Variables:
    """Variable by variable, so that one that cannot be read spoils no other."""
    from scipy.io import loadmat, whosmat  # slow to import

    listed = {name: (shape, kind) for name, shape, kind in whosmat(file) if not name.startswith("__")}
    asked = {
        re.split(r"[.\[]", part.strip())[0] for name in wanted for part in re.split(r",(?![^[]*\])", name)
    }
    found: dict[str, Variable] = {}
    for name in asked if asked and asked <= listed.keys() else listed:
        file.seek(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                found.update(_walk(name, loadmat(file, variable_names=[name], spmatrix=False)[name]))
        except Exception as error:  # SciPy raises nearly anything
            found[name] = _unreadable(*listed[name], error)
    return Variables(found, from_matlab=True)


def _unreadable(shape: tuple[int, ...], kind: str, error: Exception) -> Variable:
    def load() -> NoReturn:
        raise error

    return Variable(
        shape, "U" if kind == "char" else "O" if kind in ("opaque", "object", "function") else "V", load
    )


def _walk(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if hasattr(value, "toarray"):
        yield name, Variable(value.shape, value.dtype.kind, value.toarray)
    elif type(value) is not np.ndarray:  # an object, a function or a string in double quotes
        yield name, Variable.of(np.array(None))
    elif value.dtype.names:
        for element, index in elements(name, value.shape):
            for field in value.dtype.names:
                yield from _walk(f"{name if value.size == 1 else element}.{field}", value[index][field])
    elif value.dtype == object:
        for element, index in elements(name, value.shape):
            yield from _walk(element, value[index])
    else:
        yield name, Variable.of(value)
