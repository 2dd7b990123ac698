"""Split a text file into cells, whatever separates them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise

from ...support.errors import InputError
from .cells import is_text, is_value, names_time, quoted
from .table import NO_DELIMITER, SAMPLE_ROWS, FileTable

_SPACES = " "
_NAMED = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": _SPACES}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\])]*[\])]| [AP]M\b)?)')
_LONGEST_CELL_LINES = 10


def read_delimited(text: str, table: FileTable) -> FileTable:
    # Files joined end to end keep their marks, and East Asian keyboards type wide digits.
    text = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text.replace("\ufeff", ""))
    table.delimiter = delimiter = _NAMED.get(table.source.delimiter or "") or _find_delimiter(text, table)
    table.check_size(text.count("\n"), 0 if delimiter == _SPACES else text.count(delimiter))
    return table.fill(_split(text, delimiter, table.label))


def _split(text: str, delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == _SPACES:
        for number, line in enumerate(io.StringIO(text), 1):
            yield number, [inside or plain for inside, plain in _SPACED_CELL.findall(line.lstrip("# "))]
        return
    # Lines of blanks must not look like the "" of a missing value.
    lines = ("" if line.isspace() else line for line in io.StringIO(text))
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num - number > _LONGEST_CELL_LINES:
                raise csv.Error
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{label}, line {number}: a quote is never closed, or a cell is too long") from None


def _find_delimiter(text: str, table: FileTable) -> str:
    top = (line.rstrip("\n")[:20_000] for line in io.StringIO(text[:2_000_000]) if line.strip(' \t\n,;"'))
    lines = list(islice(top, SAMPLE_ROWS))
    if lines and (declared := re.match(r'"?sep=([,;|\t])', lines[0], re.IGNORECASE)):
        return declared[1]
    # Titles and notes follow no rule, so only lines that are mostly figures count.
    data = [
        line for line in lines if 2 * sum(map(str.isdigit, line[:200])) > sum(map(str.isalpha, line[:200]))
    ]
    data = (data if len(data) > 1 else lines)[-30:]
    outside_quotes = [re.sub(r'"[^"]*"', "x", line) for line in data]
    for delimiter in ";|\t":
        if 2 * sum(delimiter in line for line in outside_quotes) > len(data):
            pads_commas = delimiter == "\t" and all(",\t" in line or "\t," in line for line in data)
            return "," if pads_commas else delimiter
    if all(re.fullmatch(r" *[+-]?\d+(,\d+)?( +[+-]?\d+(,\d+)?)+ *", line) for line in data):
        return _SPACES
    if any("," in line for line in outside_quotes):
        if all(re.fullmatch(r"[+-]?\d+(,\d+)?", line.strip()) for line in data[1:]):
            return "," if _comma_separates(lines, table) else NO_DELIMITER
        if _share_of_values(data, ",") >= _share_of_values(data, _SPACES) or "," in lines[0]:
            return ","
    spaced = sum(sum(map(is_value, line.split())) > 1 for line in data)
    return _SPACES if 2 * spaced > len(data) else NO_DELIMITER


def _share_of_values(lines: list[str], delimiter: str) -> float:
    cells = [cell.strip(' "') for line in lines for cell in line.split(delimiter) if cell.strip()]
    return sum(not is_text(cell) for cell in cells) / max(len(cells), 1)


def _comma_separates(lines: list[str], table: FileTable) -> bool:
    """Whether lines such as `654,4` are two whole numbers and not one with a decimal comma."""
    if table.source.decimal:
        return table.source.decimal == "point"
    rows = [line.strip().split(",") for line in lines]
    first = next((index for index, line in enumerate(lines) if re.fullmatch(r"\s*[+-]?\d+,?\d*\s*", line)), 0)
    above = rows[first - 1] if first else []
    if len(above) == 2 and (names_time(above[0]) or not above[1].startswith(" ")):
        return True
    pairs = [row for row in rows[first:] if len(row) == 2 and re.fullmatch(r"[+-]?\d{1,18}", row[0])]
    if len(pairs) < len(rows) - first or any(re.fullmatch(r"0\d+", right) for _, right in pairs):
        return False
    steps = {int(after[0]) - int(before[0]) for before, after in pairwise(pairs)}
    if len(steps) == 1 and min(steps) > 0:
        return True
    if first or all(len(right) == 1 for _, right in pairs) or all(left in "01" for left, _ in pairs):
        return False
    advice = "say which with --set *.decimal=comma (one) or =point (two)"
    raise table.error(f"{quoted(lines[first])} may be one number or two; {advice}")
