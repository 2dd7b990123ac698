"""Open a measurement file with the reader that suits its content."""

from pathlib import Path

from ...support.errors import InputError
from ..text import check_file, read_text
from .delimited import read_delimited
from .formats import adopt, read_standard, recognise
from .layout import find_table
from .source import Source
from .stations import adopt_midc, adopt_oahu
from .table import Table
from .workbook import read_workbook


def open_table(source: Source) -> Table:
    if source.file is None:
        raise InputError(f"[{source.table_name}] names no file; give one with --{source.table_name} FILE")
    path = Path(source.file)
    check_file(path)
    with path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path.name}: an old or password-protected workbook; save it as xlsx or CSV")
    sheet = read_workbook(path, source) if signature == b"PK\x03\x04" else None
    text = "\n".join(",".join(row) for row in sheet.rows) if sheet else read_text(path)

    known = recognise(text)
    if known and not source.describes_table and (table := read_standard(known, text, path.name, source)):
        return table
    if "".join(text[:100].split()).startswith(('{"', "[{")):
        raise InputError(f"{path.name}: JSON is read only as PVGIS gives it, whole; save the data as CSV")
    table = find_table(sheet or read_delimited(text, path.name, source), source)
    if known and known.has_header:
        adopt(table, known, text)
    if not (adopt_oahu(table) or adopt_midc(table)):
        table.check_row_lengths()
    return table
