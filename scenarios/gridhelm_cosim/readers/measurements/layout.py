"""Find the header and the data among a file's titles, notes and footers."""

import re
from collections import Counter
from itertools import groupby, pairwise

from .cells import is_text, is_value, names_time, quoted, without_brackets, words
from .table import SAMPLE_ROWS, FileTable
from .timestamps import zone_named

_UNIT = re.compile(
    r"\[.*\]|\(.*\)|[-%]?|m?s|sec|min|h|[kmg]?(?:wh?|va|var)|p\.?u\.?"
    r"|[km]?[wj]h? ?/? ?m.{1,3}|(?:°|deg ?)c|m/s",
    re.IGNORECASE,
)
_DAMAGED_NUMBER = re.compile(r"^[+-]?(?:\d|inf(?:inity)?$)|\d[.,]\d+$", re.IGNORECASE)
_TITLE = re.compile(r"[^\[(_]+ [^\[(_]+")
_LONGEST_FOOTER_ROWS = 30


def find_data(table: FileTable) -> FileTable:
    """Leaves only the data in the table's rows, and gives it its header and its notes."""
    whole, named = table.rows, table.source.header_line
    if named and named not in table.lines:
        raise table.error(f"header_line {named} is empty, or beyond the end")
    begin, stop = (table.lines.index(named), len(whole)) if named else _main_table(whole)
    table.keep(range(begin, stop))
    rows, sample = table.rows, table.rows[:SAMPLE_ROWS]
    columns = _value_columns(sample)
    # A title may look like data, but then the header follows it.
    looks = [_is_data(row, columns) for row in sample]
    if named:
        looks[0] = False
    first = next((row for row, pair in enumerate(pairwise([*looks, True])) if all(pair)), None)
    if first is None:
        raise table.error("holds no rows of numbers")
    if first > 1 and looks[first - 2] and len(columns) > 1 and not _is_header(sample[first - 1]):
        first -= 2  # a damaged second row is not the header

    # In a bare column, an empty cell below a title is spacing; below a name it is a missing value.
    spaced = first > 0 and not any(sample[first]) and bool(_TITLE.fullmatch(sample[first - 1][0]))
    while spaced and first < len(sample) and not any(sample[first]):
        first += 1

    above = [row for row in rows[:first] if any(row)]
    table.header = _header(above, columns, bool(named))
    if stop < len(whole):
        table.warn("another table follows this row, and is ignored", len(rows) - 1)
    damaged = first > 1 and table.header and above[-1][0] != table.header[0]
    if damaged and 0 < sum(map(is_value, _pick(above[-1], columns[1:]))) == len(columns) - 1:
        table.warn("the first row has no readable time and is ignored", first - 1)
    if spaced:
        table.warn("the empty cell below the title is not counted as a sample", first - 1)
    if first == 1 and len(columns) == 1 and _DAMAGED_NUMBER.search(name := table.name(columns[0])):
        table.warn(f"{quoted(name)} is taken as the column's name, not as its first value", 0)
    end = _footer_start(rows, first, columns[0])
    if end < len(rows) and not rows[end][0].startswith("#"):
        table.warn(f"{quoted(' '.join(rows[end]).strip())} is taken as a footer and ignored", end)
    name_row = [words(without_brackets(name)) for name in table.header]
    around = whole[:begin] + above + rows[end:]
    table.notes = [row for row in around if [words(without_brackets(cell)) for cell in row] != name_row]
    table.zone = _zone_in_notes(table.notes)
    # Files joined end to end repeat their headers.
    repeats = {row[0] for row in above}
    table.keep(
        index
        for index, row in enumerate(rows[first:end], first)
        if not (row[0] in repeats and row in above) and not (row[0][:1] == "#" and is_text(row[0]))
    )
    if len(table.rows) < 2:
        raise table.error("holds fewer than two rows of numbers")
    width = max(len(table.header), *map(len, table.rows))
    table.check_size(len(table.rows), width * len(table.rows))
    for row in table.rows:
        row.extend([""] * (width - len(row)))
    return table


def _main_table(rows: list[list[str]]) -> tuple[int, int]:
    """Where the largest table's lines begin and end, if the top of the file holds several."""
    sample = rows[:SAMPLE_ROWS]
    figures = [sum(map(is_value, row)) for row in sample]
    tables: list[list[int]] = []  # of each: the line after the one before, its first figures, and its end
    for has_figures, run in groupby(range(len(sample)), lambda row: figures[row] > 1):
        run_rows = list(run)
        if not has_figures or len(run_rows) < 2:
            continue
        first, end = run_rows[0], tables[-1][2] if tables else 0
        # A header that is repeated, or a remark among the data, begins no table.
        headers = [row for row in sample[end:first] if sum(map(is_text, row)) > 1 and row not in sample[:end]]
        differs = sum(map(bool, sample[first])) != sum(map(bool, sample[end - 1]))
        if not tables or any(differs or any(map(names_time, row)) for row in headers):
            tables.append([end, first, 0])
        tables[-1][2] = run_rows[-1] + 1
    if len(tables) < 2:
        return 0, len(rows)

    def weight(table: list[int]) -> float:
        begin, first, end = table
        is_timed = any(names_time(cell) for row in sample[begin:first][-3:] for cell in row)
        return (sum(figures[first:end]) + (len(rows) - end) * (end == SAMPLE_ROWS)) * (10 if is_timed else 1)

    main = max(tables, key=weight)
    return main[0], len(rows) if main is tables[-1] else main[2]


def _zone_in_notes(notes: list[list[str]]) -> str | None:
    """The zone after or below the words "time zone"."""
    for row, below in pairwise([*notes, []]):
        for column, cell in enumerate(row):
            if found := re.fullmatch(r"[#\s]*time ?zone\s*[:=]?\s*(.*)", cell, re.IGNORECASE):
                for text in (found[1], *row[column + 1 : column + 2], *below[column : column + 1]):
                    if text and zone_named(text):
                        return text
    return None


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
    # A station's coordinates start with a number, yet do not fit the table.
    is_note = 2 * len(row) < len(cells) and any(map(is_text, cells))
    return bool(cells[0]) and not is_note and not any(map(names_time, filter(is_text, cells[:4])))


def _is_header(row: list[str]) -> bool:
    return any(map(names_time, row)) or (sum(map(is_text, row)) > 1 and not any(map(is_value, row)))


def _header(above: list[list[str]], columns: list[int], is_first: bool) -> list[str]:
    """The columns' names, with the units from a row below them, and what there tells equal names apart."""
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
    chosen = [0] if is_first else timed or named or full
    if not chosen:
        return []
    header = rows[chosen[-1]]
    counts = Counter(header)
    for row in rows[chosen[-1] + 1 :]:
        for column, (name, cell) in enumerate(zip(header, row, strict=False)):
            if cell and _UNIT.fullmatch(cell):
                header[column] += f" [{cell.strip('[]()')}]"
            elif name and counts[name] > 1 and is_text(cell):
                header[column] = f"{cell} ({name})"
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
