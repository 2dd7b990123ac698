"""Read the cells of an xlsx workbook as text, so that it is cleaned by the same rules as a CSV file."""

import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ...support.limits import MAX_FILE_BYTES
from .cells import is_value, listed, quoted
from .table import SAMPLE_ROWS, FileTable


def read_workbook(path: Path, table: FileTable) -> FileTable:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise table.error(f"unpacks to more than {MAX_FILE_BYTES // 10**6} MB")
        # Given a stream, openpyxl does not insist on the file's extension.
        # It warns of styles and extensions, which do not matter here.
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return _read_sheet(_choose_sheet(book.worksheets, table), table)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        cause = f"not a readable xlsx workbook ({quoted(str(error))}); save it again as xlsx or CSV"
        raise table.error(cause) from error


def _choose_sheet(sheets: list[Any], table: FileTable) -> Any:
    if (wanted := table.source.sheet) is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        raise table.error(f"no sheet {quoted(wanted)}; the sheets are {listed(one.title for one in sheets)}")
    filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_data(sheet, table)]
    if len(filled) > 1:
        titles = listed(sheet.title for sheet in filled)
        raise table.error(f"sheets {titles} hold data; choose with --set *.sheet=NAME")
    return (filled or sheets)[0]


def _holds_data(sheet: Any, book: FileTable) -> bool:
    return sum(any(map(is_value, row)) for row in _read_sheet(sheet, book, SAMPLE_ROWS).rows) > 1


def _read_sheet(sheet: Any, book: FileTable, last_row: int | None = None) -> FileTable:
    sheet.reset_dimensions()  # some programs declare a wrong size
    rows = (list(map(_as_text, cells)) for cells in sheet.iter_rows(max_row=last_row, values_only=True))
    return FileTable(book.source, f"{book.label}, sheet {quoted(sheet.title)}").fill(enumerate(rows, 1))


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could mean 1234
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell).strip()
