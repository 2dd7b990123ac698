"""A measurement file as channels: what the irradiance and load readers choose from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...support.errors import InputError
from .cells import is_counter, is_missing, is_number, listed, names_time
from .clock import Clock
from .numbers import read_numbers
from .opening import open_table
from .sensors import split_by_sensor
from .source import Source
from .table import Table, find_name
from .time_columns import Parts, find_time
from .times import read_clock

MISSING_MARKERS = (
    -999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999,
)  # fmt: skip


class Recording:
    """A table with its rows sorted by time."""

    def __init__(self, table: Table, parts: Parts) -> None:
        self.table, self.parts = table, parts
        clock = self._evenly_spaced() if table.source.interval or not parts else read_clock(table, parts)
        self.beginning = float(clock.seconds[0])
        self.position = np.argsort(clock.seconds, kind="stable")  # of each row, before the sorting
        self.clock = clock.of_rows(self.position)
        table.keep(self.position)
        if not len(self.clock.steps):
            raise table.error(f"all rows have the same time; {table.source.spacing_advice()}")

    def _evenly_spaced(self) -> Clock:
        """Rows are `interval` apart. Their own time, where it can be read, says only when they begin."""
        table = self.table
        elapsed = np.arange(len(table.rows), dtype=np.float64) * (table.source.interval or 1.0)
        if not self.parts:
            table.warn_of_skipped_lines()
            return Clock("seconds", elapsed)
        with suppress(InputError):
            trial = replace(table, warnings=[], faults={})
            own = read_clock(trial, self.parts)
            if trial.lines[0] > trial.lines[-1]:
                table.keep(range(len(table.rows))[::-1])
            if own.kind != "seconds" and trial.lines[0] == table.lines[0] and elapsed[-1] < 1e9:
                first = own.of_rows(np.zeros(len(elapsed), dtype=np.intp))
                return replace(first, seconds=first.seconds + elapsed)
        return Clock("seconds", elapsed)


@dataclass(frozen=True)
class Sensor:
    """A table whose time is read only if one of its channels is used."""

    table: Table
    parts: Parts

    @cached_property
    def recording(self) -> Recording:
        return Recording(self.table, self.parts)


class Channel:
    """One quantity over time."""

    def __init__(self, sensor: Sensor, column: int) -> None:
        self._sensor, self.column, self.table = sensor, column, sensor.table
        self.name, self.is_named = self.table.name(column), self.table.is_named(column)
        self.is_time = column in sensor.parts.values()

    @property
    def recording(self) -> Recording:
        return self._sensor.recording

    @property
    def could_be_measured(self) -> bool:
        cells = self.table.sample(self.column)
        if self.is_time or names_time(self.name) or is_counter(self.name):
            return False
        if not self.is_named and (not cells or (self.table.header and self.column == 0)):
            return False
        # A column with no readings stays, or its neighbours would move to other arrays.
        return any(map(is_number, cells)) or all(map(is_missing, cells))

    def readings(self, markers: Sequence[float] = ()) -> NDArray[np.float64]:
        """In the order of time, with NaN for missing values and infinity for unreadable ones."""
        table = self.recording.table
        numbers = read_numbers(table, self.column)
        for marker in (*MISSING_MARKERS, *markers, *table.source.missing):
            if isinstance(marker, str):
                numbers[[cell.casefold() == marker.casefold() for cell in table.cells(self.column)]] = np.nan
            else:  # loggers store single precision, so -9999.9 may arrive as -9999.900391
                numbers[np.abs(numbers - marker) <= 1e-7 * abs(marker)] = np.nan
        numbers[np.abs(numbers) > 1e30] = np.inf
        return numbers

    def error(self, cause: str, row: int | None = None) -> InputError:
        return self.table.error(cause, row, self.column)

    def warn(self, cause: str, row: int | None = None) -> None:
        self.table.warn(cause, row, self.column)


def names(channels: Sequence[Channel]) -> str:
    return listed([channel.name for channel in channels])


def read_channels(source: Source) -> tuple[list[Channel], bool]:
    """The channels that the user or the format has chosen and True, or else all that could be meant."""
    table = open_table(source)
    parts = find_time(table)
    sensors = [Sensor(part, parts) for part in split_by_sensor(table, list(parts.values()))]
    channels = [Channel(sensor, column) for sensor in sensors for column in range(table.width)]
    if len(sensors) > 1:
        channels = [channel for channel in channels if channel.could_be_measured]
    if source.columns:
        known = [channel.name for channel in channels]
        chosen = [channels[find_name(table, known, name)] for name in source.columns]
        for channel in chosen:
            if channel.is_time and not source.interval:
                raise channel.error(f"holds the time, not values; or else, {source.spacing_advice()}")
        return chosen, True
    if table.preferred:
        return [channels[column] for column in table.preferred], True
    if offered := [channel for channel in channels if channel.could_be_measured]:
        return offered, False
    raise table.error("has no column of numbers besides the time")
