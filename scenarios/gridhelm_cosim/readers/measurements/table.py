"""A file's data rows as text, with what is known about them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...support.errors import InputError
from .cells import is_text, listed, quoted, unit_in_cells, without_brackets, words
from .source import Source


@dataclass
class Table:
    """All rows have one length."""

    source: Source
    label: str
    row_name: str  # what `lines` count: "line", "row" or "record"
    header: list[str]  # empty if the file has none; may be shorter than the rows
    rows: list[list[str]]
    lines: list[int]
    delimiter: str | None = None
    notes: list[list[str]] = field(default_factory=list)  # the lines above and below
    zone: str | None = None  # of times that state none
    units: dict[int, str] = field(default_factory=dict)  # those stated outside the header
    # What a known format says.
    format: str | None = None
    time_column: int | None = None
    preferred: list[int] = field(default_factory=list)  # the columns to use by default
    typical: bool = False  # a typical year, whatever its dates say

    warnings: list[str] = field(default_factory=list)
    faults: dict[int, InputError] = field(default_factory=dict)  # the lines whose time cannot be read

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def is_named(self, column: int) -> bool:
        return column < len(self.header) and not re.fullmatch(r"|Unnamed: \d+", self.header[column])

    def name(self, column: int) -> str:
        return self.header[column] if self.is_named(column) else f"column {column + 1}"

    def names(self, columns: list[int]) -> str:
        return listed([self.name(column) for column in columns])

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all over a column."""
        return [row[column] for row in self.rows[:: len(self.rows) // 50 + 1] if row[column]]

    def joined(self, columns: Iterable[int]) -> list[str]:
        """Each row's cells in these columns, as one text."""
        return list(map(" ".join, zip(*map(self.cells, columns), strict=True)))

    def unit_beside(self, column: int) -> str:
        """A unit that is written in the column's cells, or given for it."""
        return unit_in_cells(self.sample(column)) or self.units.get(column, "")

    def find(self, wanted: str) -> int:
        return find_name(self, [self.name(column) for column in range(self.width)], wanted)

    def place(self, row: int | None = None, column: int | None = None) -> str:
        line = "" if row is None else f", {self.row_name} {self.lines[row]}"
        if column is None:
            return self.label + line
        name = quoted(self.name(column)) if self.is_named(column) else column + 1
        return f"{self.label}{line}, column {name}"

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def warn(self, cause: str, row: int | None = None, column: int | None = None) -> None:
        self.warnings.append(f"{self.place(row, column)}: {cause}")

    def spoil(self, wrong: NDArray[np.bool_], cause: str, column: int | None = None) -> None:
        """Note the rows whose time is wrong. That is an error in the window, or if most rows are."""
        mostly = 2 * wrong.sum() > len(wrong)
        for row in np.flatnonzero(wrong).tolist():
            cell = "" if column is None else f"{quoted(self.rows[row][column])} "
            error = self.faults.setdefault(self.lines[row], self.error(cell + cause, row, column))
            if mostly:
                raise error

    def sound_rows(self) -> NDArray[np.intp]:
        rows = np.flatnonzero(~np.isin(self.lines, list(self.faults)))
        if len(rows) < 2:
            raise next(iter(self.faults.values()), self.error("holds fewer than two rows for a sensor", 0))
        return rows

    def part(self, rows: Iterable[int]) -> "Table":
        """Some rows, as a table that shares this one's warnings."""
        part = replace(self, faults={})
        part.keep(rows)
        return part

    def keep(self, rows: Iterable[int]) -> None:
        rows = rows.tolist() if isinstance(rows, np.ndarray) else list(rows)
        self.rows = [self.rows[row] for row in rows]
        self.lines = [self.lines[row] for row in rows]

    def check_row_lengths(self) -> None:
        """An unquoted comma in a number shifts the cells after it, so a long row is not to be trusted."""
        expected = len(self.header) or max(
            len(row) - [*map(bool, reversed(row)), True].index(True) for row in self.rows[:20]
        )
        for index, row in enumerate(self.rows if self.delimiter and self.width > expected else ()):
            if any(cell and not is_text(cell) for cell in row[expected:]):
                raise self.error(
                    f"more cells than the {expected} of the {'header' if self.header else 'first rows'}; "
                    "is a name missing, or does a number hold the separator?",
                    index,
                )

    def warn_of_skipped_lines(self) -> None:
        """Without a time column, an empty line may have been a sample."""
        steps = [after - before for before, after in pairwise(self.lines)]
        if len(set(steps)) > 1:
            self.warn(
                "the empty line after this one is not counted as a sample; write NaN for a missing value",
                steps.index(max(steps)),
            )


def find_name(table: Table, names: list[str], wanted: str) -> int:
    """Case, punctuation and what stands in or after brackets may differ, if only one name fits."""
    spellings: list[Callable[[str], object]] = [str.strip, words]
    if wanted == without_brackets(wanted):
        spellings += [
            lambda name: words(without_brackets(name)),
            lambda name: words(re.split(r"[\[(]", name)[0]),
        ]
    for spell in spellings:
        found = [index for index, name in enumerate(names) if spell(name) == spell(wanted)]
        if len(found) > 1:
            raise table.error(f"{quoted(wanted)} fits several columns: {listed([names[at] for at in found])}")
        if found:
            return found[0]
    bare = without_brackets(wanted).strip()
    if table.format and bare in names:  # pvlib's names have no unit
        return names.index(bare)
    numbered = re.fullmatch(r"column (\d{1,9})", " ".join(words(wanted)))
    if numbered and 1 <= int(numbered[1]) <= len(names):
        return int(numbered[1]) - 1
    raise table.error(f"no column {quoted(wanted)}; the columns are {listed(names, 50)}")
