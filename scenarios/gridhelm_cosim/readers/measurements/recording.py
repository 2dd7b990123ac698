"""A measurement file with its time understood: what the irradiance and load readers choose columns from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .cells import is_counter, is_number, is_text, names_time
from .clock import Clock
from .numbers import read_numbers
from .source import Source
from .stations import Station, recognise_station
from .table import Table, read_table
from .time_columns import read_clock

MISSING_MARKERS = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999)


@dataclass(frozen=True)
class Recording:
    table: Table
    clock: Clock
    station: Station | None
    time_columns: list[int]

    def chosen_columns(self) -> list[int]:
        """The columns that the user named."""
        columns = [self.table.find(name) for name in self.table.source.columns or ()]
        for column in columns:
            if column in self.time_columns:
                raise self.table.error("holds the time, not values", None, column)
        return columns

    def value_columns(self) -> list[int]:
        """The columns that could hold measurements."""
        table = self.table
        columns = []
        for column in range(table.width):
            name, cells = table.name(column), table.sample(column)
            if column in self.time_columns or names_time(name) or is_counter(name):
                continue
            if not table.is_named(column) and (not cells or (table.header and column == 0)):
                continue
            # A column with no readings stays, or its neighbours would move to other arrays.
            if any(map(is_number, cells)) or not any(map(is_text, cells)):
                columns.append(column)
        if not columns:
            raise table.error("has no column of numbers besides the time")
        return columns

    def readings(self, column: int, markers: Sequence[float] = ()) -> NDArray[np.float64]:
        """A column with NaN for missing values and infinity for unreadable ones."""
        numbers = read_numbers(self.table, column)
        # Loggers store single precision, so -9999.9 may arrive as -9999.900391.
        for marker in (*MISSING_MARKERS, *markers, *self.table.source.missing):
            numbers[np.abs(numbers - marker) <= 1e-7 * abs(marker)] = np.nan
        numbers[np.abs(numbers) > 1e30] = np.inf
        return numbers


def read_recording(source: Source) -> Recording:
    table = read_table(source)
    station = recognise_station(table)
    if station is None:  # MIDC leaves its last columns unnamed
        _check_row_lengths(table)
    clock, time_columns = read_clock(table)
    return Recording(table, clock, station, time_columns)


def _check_row_lengths(table: Table) -> None:
    """An unquoted comma in a number shifts the cells after it, so a long row is not to be trusted."""
    expected = len(table.header) or max(
        len(row) - [*map(bool, reversed(row)), True].index(True) for row in table.rows[:20]
    )
    if table.delimiter is None or table.width <= expected:
        return
    for index, row in enumerate(table.rows):
        if any(cell and not is_text(cell) for cell in row[expected:]):
            raise table.error(
                f"more cells than the {expected} of the {'header' if table.header else 'first rows'}; "
                "is a name missing, or does a number hold the separator?",
                index,
            )
