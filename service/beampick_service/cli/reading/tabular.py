"""Tables whose headings say which columns are real parts and which imaginary.

Either each row is a terminal, with a pair of columns for each antenna, or each row is one entry, with a
column for each of its indices.
"""

import math
import re
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beampick_service.cli.reading.cells import Row, cells_of, entry, parse
from beampick_service.cli.reading.variables import Unreadable, Variable

_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}
_LETTERS = ({"r": 0, "i": 1}, {"i": 0, "q": 1})  # which count only if no word is used
_VALUES = ("value", "h", "channel", "gain", "coefficient")
_AXES = {
    "draw": "draw|drop|trial|run|reali[sz]ation|snapshot|time|slot|frame",
    "sounding": "sounding",
    "subcarrier": "subcarrier|sc|tone|subband|rb|freq|frequency",
    "transmitter": "transmitter|bs|gnb",
    "terminal": "terminal|user|ue|rx|receiver|node|row",
    "receive_antenna": "(receive|rx|ue|user)ant(enna)?",
    "antenna": "(transmit|tx|bs)?ant(enna)?|tx|element|col|column",
}
_LONGEST_PREAMBLE = 40  # lines


def read_table(lines: dict[int, str]) -> Variable | None:
    """None unless a line has such headings."""
    for number, line in list(lines.items())[:_LONGEST_PREAMBLE]:
        for delimiter in "\t;|, ":
            heading = cells_of(line, delimiter)
            columns, axes = _value_columns(heading), _index_columns(heading)
            if columns and (len(columns[0]) == 2 or "antenna" in axes):
                rows = [
                    Row(later, cells_of(text, delimiter)) for later, text in lines.items() if later > number
                ]
                rows = _aligned(rows, heading)
                if rows and any(parse(rows[0].cells[column]) is not None for column in columns[0]):
                    return _read_rows(rows, columns, axes)
    return None


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def _value_columns(heading: list[str]) -> list[tuple[int, ...]]:
    """For each value in a row, the columns of its two parts; or one column of complex numbers."""
    words = [_words(cell) for cell in heading]
    for marks in _PARTS, *_LETTERS:
        found: tuple[list[tuple[list[str], int]], ...] = [], []
        for column, own in enumerate(words):
            if len(marked := [word for word in own if word in marks]) == 1:
                found[marks[marked[0]]].append(([word for word in own if word != marked[0]], column))
        real, imaginary = found
        # Parts pair up by the rest of their headings, and where those repeat, in their order.
        if real and sorted(rest for rest, _ in real) == sorted(rest for rest, _ in imaginary):
            pairs = [
                (one, other) for (_, one), (_, other) in zip(sorted(real), sorted(imaginary), strict=True)
            ]
            return sorted(pairs)
    whole: list[tuple[int, ...]] = [(column,) for column, own in enumerate(words) if "".join(own) in _VALUES]
    return whole[:1]


def _index_columns(heading: list[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for column, cell in enumerate(heading):
        name = re.sub(r"(id|idx|index|no|number|s|ms|hz)$", "", whole := "".join(_words(cell)))
        for axis, pattern in _AXES.items():
            if re.fullmatch(pattern, name) or re.fullmatch(pattern, whole):
                found.setdefault(axis, column)
    return {axis: found[axis] for axis in _AXES if axis in found}


def _aligned(rows: list[Row], heading: list[str]) -> list[Row]:
    """Without repeated headings, rules under them, and the names of rows, for which R writes no heading."""
    rows = [row for row in rows if row.cells != heading and "".join(row.cells).strip("-=:+ ")]
    if all(len(row.cells) == len(heading) + 1 and row.cells[-1] for row in rows):
        return [Row(row.line, row.cells[1:]) for row in rows]
    for row in rows:
        if any(row.cells[len(heading) :]):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} cells, but there are {len(heading)} headings"
            )
    return [Row(row.line, row.cells + [""] * (len(heading) - len(row.cells))) for row in rows]


def _read_rows(rows: list[Row], columns: list[tuple[int, ...]], axes: dict[str, int]) -> Variable:
    values = np.array(
        [
            [sum(entry(row, column) * 1j**part for part, column in enumerate(own)) for own in columns]
            for row in rows
        ]
    )
    if len(columns) > 1:
        axes.pop("antenna", None)
    elif "antenna" not in axes:
        raise Unreadable("has one entry in each row, but no column headed antenna to say where it belongs")
    if len(columns) > 1 and axes.keys() <= {"terminal"}:
        return Variable.of(values)
    labels, places = zip(*(_labels(rows, axis, column) for axis, column in axes.items()), strict=True)
    shape = tuple(map(len, labels))

    def named(place: tuple[Any, ...]) -> str:
        return ", ".join(f"{axis} {own[index]}" for axis, own, index in zip(axes, labels, place, strict=True))

    lines: dict[tuple[int, ...], int] = {}
    for row, place in zip(rows, zip(*places, strict=True), strict=True):
        if lines.setdefault(place, row.line) != row.line:
            detail = f"line {row.line} repeats the entry of line {lines[place]}: {named(place)}"
            raise Unreadable(f"{detail}. Columns that tell entries apart are headed {', '.join(_AXES)}")
    if len(lines) < math.prod(shape):
        missing = next(place for place in product(*map(range, shape)) if place not in lines)
        raise Unreadable(f"has no entry for {named(missing)}")
    array: NDArray[Any] = np.empty((*shape, len(columns)), complex)
    array[places] = values
    names = (*axes, "antenna" if len(columns) > 1 else "_")
    return Variable(array.shape, "c", lambda: array, ",".join(names))


def _labels(rows: list[Row], axis: str, column: int) -> tuple[list[str], list[int]]:
    """An index's labels, and each row's place among them. Numbers ascend, and names keep their order."""
    cells = [row.cells[column] for row in rows]
    if "" in cells:
        raise Unreadable(f"line {rows[cells.index('')].line} has no {axis}")
    numbers = [parse(cell) for cell in cells]
    if any(number is None or not math.isfinite(number.real) for number in numbers):
        places = {label: place for place, label in enumerate(dict.fromkeys(cells))}
        return list(places), [places[cell] for cell in cells]
    values, indices = np.unique(np.array(numbers).real, return_inverse=True)
    if axis == "antenna" and not (values % 1).any() and (gaps := np.diff(values) > 1).any():
        raise Unreadable(f"has no entry for antenna {values[gaps.argmax()] + 1:.0f}")
    return [f"{value:.12g}" for value in values], indices.tolist()
