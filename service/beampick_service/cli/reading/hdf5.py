"""HDF5 files: plain ones, MATLAB's v7.3 and Octave's. The last two store their axes in reverse."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from beampick_service.cli.reading.variables import Variable, Variables, elements

Found = Iterator[tuple[str, Variable]]

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def open_hdf5(file: BinaryIO) -> Iterator[Variables]:
    with h5py.File(file, "r") as root:
        members = dict(_members(root))
        found = dict(pair for name, node in members.items() for pair in _walk(name, node, ()))
        marks = {mark for node in members.values() for mark in node.attrs}
        yield Variables(found, from_matlab=bool(marks & {"MATLAB_class", "OCTAVE_NEW_FORMAT"}))


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    for name in group:
        # MATLAB keeps what cells refer to in "#refs#". A link to another file, or to nothing, is left out.
        if not name.startswith("#") and not isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            node = group.get(name)
            if isinstance(node, h5py.Group | h5py.Dataset):
                yield name, node


def _walk(name: str, node: Any, above: tuple[Any, ...]) -> Found:
    if node in above:  # a group can link to itself
        return
    above = (*above, node)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        yield from _walk_octave(name, node, above)
    elif "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        yield (
            name,
            Variable(shape, _kind(node["data"]) if "data" in node else "f", partial(_dense, node, shape)),
        )
    elif isinstance(node, h5py.Group):
        for field, member in _members(node):
            if _holds_references(member) and "MATLAB_class" not in member.attrs:  # of a struct array
                yield from _walk_references(name, f".{field}", member, above)
            else:
                yield from _walk(f"{name}.{field}", member, above)
    elif _holds_references(node):
        yield from _walk_references(name, "", node, above)
    elif "MATLAB_class" in node.attrs:
        yield name, _matlab_variable(node)
    else:
        yield name, Variable(node.shape or (), _kind(node), partial(_array, node))


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _walk_references(name: str, field: str, dataset: Any, above: tuple[Any, ...]) -> Found:
    references = np.asarray(dataset[()]).T
    for element, index in elements(name, references.shape):
        if references[index]:
            yield from _walk(element + field, dataset.file[references[index]], above)


def _matlab_variable(dataset: Any) -> Variable:
    if dataset.attrs.get("MATLAB_empty"):
        return Variable.of(np.zeros((0, 0)))
    if "MATLAB_object_decode" in dataset.attrs:
        return Variable.of(np.array(None))
    if dataset.attrs["MATLAB_class"] in (b"char", "char"):
        return Variable((), "U", lambda: np.array("".join(map(chr, dataset[()].ravel()))))
    return _reversed(dataset)


def _walk_octave(name: str, group: Any, above: tuple[Any, ...]) -> Found:
    kind, value = group["type"][()].decode(), group["value"]
    if "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        yield name, Variable.of(np.zeros((0, 0)))
    elif kind == "cell":
        for position, (_, cell) in enumerate(pair for pair in _members(value) if pair[0] != "dims"):
            yield from _walk(f"{name}[{position}]", cell, above)
    elif isinstance(value, h5py.Group):
        yield from _walk(name, value, above)
    elif kind.endswith("string"):
        yield name, Variable.of(np.array(value[()].tobytes().decode(errors="replace")))
    elif kind == "bool":
        yield name, Variable.of(np.array(value[()], bool))
    else:
        yield name, _reversed(value)


def _reversed(dataset: Any) -> Variable:
    return Variable(dataset.shape[::-1], _kind(dataset), lambda: _array(dataset).T)


def _dense(group: Any, shape: tuple[int, int]) -> NDArray[Any]:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    dense: NDArray[Any] = csc_array(
        (_array(group["data"]), group["ir"][()], group["jc"][()]), shape
    ).toarray()
    return dense


def _kind(dataset: Any) -> str:
    if h5py.check_string_dtype(dataset.dtype):
        return "U"
    return "c" if dataset.dtype.names in _PART_NAMES else str(dataset.dtype.kind)


def _array(dataset: Any) -> NDArray[Any]:
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr()[()], str)
    array = np.asarray(dataset[()])
    if dataset.dtype.names in _PART_NAMES:
        real, imaginary = dataset.dtype.names
        return np.asarray(array[real] + 1j * array[imaginary])
    return array
