"""A matrix of complex numbers as text, as MATLAB, Octave, NumPy, pandas, R and spreadsheets write it."""

import cmath
import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beampick_service.cli.reading.variables import Unreadable

_RESPELT = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{ZERO WIDTH NO-BREAK SPACE}": None})
_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)")
_LIKE_AN_ENTRY = re.compile(r"\d[ij](?![a-z])", re.IGNORECASE)
# Not a spreadsheet's #N/A or #DIV/0!, with which a whole row would go missing.
_COMMENT = re.compile(r'[ "]*(%|sep=|```|#(?!N/A|[A-Z/0]+[!?]|#*"?[,;\t]))')
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
# Between cells that only spaces part: "1 + 2i 3 - 4i" has two, and so has "1 -2i".
_GAP = re.compile(r"(?<![-+\s])\s+(?![-+]\s)(?=\S)")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_delimited(text: str) -> NDArray[np.complex128]:
    rows = _without_labels(_split(text))
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} entries, but line {first.line} has {len(first.cells)}"
            )
    matrix = np.array([[_entry(row, column) for column in range(len(row.cells))] for row in rows])
    if not any(_is_complex(cell) for row in rows for cell in row.cells):
        raise Unreadable(
            "holds only real numbers, which may be real and imaginary parts side by side. "
            "Write each entry as one complex number, such as 1.5-2i or 1.5+0i"
        )
    return matrix


def _split(text: str) -> list[_Row]:
    """The lines that hold something, in cells."""
    plain = unicodedata.normalize("NFKC", text).translate(_RESPELT)
    lines = {
        number: line
        for number, line in enumerate(plain.splitlines(), 1)
        if line.strip(' \t,;"\x1a') and not _COMMENT.match(line)
    }

    def split_at(delimiter: str) -> list[_Row]:
        return [_Row(number, _cells(line, delimiter)) for number, line in lines.items()]

    def legible(rows: list[_Row]) -> int:
        """How many cells are numbers, in the lines that have nothing else after a label."""
        found = ([_parse(cell) is not None for cell in row.cells if cell] for row in rows)
        return sum(sum(cells) for cells in found if all(cells[1:]))

    # A comma is a delimiter only where no other is in use, as it may be the decimal mark.
    used = [mark for mark in "\t;|" if any(mark in line.strip() for line in list(lines.values())[-2:])]
    rows = max(map(split_at, used or ", "), key=legible)
    # Sheets pad their rows. What is empty under a heading, or beside another row's entry, is missing.
    width = max((place for row in rows for place, cell in enumerate(row.cells, 1) if cell), default=0)
    return [_Row(row.line, row.cells[:width]) for row in rows]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _GAP.split(line.strip())]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drops titles and headings above the numbers, and a column of labels before them."""
    start = next((place for place, row in enumerate(rows) if _holds_entries(row)), None)
    if start is None:
        raise Unreadable("is not JSON, and has no row of complex numbers such as 1.5-2i as a CSV file would")
    heading, rows = rows[start - 1].cells if start else None, rows[start:]
    while all(len(row.cells) > 1 and not row.cells[0] for row in rows):  # a sheet's empty margin
        heading, rows = heading and heading[1:], [_Row(row.line, row.cells[1:]) for row in rows]
    firsts = [row.cells[0] for row in rows]
    if heading is not None and len(rows[0].cells) > 1:
        unnamed = heading[:1] == [""] and len(heading) == len(rows[0].cells)  # as pandas and R write an index
        if (unnamed and not any(map(_is_complex, firsts))) or all(_parse(cell) is None for cell in firsts):
            return [_Row(row.line, row.cells[1:]) for row in rows]
    if len(firsts) > 1 and _counts(firsts) and any(map(_is_complex, rows[0].cells)):
        raise Unreadable(
            f"its first column counts the rows: delete it, or write {firsts[1]}+0i if it is data"
        )
    if len(rows) > 1 and rows[0].cells != ["1"] and _counts(rows[0].cells):
        remedy = f"delete it, or write {rows[0].cells[0]}+0i if it is data"
        raise Unreadable(f"line {rows[0].line} counts the columns: {remedy}")
    return rows


def _holds_entries(row: _Row) -> bool:
    """Unlike a title, a heading, or the numbers 0, 1, 2, … by which pandas names columns."""
    cells = [cell for cell in row.cells if cell]
    if len(row.cells) > 1 and _counts(cells) and row.cells[0] in ("", "0"):
        return False
    return any(_parse(cell) is not None or _LIKE_AN_ENTRY.search(cell) for cell in cells)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + place) for place in range(len(cells))] for first in (0, 1))


def _entry(row: _Row, column: int) -> complex:
    number = _parse(row.cells[column])
    if number is None or not cmath.isfinite(number):
        found = repr(row.cells[column][:40]) if row.cells[column] else "an empty cell"
        raise Unreadable(
            f"line {row.line}, entry {column + 1}: {found} is not a finite number such as 1.5-2i"
        )
    return number


def _is_complex(cell: str) -> bool:
    return bool(_UNIT.search(cell.lower())) and _parse(cell) is not None


def _parse(cell: str) -> complex | None:
    spelt = _SPACED_SIGN.sub(r"\1", cell.lower().lstrip("'")).replace("+-", "-").replace(",", ".")
    if spelt in ("i", "j") or "_" in spelt:  # Python reads these, but they are labels
        return None
    try:
        return complex(_UNIT.sub("j", spelt))
    except ValueError:
        return None
