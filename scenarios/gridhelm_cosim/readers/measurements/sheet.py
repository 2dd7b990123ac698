"""A file's cells before anything is known about their meaning."""

from dataclasses import dataclass

from ...support.errors import InputError

# Cells are held as text, some 60 bytes each.
MAX_CELLS = 20_000_000
MAX_ROWS = 3_000_000  # a month at 1 s
# The layout is judged from this many rows at the top.
SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Sheet:
    label: str  # the file, and the sheet of a workbook
    rows: list[list[str]]  # stripped cells; no empty rows
    lines: list[int]  # each row's number as an editor or a spreadsheet shows it
    delimiter: str | None = None  # None for a workbook


def check_size(label: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{label}: more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; save only the part needed"
        )
