"""MATLAB's files from v4 to v7. Those of v7.3 are HDF5."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from beampick_service.cli.reading.variables import Variable, Variables, elements


def read_matlab(file: BinaryIO) -> Variables:
    from scipy.io import loadmat  # slow to import

    found: dict[str, Variable] = {}
    for name, value in loadmat(file, spmatrix=False).items():
        if not name.startswith("__"):
            found.update(_walk(name, value))
    return Variables(found, from_matlab=True)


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
