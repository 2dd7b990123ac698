"""Find the header and the data among a file's titles, notes and footers."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from ...support.errors import InputError
from ...support.limits import MAX_FILE_BYTES
from ..text import check_file
from .cells import is_text, is_value, listed, names_time, quoted, without_brackets, words
from .delimited import read_delimited
from .sheet import SAMPLE_ROWS, Sheet, check_size
from .source import Source
from .workbook import read_workbook

_UNIT = re.compile(
    r"\[.*\]|\(.*\)|[-%]?|m?s|sec|min|h|[kmg]?(?:wh?|va|var)|p\.?u\.?"
    r"|[km]?[wj]h? ?/? ?m.{1,3}|(?:°|deg ?)c|m/s",
    re.IGNORECASE,
)
_DAMAGED_NUMBER = re.compile(r"^[+-]?(?:\d|inf(?:inity)?$)|\d[.,]\d+$", re.IGNORECASE)
_TITLE = re.compile(r"[^\[(_]+ [^\[(_]+")
_LONGEST_FOOTER_ROWS = 10


@dataclass
class Table:
    """A file's data rows, all of one length, as text."""

    source: Source
    label: str
    delimiter: str | None
    header: list[str]  # empty if the file has none; may be shorter than the rows
    rows: list[list[str]]
    lines: list[int]
    warnings: list[str] = field(default_factory=list)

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

    def find(self, wanted: str) -> int:
        """The column of that name. Case, punctuation and the unit may differ if only one column fits."""
        names = [self.name(column) for column in range(self.width)]
        for spell in (str.strip, words, lambda name: words(without_brackets(name))):
            found = [column for column, name in enumerate(names) if spell(name) == spell(wanted)]
            if len(found) > 1:
                raise self.error(f"{quoted(wanted)} fits several columns: {self.names(found)}")
            if found and (spell is str.strip or spell is words or wanted == without_brackets(wanted)):
                return found[0]
        raise self.error(f"no column {quoted(wanted)}; the columns are {listed(names, 50)}")

    def place(self, row: int | None = None, column: int | None = None) -> str:
        line = "" if row is None else f", {'line' if self.delimiter else 'row'} {self.lines[row]}"
        if column is None:
            return self.label + line
        name = quoted(self.name(column)) if self.is_named(column) else column + 1
        return f"{self.label}{line}, column {name}"

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def warn(self, cause: str, row: int | None = None, column: int | None = None) -> None:
        self.warnings.append(f"{self.place(row, column)}: {cause}")

    def keep(self, rows: list[int]) -> None:
        self.rows = [self.rows[row] for row in rows]
        self.lines = [self.lines[row] for row in rows]

    def warn_of_skipped_lines(self) -> None:
        """Without a time column, an empty line may have been a sample."""
        steps = [after - before for before, after in pairwise(self.lines)]
        if len(set(steps)) > 1:
            self.warn(
                "the empty line after this one is not counted as a sample; write NaN for a missing value",
                steps.index(max(steps)),
            )


def read_table(source: Source) -> Table:
    sheet = _read_sheet(source)
    sample = sheet.rows[:SAMPLE_ROWS]
    columns = _value_columns(sample)
    # A title may look like data, but then the header follows it.
    looks = [_is_data(row, columns) for row in sample]
    first = next((row for row, pair in enumerate(pairwise([*looks, True])) if all(pair)), None)
    if first is None:
        raise InputError(f"{sheet.label}: holds no rows of numbers")
    if first > 1 and looks[first - 2] and len(columns) > 1 and not any(map(names_time, sample[first - 1])):
        first -= 2  # a damaged second row is not the header

    # In a bare column, an empty cell below a title is spacing; below a name it is a missing value.
    spaced = first > 0 and not any(sample[first]) and bool(_TITLE.fullmatch(sample[first - 1][0]))
    while spaced and first < len(sample) and not any(sample[first]):
        first += 1

    above = [row for row in sheet.rows[:first] if any(row)]
    table = Table(source, sheet.label, sheet.delimiter, _header(above, columns), sheet.rows, sheet.lines)
    if first > 1 and len(columns) > 1 and _is_damaged_row(above[-1], table.header, columns):
        table.warn("the first row has no readable time and is ignored", first - 1)
    if spaced:
        table.warn("the empty cell below the title is not counted as a sample", first - 1)
    if first == 1 and len(columns) == 1 and _DAMAGED_NUMBER.search(name := table.name(columns[0])):
        table.warn(f"{quoted(name)} is taken as the column's name, not as its first value", 0)
    end = _footer_start(sheet.rows, first, columns[0])
    if end < len(sheet.rows) and not sheet.rows[end][0].startswith("#"):
        table.warn(f"{quoted(' '.join(sheet.rows[end]).strip())} is taken as a footer and ignored", end)
    # Files joined end to end repeat their headers.
    repeats = {row[0] for row in above}
    table.keep(
        [
            index
            for index, row in enumerate(sheet.rows[first:end], first)
            if not (row[0] in repeats and row in above) and not (row[0][:1] == "#" and is_text(row[0]))
        ]
    )
    if len(table.rows) < 2:
        raise table.error("holds fewer than two rows of numbers")
    width = max(len(table.header), *map(len, table.rows))
    check_size(table.label, len(table.rows), width * len(table.rows))
    for row in table.rows:
        row.extend([""] * (width - len(row)))
    return table


def _read_sheet(source: Source) -> Sheet:
    if source.file is None:
        raise InputError(f"[{source.table_name}] names no file; give one with --{source.table_name} FILE")
    path = Path(source.file)
    check_file(path, MAX_FILE_BYTES)
    try:
        with path.open("rb") as stream:
            signature = stream.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path.name}: an old or password-protected workbook; save it as xlsx or CSV")
    return read_workbook(path, source) if signature == b"PK\x03\x04" else read_delimited(path, source)


def _value_columns(sample: list[list[str]]) -> list[int]:
    """The columns that hold numbers or times, judged below any titles."""
    rows = [row for row in sample if any(map(is_value, row))]
    rows = rows[len(rows) // 2 :][-30:]
    columns = []
    for column in range(max(map(len, rows), default=0)):
        cells = [row[column] for row in rows if column < len(row)]
        if 2 * len(cells) >= len(rows) and sum(map(is_value, cells)) >= max(sum(map(is_text, cells)), 1):
            columns.append(column)
    return columns


def _is_data(row: list[str], columns: list[int]) -> bool:
    cells = [row[column] if column < len(row) else "" for column in columns]
    if not cells or is_text(cells[0]) or row[0].startswith("# "):
        return False
    if len(cells) == 1:
        return bool(cells[0]) or not any(row)
    return (
        bool(cells[0]) and not any(map(names_time, filter(is_text, cells[:4]))) and not _is_note(row, cells)
    )


def _is_note(row: list[str], cells: list[str]) -> bool:
    """A line that starts with a number yet does not fit the table, such as a station's coordinates."""
    return 2 * len(row) < len(cells) and any(map(is_text, cells))


def _is_damaged_row(row: list[str], header: list[str], columns: list[int]) -> bool:
    return (
        bool(header)
        and row[0] != header[0]
        and sum(map(is_value, _pick(row, columns[1:]))) == len(columns) - 1
    )


def _header(above: list[list[str]], columns: list[int]) -> list[str]:
    """The columns' names, with the units from a row below them."""
    rows = [[" ".join(cell.split()) for cell in (row[0].lstrip("#"), *row[1:])] for row in above]
    # pandas leaves the first name empty; a title fills only the first cell.
    needed = columns[1:] or columns
    full = [index for index, row in enumerate(rows) if 2 * sum(map(bool, _pick(row, needed))) > len(needed)]
    named = [index for index in full if not all(map(_UNIT.fullmatch, rows[index]))]
    timed = [
        index
        for index, row in enumerate(rows)
        if index >= len(rows) - 3
        and sum(map(bool, row)) > 1
        and any((names_time(cell) and not _UNIT.fullmatch(cell)) or cell.lower() == "doy" for cell in row)
        and not (index + 1 in named and any(map(is_value, row)))
    ]
    chosen = timed or named or full
    if not chosen:
        return []
    header = rows[chosen[-1]]
    for row in rows[chosen[-1] + 1 :]:
        for column, unit in enumerate(row[: len(header)]):
            if unit and _UNIT.fullmatch(unit):
                header[column] += f" [{unit.strip('[]()')}]"
    return header


def _pick(row: list[str], columns: list[int]) -> list[str]:
    return [row[column] for column in columns if column < len(row)]


def _footer_start(rows: list[list[str]], first: int, column: int) -> int:
    end = len(rows)
    while end > max(first + 1, len(rows) - _LONGEST_FOOTER_ROWS):
        cells = [cell for cell in rows[end - 1][: column + 1] if cell]
        if not cells or not is_text(cells[-1]) or cells[-1][0].isdigit():
            break
        end -= 1
    return end
