"""Read the cells of an xlsx workbook as text, so that it is cleaned by the same rules as a CSV file."""

import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ...support.limits import MAX_FILE_BYTES
from .cells import is_value, listed, quoted
from .sheet import SAMPLE_ROWS, Sheet, check_size
from .source import Source


def read_workbook(path: Path, source: Source) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{path.name}: unpacks to more than {MAX_FILE_BYTES // 10**6} MB")
        # Given a stream, openpyxl does not insist on the file's extension.
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return _read_sheet(_choose_sheet(book.worksheets, path.name, source), path.name)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(
            f"{path.name}: not a readable xlsx workbook ({quoted(str(error))}); save it again as xlsx or CSV"
        ) from error


def _choose_sheet(sheets: list[Any], name: str, source: Source) -> Any:
    if source.sheet is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == source.sheet.strip().casefold():
                return sheet
        titles = listed([sheet.title for sheet in sheets])
        raise InputError(f"{name}: no sheet {quoted(source.sheet)}; the sheets are {titles}")
    filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_data(sheet, name)]
    if len(filled) > 1:
        titles = listed([sheet.title for sheet in filled])
        raise InputError(f"{name}: sheets {titles} hold data; choose with {source.setting('sheet', 'NAME')}")
    return (filled or sheets)[0]


def _holds_data(sheet: Any, name: str) -> bool:
    rows = _read_sheet(sheet, name, SAMPLE_ROWS).rows
    return sum(any(map(is_value, row)) for row in rows) > 1


def _read_sheet(sheet: Any, name: str, last_row: int | None = None) -> Sheet:
    label = f"{name}, sheet {quoted(sheet.title)}"
    sheet.reset_dimensions()  # some programs declare a wrong size
    rows, lines, count = [], [], 0
    for line, cells in enumerate(sheet.iter_rows(max_row=last_row, values_only=True), 1):
        count += len(cells)
        check_size(label, line, count)
        row = [_as_text(cell) for cell in cells]
        if any(row):
            rows.append(row)
            lines.append(line)
    return Sheet(label, rows, lines)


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
