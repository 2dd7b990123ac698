"""Read the rows' times from the columns that tell them."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from gridhelm.arrays import Floats

from .cells import quoted
from .clock import Clock, dated_clock
from .numbers import read_numbers
from .table import FileTable
from .time_columns import CALENDAR, SPREADSHEET_DAYS, Parts, stated_unit, typical_stamp
from .timestamps import (
    DAY_S,
    YEARLESS,
    Stamp,
    has_year,
    midnight,
    order_in_header,
    possible_orders,
    split_stamp,
    zone_in_header,
    zone_offset,
)

_UNIX_YEARS = (6e8, 7e9)  # 1989 to 2191
_SECONDS_IN = {"hour": 3600, "minute": 60}
_OR_FORMAT = "; to say how the time is written, use --set *.time_format=PATTERN"


def read_clock(table: FileTable, parts: Parts) -> Clock:
    """Leaves in `table` the rows that have a time, oldest first. Among them, time may still step back."""
    _drop_rows_without_time(table, list(parts.values()))
    reader = _Reader(table, parts)
    seconds = reader.read()
    rows = table.sound_rows()
    steps = np.diff(seconds[rows])
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows = rows[::-1]
    table.keep(rows)
    seconds, offsets = seconds[rows], reader.offsets[rows]
    if reader.kind == "timestamp":
        clock = replace(dated_clock(table, seconds, offsets, reader.has_year), date_order=reader.date_order)
        table.keep(rows := table.sound_rows())
        return clock.of_rows(rows)
    if reader.kind == "seconds":
        return Clock("seconds", seconds)
    # A step back that is a short step forward on the dial is midnight.
    seconds[1:] += DAY_S * np.cumsum(np.diff(seconds) < -0.75 * DAY_S)
    if np.isnan(offsets).any():
        return Clock("time of day", seconds)
    return Clock("time of day", seconds - offsets, offsets)


def _drop_rows_without_time(table: FileTable, columns: list[int]) -> None:
    empty = {row for column in columns for row, cell in enumerate(table.cells(column)) if not cell}
    if empty:
        if 2 * len(empty) > len(table.rows) or len(table.rows) - len(empty) < 2:
            raise table.error("the time is missing here and in most rows", min(empty))
        table.warn(f"no time; {len(empty)} such row(s) ignored", min(empty))
        table.keep([row for row in range(len(table.rows)) if row not in empty])


class _Reader:
    """Adds up the parts of the time as the rows write it, and notes what kind of clock they make."""

    def __init__(self, table: FileTable, parts: Parts) -> None:
        self.table, self.parts = table, parts
        self.kind, self.has_year = "time of day", True
        self.date_order: str | None = None
        zone = next(filter(None, (zone_in_header(table.name(column)) for column in parts.values())), "")
        self.offsets = np.full(len(table.rows), zone_offset(zone), dtype=float)
        if zone and zone_offset(zone) is None:  # one with summer time
            table.zone = zone

    def read(self) -> Floats:
        parts = self.parts
        if self.table.source.time_format and not parts.keys() <= CALENDAR.keys():
            return self._formatted(self.table.source.time_format)
        if parts.keys() == {"number"} and self.table.source.time_unit != "hhmm":
            return self._elapsed(parts["number"])
        numbers = {part: self._calendar_part(part, parts[part]) for part in parts if part in CALENDAR}
        days = self._dates(parts["date"]) if "date" in parts else self._calendar_days(numbers)
        seconds = days + sum(numbers.get(part, 0) * size for part, size in _SECONDS_IN.items())
        second = numbers.get("second", 0)  # of the minute, or of the day
        seconds += second % 60 if numbers.keys() & {"minute", "hhmm"} else second
        if "hhmm" in parts:
            seconds += self._hhmm(parts["hhmm"])
        if "clock" in parts:
            seconds += [stamp.seconds or 0.0 for stamp in self._stamps(parts["clock"])]
        if "number" in parts:
            seconds += self._into_day(parts["number"], days)
        return seconds

    def _numbers(self, column: int, lowest: float, highest: float, cause: str) -> Floats:
        numbers = read_numbers(self.table, column)
        valid = (numbers >= lowest) & (numbers <= highest)
        self.table.spoil(~valid, cause, column)
        return np.where(valid, numbers, numbers[np.argmax(valid)])

    def _calendar_part(self, part: str, column: int) -> Floats:
        return self._numbers(column, *CALENDAR[part][1:3], f"is no valid {part}{_OR_FORMAT}")

    def _hhmm(self, column: int) -> Floats:
        hours, minutes = np.divmod(self._calendar_part("hhmm", column), 100)
        self.table.spoil(minutes > 59, "is no valid hhmm", column)
        return hours * 3600 + minutes * 60

    def _calendar_days(self, numbers: dict[str, Floats]) -> Floats:
        if "doy" not in numbers and not {"month", "day"} <= numbers.keys():
            return numbers.get("day", np.zeros(len(self.table.rows))) * DAY_S
        self.kind, self.has_year = "timestamp", "year" in numbers
        if "doy" in numbers:  # without a year, day 60 is 1 March
            part, unit = "doy", "Y"
            period = numbers.get("year", YEARLESS + 1 - (numbers["doy"].max() > 365)) - 1970
        else:
            part, unit = "day", "M"
            period = (numbers.get("year", YEARLESS) - 1970) * 12 + numbers["month"] - 1
        periods = np.broadcast_to(period, len(self.table.rows)).astype("int64").astype(f"datetime64[{unit}]")
        days = periods.astype("datetime64[D]") + (numbers[part].astype("int64") - 1)
        self.table.spoil(days.astype(periods.dtype) != periods, f"is no valid {part}", self.parts[part])
        return (days.astype("int64") + numbers[part] % 1 * (len(self.parts) <= 2)) * DAY_S

    def _stamps(self, column: int) -> list[Stamp]:
        table, cells = self.table, self.table.cells(column)
        # The ends of ranges such as 12:00-12:15 look like time zones, but keep changing.
        if len({stamp.zone for stamp in map(split_stamp, cells[:50] + table.sample(column)) if stamp}) > 3:
            cells = [" - ".join(cell.rsplit("-", 1)) for cell in cells]
        found = [split_stamp(cell) for cell in cells]
        table.spoil(np.array([not stamp for stamp in found]), f"is not a date or a time{_OR_FORMAT}", column)
        stamps = [stamp or Stamp(None, None, None) for stamp in found]
        offset_of = {zone: zone_offset(zone or "") for zone in {stamp.zone for stamp in stamps}}
        offsets = np.array([offset_of[stamp.zone] for stamp in stamps], dtype=float)
        if table.source.time_zone is None:
            unknown = np.isnan(offsets) & np.array([stamp.zone is not None for stamp in stamps])
            cause = "has an unknown or ambiguous time zone; name it with --set *.time_zone=ZONE"
            table.spoil(unknown, cause, column)
        self.offsets = np.where(np.isnan(offsets), self.offsets, offsets)
        return stamps

    def _dates(self, column: int) -> Floats:
        table, self.kind = self.table, "timestamp"
        if typical_stamp(table, column) is None:
            days = self._numbers(column, *SPREADSHEET_DAYS, "is not a spreadsheet's day number")
            seconds = (days - SPREADSHEET_DAYS[0]) * DAY_S
            # Day numbers are cut to a few decimals, which slow rows do not need.
            return np.round(seconds, 0 if np.median(np.abs(np.diff(seconds))) > 5 else 2)
        stamps = self._stamps(column)
        dates = [stamp.date or "" for stamp in stamps]
        distinct = dict.fromkeys(filter(None, dates))
        doubtful = [text for text in distinct if midnight(text, "DMY") != midnight(text, "MDY")]
        order = table.source.date_order or order_in_header(table.name(column))
        if order is None:
            order, *others = possible_orders(distinct)
            if others:
                cause = "is ambiguous; say what comes first with --set *.date_order=DMY or =MDY"
                raise table.error(f"the date {quoted(doubtful[0])} {cause}", dates.index(doubtful[0]))
        self.date_order, self.has_year = order if doubtful else None, any(map(has_year, distinct))
        day_of = {text: midnight(text, order) for text in distinct if has_year(text) == self.has_year}
        days = np.array([day_of.get(text) for text in dates], dtype=float)
        table.spoil(np.isnan(days), f"has no valid date{_OR_FORMAT}", column)
        return days + ([stamp.seconds or 0.0 for stamp in stamps] if len(self.parts) == 1 else 0)

    def _into_day(self, column: int, days: Floats) -> Floats:
        """A plain number beside a date."""
        table, unit = self.table, stated_unit(self.table, column)
        if table.source.time_unit == "hhmm":
            return self._hhmm(column)
        numbers = self._numbers(column, 0, 1e9, "is not a plain number, a date or a time")
        if unit is None and numbers.max() < 1:  # a spreadsheet's time without its format
            return np.round(numbers * DAY_S)
        if unit is None and numbers.max() <= 2400:
            cause = "may count hours, minutes or seconds; say which: --set *.time_unit=h, =min, =s or =hhmm"
            if np.nanmax(days) > np.nanmin(days):
                raise table.error(cause, None, column)
            table.warn(f"read as seconds, but {cause}", None, column)
        return numbers * (unit or 1.0)

    def _elapsed(self, column: int) -> Floats:
        """A plain number alone: Unix time, or time since some start."""
        table, unit = self.table, stated_unit(self.table, column)
        cause = f"is not a plain number, a date or a time{_OR_FORMAT}"
        seconds = self._numbers(column, -1e19, 1e19, cause) * (unit or 1.0)
        typical = np.median(seconds)
        self.kind = "seconds"
        for ticks in (1.0,) if unit else (1.0, 1e3, 1e6, 1e9):
            if _UNIX_YEARS[0] < typical / ticks < _UNIX_YEARS[1]:
                self.kind, seconds, self.offsets[:] = "timestamp", seconds / ticks, 0
        table.spoil(np.abs(seconds) > _UNIX_YEARS[1], "is too large for a time", column)
        early, last = seconds.min() <= 100, seconds.max()
        doubts = {
            "h": early and 23 <= last <= 24 and seconds.min() <= 1,
            "hhmm": early and 2300 <= last <= 2400 and (seconds % 100 < 60).all(),
            "d": SPREADSHEET_DAYS[0] < typical < SPREADSHEET_DAYS[1] and (seconds % 1).any(),
        }
        for other in filter(doubts.__getitem__, () if unit else doubts):
            advice = f"if so, use --set *.time_unit={other}"
            table.warn(f"read as seconds, but may be in {other!r}; {advice}", None, column)
        return seconds

    def _formatted(self, pattern: str) -> Floats:
        """The cells, joined by spaces, as strptime reads them."""
        self.has_year = bool(re.search("%[Yycx]", pattern))
        self.kind = "timestamp" if re.search("%[djcx]", pattern) else "time of day"
        year, code = ("", "") if self.has_year else (f"{YEARLESS + ('%j' in pattern)} ", "%Y ")
        seconds = np.full(len(self.table.rows), np.nan)
        for row, text in enumerate(self.table.joined(self.parts.values())):
            try:
                moment = datetime.strptime(year + text, code + pattern)
            except (ValueError, re.error):
                continue
            if 1900 <= moment.year <= 2200:
                seconds[row] = moment.replace(tzinfo=UTC).timestamp()
            if (offset := moment.utcoffset()) is not None:
                self.offsets[row] = offset.total_seconds()
        self.table.spoil(np.isnan(seconds), f"the time does not fit the time_format {quoted(pattern)}")
        return seconds
