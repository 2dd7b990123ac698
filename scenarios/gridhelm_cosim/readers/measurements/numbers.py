"""Turn a column's text into numbers, with either decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

import numpy as np

from gridhelm.arrays import Floats

from .cells import NUMBER, is_missing, quoted, unit_in_cells, words
from .table import SAMPLE_ROWS, FileTable

_EITHER_WAY = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE]).*")
_SPELLINGS = {
    ".": re.compile(r"[+-]?(?:[1-9]\d{0,2}(?:,\d\d\d?)*,\d{3}|\d*)(?:\.\d*)?(?:[eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][+-]?\d+)?"),
}
_TIDY = str.maketrans({"−": "-", **dict.fromkeys(" '’\xa0\u202f")})
_PREFIXES = {"m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def read_numbers(table: FileTable, column: int) -> Floats:
    """NaN stands for a cell that is empty or says that it is, infinity for one that cannot be read."""
    cells = table.cells(column)
    joined = "\n".join(cells)
    distinct = dict.fromkeys(cells)
    plain = "," not in joined and table.delimiter != ";" and table.source.decimal != "comma"
    mark = "." if plain else _decimal_mark(table, column, distinct)
    # Most columns need none of the care below. Python would read 1_0 as 10.
    if ("," if mark == "." else ".") not in joined and "_" not in joined:
        with suppress(ValueError):
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    unit = NUMBER.fullmatch(f"1 {unit_in_cells(table.sample(column))}")
    numbers = {cell: _number(cell, mark, unit) for cell in distinct}
    return np.array([numbers[cell] for cell in cells])


def _number(cell: str, mark: str, unit: re.Match[str] | None) -> float:
    """The cell's value in the column's `unit`."""
    number = NUMBER.fullmatch(cell)
    if not number:
        return math.nan if is_missing(cell) else math.inf
    text, size = number[1].translate(_TIDY), 1.0
    if number[3]:
        if not unit or words(unit[3] or "") != words(number[3]):
            return math.inf
        size = _PREFIXES[number[2]] / _PREFIXES[unit[2]]
    # A cell that can be read in only one way is, whatever the rest of the file does.
    for decimal, grouping in (".,", ",.") if mark == "." else (",.", ".,"):
        if _SPELLINGS[decimal].fullmatch(text):
            return size * float(text.replace(grouping, "").replace(decimal, "."))
    return math.inf


def _decimal_mark(table: FileTable, column: int, cells: Iterable[str]) -> str:
    """The mark for cells such as 1,234, from cells that leave no doubt."""
    if table.source.decimal:
        return "," if table.source.decimal == "comma" else "."
    doubtful = next((cell for cell in cells if _EITHER_WAY.fullmatch(cell)), None)
    if doubtful is None:  # either mark gives the same numbers, so take the one in use
        return "." if any("." in cell for cell in cells) else ","
    for evidence in (cells, chain.from_iterable(table.rows[:SAMPLE_ROWS])):
        figures = (number[1].translate(_TIDY) for number in map(NUMBER.fullmatch, evidence) if number)
        fitting = ([mark for mark, form in _SPELLINGS.items() if form.fullmatch(text)] for text in figures)
        marks = {fit[0] for fit in fitting if len(fit) == 1}
        if len(marks) == 1:
            return marks.pop()
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    usual = "," if table.delimiter == ";" else "."
    if usual in doubtful and not marks:
        return usual
    cause = f"{quoted(doubtful)} may have a decimal mark or a thousands separator; name the decimal mark with"
    raise table.error(f"{cause} --set *.decimal=comma or =point", table.cells(column).index(doubtful), column)
