"""A measurement file as channels: what the irradiance and load readers choose from."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gridhelm.arrays import Floats

from ...support.errors import InputError
from .cells import is_counter, is_missing, is_number, listed, names_time, unit_in_cells
from .clock import Clock
from .formats import open_table
from .numbers import read_numbers
from .sensors import split_by_sensor
from .source import FileSource
from .table import SPACING_ADVICE, FileTable
from .time_columns import Parts, find_time
from .times import read_clock

MISSING_MARKERS = (
    -999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999,
)  # fmt: skip


class Recording:
    """A table with its rows sorted by time."""

    def __init__(self, table: FileTable, parts: Parts) -> None:
        self.table, self.parts = table, parts
        clock = self._evenly_spaced() if table.source.interval or not parts else read_clock(table, parts)
        self.beginning = float(clock.seconds[0])
        self.position = np.argsort(clock.seconds, kind="stable")  # of each row, before the sorting
        self.clock = clock.of_rows(self.position)
        table.keep(self.position)
        if not len(self.clock.steps):
            raise table.error(f"all rows have the same time; {SPACING_ADVICE}")

    def _evenly_spaced(self) -> Clock:
        """Rows are `interval` apart. Their own time, where it can be read, says only when they begin."""
        table = self.table
        elapsed = np.arange(len(table.rows), dtype=np.float64) * (table.source.interval or 1.0)
        if not self.parts:
            if np.ptp(steps := np.diff(table.lines)):  # an empty line may have been a sample
                cause = "the empty line after this one is not counted as a sample"
                table.warn(f"{cause}; write NaN for a missing value", int(np.argmax(steps)))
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


class Channel:
    """One quantity over time. A sensor's time is read only if one of its channels is used."""

    def __init__(
        self, table: FileTable, column: int, parts: Parts, recorded: Callable[[], Recording]
    ) -> None:
        self.table, self.column, self._recorded = table, column, recorded
        self.name, self.is_named = table.name(column), table.is_named(column)
        self.is_time = column in parts.values()
        cells = table.sample(column)
        is_index = not self.is_named and (not cells or (table.header and column == 0))
        is_other = is_index or self.is_time or names_time(self.name) or is_counter(self.name)
        # A column with no readings stays, or its neighbours would move to other arrays.
        self.could_be_measured = not is_other and (any(map(is_number, cells)) or all(map(is_missing, cells)))

    @property
    def recording(self) -> Recording:
        return self._recorded()

    @property
    def unit_beside(self) -> str:
        """A unit that is written in the cells, or given for the column."""
        return unit_in_cells(self.table.sample(self.column)) or self.table.units.get(self.column, "")

    def readings(self, markers: Sequence[float] = ()) -> Floats:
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

    def unit(self, stated: str | None) -> str | None:
        """The key `unit` wins over the one that the file states."""
        if stated and self.table.source.unit not in (None, stated):
            self.warn(f"read in {self.table.source.unit}, as the key `unit` says, not in the header's unit")
        return self.table.source.unit or stated

    def period_of_energy(self, unit: str, values: Floats) -> float:
        """The seconds over which each of `values`, which are energies in `unit`, was summed."""
        source, clock = self.table.source, self.recording.clock
        is_steady = self.recording.parts and len(clock.steps) > 1 and clock.is_steady(0.02)
        if source.interval is None and not is_steady:
            raise self.error(
                f"{unit} is a unit of energy, not one of active power, and the rows show no steady period; "
                "give the seconds over which each was summed with --set *.interval=SECONDS"
            )
        rises = np.diff(values[np.isfinite(values)])
        if source.unit is None and rises.any() and (rises >= 0).all():
            raise self.error(
                f"the {unit} never fall, as on a meter's dial; save their differences, or, if each is the "
                f"energy of one period, confirm it with --set *.unit={unit}"
            )
        return clock.step

    def error(self, cause: str, row: int | None = None) -> InputError:
        return self.table.error(cause, row, self.column)

    def warn(self, cause: str, row: int | None = None) -> None:
        self.table.warn(cause, row, self.column)


def names(channels: Sequence[Channel]) -> str:
    return listed(channel.name for channel in channels)


def read_channels(source: FileSource) -> tuple[list[Channel], bool]:
    """The channels that the user or the format has chosen and True, or else all that could be meant."""
    table = open_table(source)
    parts = find_time(table)
    sensors, channels = split_by_sensor(table, list(parts.values())), []
    for sensor in sensors:
        recorded = cache(partial(Recording, sensor, parts))
        channels += [Channel(sensor, column, parts, recorded) for column in range(table.width)]
    if len(sensors) > 1:
        channels = [channel for channel in channels if channel.could_be_measured]
    if source.columns:
        known = [channel.name for channel in channels]
        chosen = [channels[table.find(name, known)] for name in source.columns]
        for channel in chosen:
            if channel.is_time and not source.interval:
                raise channel.error(f"holds the time, not values; or else, {SPACING_ADVICE}")
        return chosen, True
    if table.preferred:
        return [channels[column] for column in table.preferred], True
    if offered := [channel for channel in channels if channel.could_be_measured]:
        return offered, False
    raise table.error("has no column of numbers besides the time")
