"""Find the columns that tell the time, and which part of it each one tells."""

import re

import numpy as np

from gridhelm.arrays import Floats

from .cells import (
    DATE_WORDS,
    SECONDS_IN,
    is_counter,
    is_missing,
    is_number,
    names_time,
    plain,
    unit_in_cells,
    without_brackets,
    words,
)
from .numbers import read_numbers
from .table import SAMPLE_ROWS, FileTable
from .timestamps import DAY_S, Stamp, has_year, looks_like_time, split_stamp, zone_offset

# A column for each part. Besides those of CALENDAR, there are "date" (which may hold the time of day too),
# "clock" (a time of day) and "number" (a plain number of some unit).
Parts = dict[str, int]

# Each part's code in `time_format`, its range, and its names. The day on which summer time ends has 25 hours.
CALENDAR = {
    "year": ("%Y", 1900, 2200, "year|yr|yyyy|yy|jahr"),
    "month": ("%m", 1, 12, "month|mon?|mm|monat"),
    "day": ("%d", 1, 31, "day|dy|dd|tag"),
    "hour": ("%H", 0, 25, "(?:hour|hr|hh|he|stunde) ?(?:end|ending|beginning|of day|utc)?"),
    "minute": ("%M", 0, 60, "minute|mi|mn"),
    "second": ("%S", 0, DAY_S, "seconds?|sec|ss"),
    "doy": ("%j", 1, 366, "doy|jday|day of year|julian day"),
    "hhmm": ("%H%M", 0, 2400, "hhmm"),
}
# What a column is taken for, after that of another part, when nothing else tells.
_NEXT_PART = {
    "": "year", "year": "month", "month": "day", "day": "hour", "doy": "hour", "hour": "minute",
    "minute": "second", "date": "number",
}  # fmt: skip
SPREADSHEET_DAYS = (25_569, 80_000)  # days since 1900: 1970 to 2119
# Loggers' steps in s. As fractions of a day, none is within 2 % of a round number of milliseconds.
_USUAL_STEPS = np.array([60, 120, 300, 600, 900, 1200, 1800, 3600])
_SHORTEST_STEP = 5e-4  # as seconds, this would be 2 kHz
_VALUE_WORDS = {"ghi", "irradiance", "global", "poa", "pv", "load", "bus", "p", "factor", "w", "kw", "mw"}
_ADVICE = (
    "name the time's columns with --set *.time_column=A,B and, unless they are a date and a time, or year, "
    "month, day, hour and minute, their spelling, as in --set *.time_format='%Y %j %H%M'; "
    "or give the seconds between rows with --set *.interval=SECONDS"
)


def find_time(table: FileTable) -> Parts:
    """Empty if the rows are evenly spaced and have no time."""
    if table.time_column is not None:
        return {"date": table.time_column}
    # The first rows show the file's step, and the others its range.
    rows = range(len(table.rows))
    sample = table.part([*rows[:SAMPLE_ROWS], *rows[SAMPLE_ROWS :: len(rows) // 50 + 1]])
    roles = _roles(sample)
    if table.source.time_column:
        return _stated(sample, roles)
    if parts := _dated(sample, roles) or _undated(sample, roles):
        return parts
    return {} if table.source.interval else _unnamed(sample, roles)


def stated_unit(table: FileTable, column: int) -> float | None:
    """The seconds in a time column's unit, from the study, the cells or the header."""
    stated = f"{table.name(column)} {unit_in_cells(table.sample(column))}"
    units = [table.source.time_unit] if table.source.time_unit else words(stated)
    if "of" in units:  # "second of day", "time of day [s]"
        units = [unit for unit in units if unit != "day"]
    return next((SECONDS_IN[unit] for unit in reversed(units) if unit in SECONDS_IN), None)


def typical_stamp(table: FileTable, column: int) -> Stamp | None:
    """One cell, if the column holds dates or times of day."""
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    stamps = [cell for cell in cells if looks_like_time(cell)]
    stamp = split_stamp(stamps[0]) if 2 * len(stamps) > len(cells) else None
    # 20240101 may as well be a load in watts, and 4-5 the name of a line.
    if stamp and stamp.seconds is None and (stamps[0].isdigit() or not has_year(stamps[0])):
        counts_days = stamps[0].isdigit() and len(stamps) == len(cells) and len(set(stamps)) > 1
        is_named = names_time(table.name(column)) or "yyyymmdd" in table.name(column).lower()
        return stamp if is_named or counts_days else None
    return stamp


def _roles(table: FileTable) -> dict[int, str]:
    """The part that each column could tell."""
    roles: dict[int, str] = {}
    for column in range(table.width):
        if stamp := typical_stamp(table, column):
            roles[column] = "date" if stamp.date else "clock"
        elif part := _calendar_part(table, column, roles):
            roles[column] = part
        elif names_time(table.name(column)) and table.sample(column):
            roles[column] = _number_role(table, column)
    return roles


def _calendar_part(table: FileTable, column: int, roles: dict[int, str]) -> str | None:
    name, before = plain(without_brackets(table.name(column))), roles.get(column - 1)
    if before == "doy" and (zone_offset(name) is not None or name == "time"):
        return "hhmm"  # NREL names this column after its time zone
    cells = table.sample(column)
    is_padded = any(cell[0] == "0" for cell in cells)
    if names_time(name) and is_padded and all(re.fullmatch(r"[0-2]\d[0-5]\d", cell) for cell in cells):
        return "hhmm" if stated_unit(table, column) is None else None
    if before == "hour" and name in ("min", "mm"):  # elsewhere, a minimum or a month
        return "minute"
    for part, (_, lowest, highest, names) in CALENDAR.items():
        if re.fullmatch(names, name) and part not in roles.values():
            numbers = _numbers(table, column)
            return part if np.sum((numbers >= lowest) & (numbers <= highest)) > 0.9 * len(numbers) else None
    return None


def _numbers(table: FileTable, column: int) -> Floats:
    numbers = read_numbers(table, column)
    return numbers[np.isfinite(numbers)]


def _number_role(table: FileTable, column: int) -> str:
    """A spreadsheet's date without its format is a number of days, in the range of a day's seconds."""
    numbers, unit = _numbers(table, column), stated_unit(table, column)
    if not len(numbers) or not SPREADSHEET_DAYS[0] < numbers.min() <= numbers.max() < SPREADSHEET_DAYS[1]:
        return "number"
    steps = np.abs(np.diff(numbers))
    step = float(np.median(steps[steps > 0])) * DAY_S if steps.any() else DAY_S
    name = set(words(table.name(column)))
    named = name & {"date", "datum", "fecha"} or (name & DATE_WORDS and step < 0.05 * DAY_S)
    is_usual = step < _SHORTEST_STEP * DAY_S or np.isclose(step, _USUAL_STEPS, rtol=0.02).any()
    days = unit == DAY_S if unit else named or is_usual
    return "date" if days else "number"


def _first(roles: dict[int, str], needed: str, *others: str) -> Parts:
    """The first column for each of these parts, if there is one for `needed`."""
    first = {role: column for column, role in reversed(roles.items()) if role in (needed, *others)}
    return first if needed in first else {}


def _hours(roles: dict[int, str]) -> Parts:
    return _first(roles, "hhmm", "second") or _first(roles, "hour", "minute", "second")


def _dated(table: FileTable, roles: dict[int, str]) -> Parts:
    """A day, with what else tells the time of day."""
    counted = _first(roles, "number") or _first(roles, "minute", "second") or _first(roles, "second")
    in_day = _first(roles, "clock") or _hours(roles) or counted
    options = [
        {"date": column} | (in_day if _is_date_only(table, column) else {})
        for column, role in roles.items()
        if role == "date"
    ]
    day = _first(roles, "doy", "year") or _first(roles, "day", "month", "year")
    if day and (in_day or len(day) > 1):
        options.insert(0 if "year" in day else len(options), day | (_hours(roles) or in_day))
    # A query's start and stop are times too, but tell no row from the next.
    return max(options, key=lambda parts: len(set(table.joined(parts.values())[:SAMPLE_ROWS])), default={})


def _undated(table: FileTable, roles: dict[int, str]) -> Parts:
    """A time of day, or a plain number."""
    hours = _hours(roles)
    if parts := _first(roles, "clock") or (hours if hours.keys() - {"hour"} else {}):
        return parts
    named = [column for column in roles if names_time(table.name(column))]
    rising = [column for column in named if len(set(table.sample(column))) > 1]
    units_only = all(words(table.name(column))[0] in SECONDS_IN for column in rising)
    if len(rising) > 1 and units_only and table.source.interval is None:
        raise table.error(f"{table.names(rising)} may each be the time; {_ADVICE}")
    return {"number": (rising or named)[0]} if named else {}


def _is_date_only(table: FileTable, column: int) -> bool:
    """A workbook's date cells come with a time of midnight."""
    if typical_stamp(table, column) is None:
        return not (_numbers(table, column) % 1).any()
    return not any(stamp and stamp.seconds for stamp in map(split_stamp, table.cells(column)))


def _stated(table: FileTable, roles: dict[int, str]) -> Parts:
    """The parts of the key `time_column`: as `time_format` says, else by content, name or order."""
    wanted = table.source.time_column or []
    if isinstance(wanted, str):
        wanted = [wanted] if any(words(wanted) == words(name) for name in table.header) else wanted.split(",")
    columns = [table.find(name) for name in wanted]
    if pattern := table.source.time_format:
        part_of = {code: part for part, (code, *_) in CALENDAR.items()}
        codes = pattern.replace(",", " ").split()
        if len(set(codes) & part_of.keys()) == len(codes) == len(columns):
            return {part_of[code]: column for code, column in zip(codes, columns, strict=True)}
        return {f"text {column}": column for column in columns}
    if len(columns) > 1:
        return _in_order(table, roles, columns)
    role = roles.get(columns[0])
    if role == "clock":
        return _first(roles, "date") | {role: columns[0]}
    return {role if role in ("date", "hhmm") else _number_role(table, columns[0]): columns[0]}


def _in_order(table: FileTable, roles: dict[int, str], columns: list[int]) -> Parts:
    parts: Parts = {}
    role = ""
    for column in columns:
        own = roles.get(column)
        # Names such as d and h say a unit, which serves only for the time into a day.
        ends_a_day = column == columns[-1] and role in ("date", "day", "doy")
        if own == "number" and (not ends_a_day or stated_unit(table, column) == DAY_S):
            own = None
        role = own or _NEXT_PART.get(role, role)
        if parts.setdefault(role, column) != column:
            raise table.error(f"cannot tell which part of the time this is; {_ADVICE}", None, column)
    return parts


def _unnamed(table: FileTable, roles: dict[int, str]) -> Parts:
    """Take a first column that plainly is the time. Refuse to count rows while any other could be."""
    filled = [column for column in range(table.width) if table.sample(column)]
    if len(filled) < 2:
        return {}
    first, numbers = filled[0], _numbers(table, filled[0])
    rises = len(numbers) > 1 and _rising_share(numbers) >= 0.9
    # Irradiance also rises on a clear morning; a clock starts at zero or takes equal steps.
    is_clock = not table.is_named(first) and (
        (rises and bool(table.header or numbers[0] == 0)) or _takes_equal_steps(numbers, 0.85)
    )
    for column in filled[1:] if is_clock else filled:
        if column in roles or _holds_dates(table, column):
            raise table.error(f"may tell the time, in a way that is not known; {_ADVICE}", None, column)
        if not is_clock and _counts(table, column, rises and column == first):
            raise table.error(f"counts up or down, so it may be the time; {_ADVICE}", None, column)
    return {_number_role(table, first): first} if is_clock else {}


def _is_value_name(name: str) -> bool:
    return name.isdigit() or bool(_VALUE_WORDS & set(words(name)))


def _holds_dates(table: FileTable, column: int) -> bool:
    """Changing text with several figures in it, or years."""
    cells = set(table.sample(column))
    if all(re.fullmatch(r"(?:19|20)\d\d", cell) for cell in cells):
        return not _is_value_name(table.name(column))
    spelt = [cell for cell in cells if not is_number(cell) and len(re.findall(r"\d+", cell)) > 1]
    return len(cells) > 1 and 2 * len(spelt) > len(cells)


def _counts(table: FileTable, column: int, rises: bool) -> bool:
    name, numbers = table.name(column), _numbers(table, column)[:SAMPLE_ROWS]
    changes = np.diff(numbers)
    if _is_value_name(name) or (is_counter(name) and (changes == 1).all()):
        return False
    rises = rises or (len(changes) > 20 and _rising_share(numbers) > 0.95)
    levels = np.cumsum(changes[changes != 0])
    return rises or (len(levels) > 2 and _takes_equal_steps(levels, 0.7))


def _rising_share(numbers: Floats) -> float:
    return float(np.mean(np.diff(numbers) > 0))


def _takes_equal_steps(numbers: Floats, share: float) -> bool:
    steps = np.diff(numbers)
    usual = np.median(steps) if len(steps) else 0
    is_clear = usual > 0 or (usual < 0 and len(steps) > 3)
    return bool(is_clear and np.mean(np.isclose(steps, usual, rtol=0.01)) > share)
