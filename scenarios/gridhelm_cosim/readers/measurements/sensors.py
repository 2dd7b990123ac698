"""Split a table that has one row for each sensor and time into one table for each sensor."""

import re
from collections import defaultdict

from .cells import is_counter, is_missing, is_number, is_value, names_time, plain
from .table import FileTable

# The patterns match a name's words, joined by spaces.
_SENSOR = re.compile(
    r"(?:sensor|entity|field|measurement|metric|variable|parameter|quantity|signal|channel|tag|series|device"
    r"|station|stations|site|meter|bus|node|name|id)(?: ?(?:id|name|no|nr|number))?"
)
_VALUE = re.compile(r"value|val|state|reading|wert")
_UNIT = re.compile(r"units?|uom|unit of measure(?:ment)?|einheit")
_MOST_SENSORS = 20_000


def split_by_sensor(table: FileTable, time_columns: list[int]) -> list[FileTable]:
    """A sensor's columns are named after it, as in `east (ghi)`."""
    spelt = [plain(table.name(column)) for column in range(table.width)]
    keys = _sensor_columns(table, time_columns, spelt) if table.format is None else []
    rows_of = defaultdict(list)
    for row, sensor in enumerate(table.joined(keys) if keys else ()):
        rows_of[sensor].append(row)
    if len(rows_of) > _MOST_SENSORS:
        raise table.error(f"names more than {_MOST_SENSORS:,} sensors", None, keys[0])
    parts = [table.part(rows) for rows in rows_of.values()] or [table]
    for part in parts:
        for name, cell in zip(spelt, part.rows[0], strict=True):
            if _UNIT.fullmatch(name):
                part.units = dict.fromkeys(range(table.width), cell)
        if keys:
            part.header = _header(part, keys, time_columns, spelt)
    return parts


def _header(part: FileTable, keys: list[int], time_columns: list[int], spelt: list[str]) -> list[str]:
    row = part.rows[0]
    sensor = " ".join(f"{part.name(key)} {row[key]}" if is_number(row[key]) else row[key] for key in keys)
    header = []
    for column, name in enumerate(map(part.name, range(part.width))):
        if column in keys or (part.header and not part.is_named(column)):
            header.append("id")  # which is never taken for a measurement
        elif column in time_columns or is_counter(name) or names_time(name):
            header.append(name)
        else:
            header.append(sensor if _VALUE.fullmatch(spelt[column]) else f"{sensor} ({name})")
    return header


def _sensor_columns(table: FileTable, time_columns: list[int], spelt: list[str]) -> list[int]:
    """The columns named as sensors' names, and one of text that tells apart rows of the same time."""
    if table.source.sensor_column is not None:
        return [table.find(table.source.sensor_column)]
    rows = len(table.rows)
    named: list[int] = []
    others: list[int] = []
    for column in sorted(set(range(table.width)) - set(time_columns)):
        sample = table.sample(column)
        is_label = bool(sample) and not any(is_value(cell) or is_missing(cell) for cell in sample)
        is_whole = all(cell.isdigit() or not is_number(cell) for cell in sample)
        is_named = is_whole and _SENSOR.fullmatch(spelt[column])
        if (is_label or is_named) and 1 < len(set(table.cells(column))) <= rows / 2:
            (named if is_named and is_label else others).append(column)
    keys = time_columns + named
    if not (others and time_columns) or len(set(table.joined(keys))) > 0.75 * rows:
        return named
    return named + [column for column in others if len(set(table.joined([*keys, column]))) > 0.95 * rows][:1]
