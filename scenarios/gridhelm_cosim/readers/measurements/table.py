"""A file's data rows as text, with what is known about them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from gridhelm.arrays import Flags, Indices

from ...support.errors import InputError
from .cells import is_text, listed, plain, quoted, without_brackets, words
from .source import FileSource

# Cells are held as text, some 60 bytes each.
MAX_CELLS = 20_000_000
MAX_ROWS = 3_000_000  # a month at 1 s
SAMPLE_ROWS = 300  # at the top, from which the layout is judged
NO_DELIMITER = "\x1f"  # a control character that no table holds
SPACING_ADVICE = "if the rows are evenly spaced, give their seconds with --set *.interval=SECONDS"


@dataclass
class FileTable:
    """At first all of a file's rows that are not empty; then only its data, in rows of one length."""

    source: FileSource
    label: str  # the file, and the sheet of a workbook
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # each row's number in an editor or a spreadsheet
    header: list[str] = field(default_factory=list)  # may be shorter than the rows
    delimiter: str | None = None  # of a text file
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

    def names(self, columns: Iterable[int]) -> str:
        return listed(map(self.name, columns))

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all over a column."""
        return [row[column] for row in self.rows[:: len(self.rows) // 50 + 1] if row[column]]

    def joined(self, columns: Iterable[int]) -> list[str]:
        """Each row's cells in these columns, as one text."""
        return list(map(" ".join, zip(*map(self.cells, columns), strict=True)))

    def find(self, wanted: str, names: list[str] | None = None) -> int:
        """Case, punctuation and what stands in or after brackets may differ, if only one name fits."""
        names = names or [self.name(column) for column in range(self.width)]
        spellings: list[Callable[[str], object]] = [str.strip, words]
        if wanted == without_brackets(wanted):
            spellings.append(lambda name: words(without_brackets(name)))
            spellings.append(lambda name: words(re.split(r"[\[(]", name)[0]))
        # A header may have several rows, and the user may quote any.
        rows = [names, *(row for row in self.notes if len(row) == len(names) == self.width)]
        for row, spell in product(rows, spellings):
            found = [index for index, name in enumerate(row) if spell(name) == spell(wanted)]
            if len(found) > 1:
                raise self.error(f"{quoted(wanted)} fits several columns: {listed(names[i] for i in found)}")
            if found:
                return found[0]
        if self.format and (bare := without_brackets(wanted).strip()) in names:  # pvlib's names have no unit
            return names.index(bare)
        numbered = re.fullmatch(r"column (\d{1,9})", plain(wanted))
        if numbered and 1 <= int(numbered[1]) <= len(names):
            return int(numbered[1]) - 1
        raise self.error(f"no column {quoted(wanted)}; the columns are {listed(names, 50)}")

    def _message(self, cause: str, row: int | None, column: int | None) -> str:
        """In `cause`, `--set *.` stands before a key of the study's table for this file."""
        counted = "line" if self.delimiter else "record" if self.time_column else "row"
        place = self.label if row is None else f"{self.label}, {counted} {self.lines[row]}"
        if column is not None:
            place += f", column {quoted(self.name(column)) if self.is_named(column) else column + 1}"
        return f"{place}: {cause.replace('--set *.', f'--set {self.source.table_name}.')}"

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(self._message(cause, row, column))

    def warn(self, cause: str, row: int | None = None, column: int | None = None) -> None:
        self.warnings.append(self._message(cause, row, column))

    def check_size(self, rows: int, cells: int) -> None:
        if rows > MAX_ROWS or cells > MAX_CELLS:
            raise self.error(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; save only the part needed")

    def fill(self, rows: Iterable[tuple[int, list[str]]]) -> "FileTable":
        """Take numbered rows. A lone "" is how programs write a missing value in a single column."""
        count = 0
        for line, row in rows:
            self.check_size(line, count := count + len(row))
            if any(row) or (row == [""] and self.delimiter == NO_DELIMITER):
                self.rows.append(row)
                self.lines.append(line)
        return self

    def spoil(self, wrong: Flags, cause: str, column: int | None = None) -> None:
        """Note the rows whose time is wrong. That is an error in the window, or if most rows are."""
        mostly = 2 * wrong.sum() > len(wrong)
        for row in np.flatnonzero(wrong).tolist():
            cell = "" if column is None else f"{quoted(self.rows[row][column])} "
            error = self.faults.setdefault(self.lines[row], self.error(cell + cause, row, column))
            if mostly:
                raise error

    def sound_rows(self) -> Indices:
        rows = np.flatnonzero(~np.isin(self.lines, list(self.faults)))
        if len(rows) < 2:
            raise next(iter(self.faults.values()), self.error("holds fewer than two rows for a sensor", 0))
        return rows

    def part(self, rows: Iterable[int]) -> "FileTable":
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
