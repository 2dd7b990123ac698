"""Irradiance for the PV arrays: which columns, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .cells import quoted, without_brackets, words
from .recording import Recording, read_recording
from .source import IrradianceSource, Profile
from .window import Window, find_window

# Cloud edges lift irradiance to about 1900 W/m²; a thermopile reads down to about -30 W/m² at night.
_HIGHEST_W_M2 = 2000.0
_LOWEST_W_M2 = -50.0
_HIGHEST_KW_M2 = _HIGHEST_W_M2 / 1000
# These could be loads, but never irradiance.
_MISSING_MARKERS = (-99, -99.9, -99.99, 6999, 7999, 9999, 9999.9, 99999)

# The patterns match a name's words, joined by spaces.
_UNIT = re.compile(r"\b(k?)w ?(?:per )?(?:m 2|sqm|qm)\b")
_OTHER_UNIT = re.compile(r"\b(?:[km]?whr?|[km][jw]|j c?m 2|lux|lx|btu|degc?|m s|mbar|hpa|mv|vdc)\b|%")
_GLOBAL = re.compile(r"\b(?:ghi|global\w*|dw solar)\b")
_IRRADIANCE = re.compile(r"\b(?:irr\w*|poa|gti|\w*strahlung|radiation|insolation)\b")
_OTHER_QUANTITY = re.compile(
    r"\b(?:dni|dhi|direct|diffuse|temp\w*|tamb|wind\w*|humidity|rh|pressure|flag|qc|quality|status|stdev|std"
    r"|accumulated|clear ?sky|zenith|azimuth|albedo|load|power|voltage|current)\b"
)


def read_irradiance(source: IrradianceSource, arrays: Sequence[int], duration: float) -> Profile:
    """Irradiance in W/m² over `duration` seconds for the arrays, given by their bus numbers."""
    recording = read_recording(source)
    table = recording.table
    if not arrays:
        raise table.error("the study has no PV array for this irradiance")
    assigned = _assign_columns(recording, arrays)
    columns = list(dict.fromkeys(assigned))
    window = find_window(recording, duration)
    series = [_read_column(window, source, column) for column in columns]

    if len(columns) == 1:
        use = f"{table.names(columns)} for {'the array' if len(arrays) == 1 else 'all arrays'}"
    elif len(columns) < len(arrays):
        use = f"{table.names(columns)}, reused in turn for the {len(arrays)} arrays"
    else:
        pairs = [
            f"{quoted(table.name(column))} at bus {bus}" for column, bus in zip(assigned, arrays, strict=True)
        ]
        use = ", ".join(pairs[:20]) + (f" and {len(pairs) - 20} more" if len(pairs) > 20 else "")
    if any((source.unit or _header_unit(table.name(column))) == "kW/m2" for column in columns):
        use += ", converted from kW/m²"
    return window.profile(series, [columns.index(column) for column in assigned], use)


def _assign_columns(recording: Recording, arrays: Sequence[int]) -> list[int]:
    """The file's column for each array."""
    table = recording.table
    if columns := recording.chosen_columns():
        if len(columns) > len(arrays):
            raise table.error(f"--columns names {len(columns)} columns for {len(arrays)} PV array(s)")
    elif recording.station and recording.station.horizontal:
        columns = recording.station.horizontal
    else:
        offered = recording.value_columns()
        columns = [] if recording.station else _likely_columns(recording, offered)
        buses = [_bus(table.name(column)) if table.is_named(column) else None for column in columns]
        if set(buses) == set(arrays) and len(set(buses)) == len(buses):
            return [columns[buses.index(bus)] for bus in arrays]
        if None not in buses and len({re.sub(r"\d+", "", table.name(column)) for column in columns}) == 1:
            # ghi_1, ghi_2, ... carry their own order.
            columns = [column for _, column in sorted(zip(buses, columns, strict=True))]
        if not 0 < len(columns) <= len(arrays):
            raise table.error(
                f"cannot tell which of {table.names(columns or offered)} to use for {len(arrays)} "
                "PV array(s); choose with --columns A,B"
            )
    return [columns[index % len(columns)] for index in range(len(arrays))]


def _likely_columns(recording: Recording, offered: list[int]) -> list[int]:
    names = {column: " ".join(words(recording.table.name(column))) for column in offered}
    possible = [
        column
        for column, name in names.items()
        if not _OTHER_QUANTITY.search(name) and not _has_other_unit(recording.table.name(column))
    ]
    for pattern in (_GLOBAL, _IRRADIANCE, _UNIT):
        if found := [column for column in possible if pattern.search(names[column])]:
            return found
    # With a unit or a scale, the user has said that the only column is the right one.
    source = recording.table.source
    return (
        offered
        if len(offered) == 1 and {"unit", "scale"} & source.model_dump(exclude_none=True).keys()
        else possible
    )


def _bus(name: str) -> int | None:
    numbers = re.findall(r"\d+", _UNIT.sub("", " ".join(words(without_brackets(name)))))
    return int(numbers[0]) if len(numbers) == 1 and len(numbers[0]) < 19 else None


def _header_unit(name: str) -> str | None:
    match = _UNIT.search(" ".join(words(name)))
    return f"{match[1]}W/m2" if match else None


def _has_other_unit(name: str) -> bool:
    # A lone letter is a unit only in brackets: ghi_w is the array in the west.
    found = _OTHER_UNIT.search(" ".join(words(name))) or re.search(r"°|[\[(][CKWVA][\])]", name)
    return bool(found) and _header_unit(name) is None


def _read_column(
    window: Window, source: IrradianceSource, column: int
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    table = window.recording.table
    name = table.name(column)
    stated = _header_unit(name)
    vouched = source.unit is not None or source.scale is not None
    fix = f"{source.setting('unit', 'W/m2')} or =kW/m2, or convert with {source.setting('scale', 'FACTOR')}"
    if not vouched and _has_other_unit(name):
        raise table.error(f"its unit is not W/m²; choose other --columns, or use {fix}", None, column)
    if stated and source.unit not in (None, stated):
        table.warn(f"read in {source.unit}, as the key `unit` says, not in the header's unit", None, column)

    values = window.recording.readings(column, _MISSING_MARKERS)
    values *= (1000.0 if (source.unit or stated) == "kW/m2" else 1.0) * (source.scale or 1.0)
    rows = window.usable_rows(column, values)
    for row in rows[(values[rows] > _HIGHEST_W_M2) | (values[rows] < _LOWEST_W_M2)][:1]:
        raise table.error(
            f"{values[row]:g} W/m² is not possible; if the values are in another unit, use {fix}; "
            f"if this marks a missing value, use {source.setting('missing', '[NUMBER]')}",
            row,
            column,
        )
    if not vouched:
        _check_not_kilowatts(window.recording, column, values, stated is not None)
    return rows, np.maximum(values[rows], 0.0)


def _check_not_kilowatts(
    recording: Recording, column: int, values: NDArray[np.float64], stated: bool
) -> None:
    """Judged on the whole column, so that a window at night is not mistaken for kW/m²."""
    table, clock = recording.table, recording.clock
    values = values[np.isfinite(values)]
    night_offset = values.min() < _LOWEST_W_M2 / 1000  # too negative for kW/m²
    if night_offset or not 0 < values.max() <= _HIGHEST_KW_M2:
        return
    if clock.kind == "seconds":
        twilight = values.min() <= 0.02 and clock.seconds[-1] - clock.seconds[0] <= 3600
    else:
        twilight = not (np.abs(clock.hours_of_day() - 12) < 3).any()
    cause = (
        f"no value exceeds {values.max():g}, which looks like kW/m² or per unit; "
        f"say which it is with {table.source.setting('unit', 'kW/m2')} or =W/m2"
    )
    if not (twilight or stated):
        raise table.error(cause, None, column)
    table.warn(f"read as W/m², but {cause}", None, column)
