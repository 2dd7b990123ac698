"""Find the columns that tell the time, and read them."""

import numpy as np
from numpy.typing import NDArray

from .cells import (
    DATE_WORDS,
    SECONDS_IN,
    is_counter,
    is_missing,
    is_number,
    names_time,
    quoted,
    without_brackets,
    words,
)
from .clock import Clock, local_clock
from .numbers import read_numbers
from .table import Table
from .timestamps import (
    DAY_S,
    Stamp,
    looks_like_time,
    midnight,
    order_in_header,
    possible_orders,
    split_stamp,
    zone_in_header,
    zone_offset,
)

_CALENDAR_NAMES = {
    "year": "year", "month": "month", "day": "day", "doy": "doy", "jday": "doy", "day of year": "doy",
    "hour": "hour", "minute": "minute", "min": "minute", "second": "second", "seconds": "second",
    "hhmm": "hhmm",
}  # fmt: skip
_VALUE_WORDS = {"ghi", "irradiance", "global", "poa", "pv", "load", "bus", "p", "factor", "w", "kw", "mw"}
_UNIX_YEARS = (6e8, 7e9)  # 1989 to 2191
_SPREADSHEET_YEARS = (25_569, 80_000)  # days since 1900: 1970 to 2119


def read_clock(table: Table) -> tuple[Clock, list[int]]:
    """The rows' times and the columns that they came from."""
    source = table.source
    calendar = _calendar_columns(table) if source.time_column is None else {}
    columns = list(calendar.values()) or _time_columns(table)
    if not columns:
        table.warn_of_skipped_lines()
        return Clock("seconds", np.arange(len(table.rows), dtype=np.float64) * (source.interval or 1.0)), []
    if source.interval is not None:
        raise table.error("tells the time, so the key `interval` does not apply; remove it", None, columns[0])
    _drop_rows_without_time(table, columns)
    if calendar:
        clock = _from_calendar(table, calendar)
    elif _holds_stamps(table, columns[0]):
        clock = _from_stamps(table, columns)
    else:
        clock = _from_numbers(table, columns[0])
    _check_order(table, clock)
    return clock, columns


def _calendar_columns(table: Table) -> dict[str, int]:
    """Columns such as Year, DOY and hhmm, if they make a whole date."""
    found: dict[str, int] = {}
    for column, name in enumerate(table.header):
        plain = " ".join(words(without_brackets(name)))
        if column - 1 == found.get("doy") and (zone_offset(plain) is not None or plain == "time"):
            plain = "hhmm"  # NREL names this column after its time zone
        if plain in _CALENDAR_NAMES and all(map(is_number, table.sample(column)[:3])):
            found.setdefault(_CALENDAR_NAMES[plain], column)
    dated = "year" in found and ("doy" in found or {"month", "day"} <= found.keys())
    return found if dated and ("hour" in found or "hhmm" in found) else {}


def _time_columns(table: Table) -> list[int]:
    """One column, or a date column and then a time column."""
    source = table.source
    stamps = {column: stamp for column in range(table.width) if (stamp := _holds_stamps(table, column))}
    named = [column for column, name in enumerate(table.header) if names_time(name) and table.sample(column)]
    dates = [column for column, stamp in stamps.items() if stamp.date]
    times = [column for column, stamp in stamps.items() if not stamp.date]
    if source.time_column is not None:
        chosen = table.find(source.time_column)
        return [*dates[:1], chosen] if chosen in times else [chosen]
    if dates:
        # A workbook's date cells come with a time of midnight.
        if not any(stamp and stamp.seconds for stamp in map(split_stamp, table.sample(dates[0]))):
            return [dates[0], *(times + [column for column in named if column not in stamps])[:1]]
        return dates[:1]
    if times:
        return times[:1]
    if named:
        rising = [column for column in named if len(set(table.sample(column))) > 1]
        if len(rising) > 1 and all(words(table.name(column))[0] in SECONDS_IN for column in rising):
            raise table.error(
                f"{table.names(rising)} may each be the time; "
                f"choose with {source.setting('time_column', 'NAME')}"
            )
        return (rising or named)[:1]
    filled = [column for column in range(table.width) if table.sample(column)]
    if len(filled) < 2 or source.interval is not None or not _counts_up(table, filled[0]):
        return []
    if not table.is_named(filled[0]) and (table.header or _runs_like_a_clock(table, filled[0])):
        return filled[:1]
    name = table.name(filled[0])
    if name.isdigit() or is_counter(name) or _VALUE_WORDS & set(words(name)):
        return []
    raise table.error(
        f"counts up, but its name does not say that it is the time; "
        f"use {source.setting('time_column', 'NAME')} "
        f"if it is, else give the seconds between rows with {source.setting('interval', '1')}",
        None,
        filled[0],
    )


def _holds_stamps(table: Table, column: int) -> Stamp | None:
    """A typical cell, if the column holds dates or times of day."""
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    stamps = [cell for cell in cells if looks_like_time(cell)]
    if 2 * len(stamps) <= len(cells):
        return None
    # 20240101 may as well be a load in watts.
    if stamps[0].isdigit() and len(stamps[0]) == 8 and not names_time(table.name(column)):
        return None
    return split_stamp(stamps[0])


def _counts_up(table: Table, column: int) -> bool:
    numbers = read_numbers(table, column)
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 0 and bool(np.mean(steps > 0) >= 0.9)


def _runs_like_a_clock(table: Table, column: int) -> bool:
    """Irradiance also rises on a clear morning; a clock starts at zero or takes equal steps."""
    numbers = read_numbers(table, column)
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool(numbers[0] == 0 or np.mean(np.isclose(steps, np.median(steps), rtol=0.01)) > 0.9)


def _drop_rows_without_time(table: Table, columns: list[int]) -> None:
    empty = {row for column in columns for row, cell in enumerate(table.cells(column)) if not cell}
    if empty:
        if 2 * len(empty) > len(table.rows) or len(table.rows) - len(empty) < 2:
            raise table.error("the time is missing here and in most rows", min(empty))
        table.warn(f"no time; {len(empty)} such row(s) ignored", min(empty))
        table.keep([row for row in range(len(table.rows)) if row not in empty])


def _refuse_first(table: Table, column: int, wrong: NDArray[np.bool_], cause: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(f"{quoted(table.rows[row][column])} {cause}", row, column)


def _header_offsets(table: Table, columns: list[int]) -> NDArray[np.float64]:
    zone = next(filter(None, (zone_in_header(table.name(column)) for column in columns)), "")
    offset = zone_offset(zone)
    return np.full(len(table.rows), np.nan if offset is None else float(offset))


def _from_calendar(table: Table, columns: dict[str, int]) -> Clock:
    ranges = {"year": (1900, 2200), "month": (1, 12), "day": (1, 31), "doy": (1, 366), "hour": (0, 24)}
    ranges |= {"minute": (0, 59), "second": (0, DAY_S), "hhmm": (0, 2400)}
    parts = {}
    for part, column in columns.items():
        parts[part] = numbers = read_numbers(table, column)
        lowest, highest = ranges[part]
        _refuse_first(table, column, ~((numbers >= lowest) & (numbers <= highest)), f"is no valid {part}")
    if "doy" in parts:
        unit, part, period = "Y", "doy", parts["year"] - 1970
    else:
        unit, part, period = "M", "day", (parts["year"] - 1970) * 12 + parts["month"] - 1
    periods = period.astype("int64").astype(f"datetime64[{unit}]")
    days = periods.astype("datetime64[D]") + (parts[part].astype("int64") - 1)
    _refuse_first(table, columns[part], days.astype(periods.dtype) != periods, f"is no valid {part}")
    if "hhmm" in parts:
        parts["hour"], parts["minute"] = np.divmod(parts["hhmm"], 100)
        _refuse_first(table, columns["hhmm"], parts["minute"] > 59, "is no valid hhmm")
    wall = days.astype("int64") * DAY_S + parts["hour"] * 3600
    wall += parts.get("minute", 0) * 60 + parts.get("second", 0) % 60
    return local_clock(table, wall, _header_offsets(table, list(columns.values())), None)


def _stamps(table: Table, column: int) -> list[Stamp]:
    stamps = [split_stamp(cell) for cell in table.cells(column)]
    _refuse_first(table, column, np.array([stamp is None for stamp in stamps]), "is not a date or a time")
    return [stamp for stamp in stamps if stamp]


def _from_stamps(table: Table, columns: list[int]) -> Clock:
    first, last = columns[0], columns[-1]
    dates = times = _stamps(table, first)
    if first != last and not _holds_stamps(table, last):
        wall = _plain_seconds(table, last)
    else:
        times = dates if first == last else _stamps(table, last)
        wall = np.array([stamp.seconds or 0.0 for stamp in times])
    offsets = _offsets(table, columns, times)
    if not any(stamp.date for stamp in dates):
        # A step back that is a short step forward on the dial is midnight.
        wall[1:] += DAY_S * np.cumsum(np.diff(wall) < -0.75 * DAY_S)
        if np.isnan(offsets).any():
            return Clock("time of day", wall)
        return Clock("time of day", wall - offsets, offsets)

    distinct = dict.fromkeys(stamp.date or "" for stamp in dates)
    order = table.source.date_order or order_in_header(table.name(first))
    if order is None:
        order, *others = possible_orders(distinct)
        if others:
            doubtful = next(text for text in distinct if midnight(text, "DMY") != midnight(text, "MDY"))
            raise table.error(
                f"the date {quoted(doubtful)} is ambiguous; "
                f"say what comes first with {table.source.setting('date_order', 'DMY')} or =MDY",
                [stamp.date for stamp in dates].index(doubtful),
            )
    day_of = {text: midnight(text, order) for text in distinct}
    days = np.array([day_of[stamp.date or ""] for stamp in dates], dtype=float)
    _refuse_first(table, first, np.isnan(days), "has no valid date")
    shown = any(midnight(text, "DMY") != midnight(text, "MDY") for text in distinct)
    return local_clock(table, days + wall, offsets, order if shown else None)


def _offsets(table: Table, columns: list[int], stamps: list[Stamp]) -> NDArray[np.float64]:
    offset_of = {zone: zone_offset(zone or "") for zone in {stamp.zone for stamp in stamps}}
    offsets = np.array([offset_of[stamp.zone] for stamp in stamps], dtype=float)
    if table.source.time_zone is None:
        _refuse_first(
            table,
            columns[-1],
            np.isnan(offsets) & np.array([stamp.zone is not None for stamp in stamps]),
            f"has an unknown or ambiguous time zone; "
            f"name it with {table.source.setting('time_zone', 'ZONE')}",
        )
    return np.where(np.isnan(offsets), _header_offsets(table, columns), offsets)


def _stated_unit(table: Table, column: int) -> float | None:
    units = [table.source.time_unit] if table.source.time_unit else words(table.name(column))
    if "of" in units:  # "second of day", "time of day [s]"
        units = [unit for unit in units if unit != "day"]
    return next((SECONDS_IN[unit] for unit in reversed(units) if unit in SECONDS_IN), None)


def _plain_seconds(table: Table, column: int) -> NDArray[np.float64]:
    numbers = read_numbers(table, column)
    _refuse_first(table, column, ~(np.abs(numbers) < 1e19), "is not a plain number, a date or a time")
    return numbers * (_stated_unit(table, column) or 1.0)


def _from_numbers(table: Table, column: int) -> Clock:
    seconds = _plain_seconds(table, column)
    unit = _stated_unit(table, column)

    def within(limits: tuple[float, float], values: NDArray[np.float64]) -> bool:
        return bool(limits[0] < values.min() and values.max() < limits[1])

    for ticks in (1.0,) if unit else (1.0, 1e3, 1e6, 1e9):
        if within(_UNIX_YEARS, seconds / ticks):
            return local_clock(table, seconds / ticks, np.zeros(len(seconds)), None)
    # A spreadsheet's date without its format is a number of days.
    dated = unit is None and DATE_WORDS & set(words(table.name(column)))
    if dated and within(_SPREADSHEET_YEARS, seconds) and np.median(np.diff(seconds)) < 0.05:
        wall = np.round((seconds - _SPREADSHEET_YEARS[0]) * DAY_S, 2)
        return local_clock(table, wall, _header_offsets(table, [column]), None)
    _refuse_first(table, column, np.abs(seconds) > _UNIX_YEARS[1], "is too large for a time")
    return Clock("seconds", seconds)


def _check_order(table: Table, clock: Clock) -> None:
    steps = np.diff(clock.seconds)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0))
        fix = "sort the rows by time"
        if clock.kind == "timestamp" and clock.offsets is None and 1800 <= -steps[row] <= 3600:
            fix = f"if summer time ends here, name the zone with {table.source.setting('time_zone', 'ZONE')}"
        before, after = (clock.show(moment) for moment in clock.seconds[row : row + 2])
        raise table.error(f"time runs backwards, from {before} to {after}; {fix}", row + 1)
    if not (steps > 0).any():
        raise table.error("all rows have the same time; were the seconds lost when the file was saved?")
