"""Irradiance for the PV arrays: which columns, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .bus_names import Bus
from .cells import quoted
from .energy import period_of_energy
from .irradiance_columns import (
    DARK_W_M2,
    MISSING_MARKERS,
    choose_channels,
    has_other_unit,
    plain_name,
    stated_unit,
)
from .recording import Channel, names, read_channels
from .source import IRRADIANCE_UNITS, IrradianceSource, Profile
from .window import Window

# Cloud edges lift irradiance to about 1900 W/m²; a thermopile reads down to about -30 W/m² at night.
_HIGHEST_W_M2 = 2000.0
_LOWEST_W_M2 = -50.0
_HIGHEST_KW_M2 = _HIGHEST_W_M2 / 1000
# A sunny day peaks below this in J/cm² per 10 min or Wh/m² per 10 min, and only a very dull one in W/m².
_DULL_W_M2 = 200.0
_UNITS = ", ".join(IRRADIANCE_UNITS)


def read_irradiance(source: IrradianceSource, arrays: Sequence[Bus], duration: float) -> Profile:
    """Irradiance in W/m² over `duration` seconds for the arrays, given by their buses."""
    channels, chosen = read_channels(source)
    table = channels[0].table
    if not arrays:
        raise table.error("the study has no PV array for this irradiance")
    if source.columns and len(channels) > len(arrays):
        raise table.error(f"--columns names {len(channels)} columns for {len(arrays)} PV array(s)")
    channels = channels if chosen else choose_channels(channels, arrays)
    assigned = [channels[index % len(channels)] for index in range(len(arrays))]
    used = list(dict.fromkeys(assigned))
    window = Window(used, duration)
    units = dict.fromkeys(_add_channel(window, channel) for channel in used)
    if window.values()[1].max() < DARK_W_M2:
        _warn_of_darkness(used[0])

    if len(used) == 1:
        use = f"{names(used)} for {'the array' if len(arrays) == 1 else 'all arrays'}"
    elif len(used) < len(arrays):
        use = f"{names(used)}, reused in turn for the {len(arrays)} arrays"
    else:
        pairs = [
            f"{quoted(channel.name)} at bus {bus}" for channel, bus in zip(assigned, arrays, strict=True)
        ]
        use = ", ".join(pairs[:20]) + (f" and {len(pairs) - 20} more" if len(pairs) > 20 else "")
    return window.profile(
        [used.index(channel) for channel in assigned], f"{use}, {' or '.join(units)}", "W/m²"
    )


def _add_channel(window: Window, channel: Channel) -> str:
    """Returns how the values were understood."""
    source, stated = channel.table.source, stated_unit(channel)
    vouched = source.unit is not None or source.scale is not None
    fix = f"{source.setting('unit', 'UNIT')} ({_UNITS}) or {source.setting('scale', 'FACTOR')}"
    if not vouched and has_other_unit(channel):
        raise channel.error(f"its unit is not W/m²; choose other --columns, or use {fix}")
    if stated and source.unit not in (None, stated):
        channel.warn(f"read in {source.unit}, as the key `unit` says, not in the header's unit")

    values, unit = channel.readings(MISSING_MARKERS), source.unit or stated or "W/m2"
    size, is_energy = IRRADIANCE_UNITS[unit]
    understood = f"in {unit.replace('2', '²')}" if stated or vouched else "with no unit stated, taken as W/m²"
    if is_energy and source.unit is None and source.scale is not None:
        size, understood = 1.0, f"{understood}, converted by the key `scale` alone"
    elif is_energy:
        period = period_of_energy(channel, unit, values)
        size, understood = size / period, f"{understood} per {period:g} s"
    values *= size * (source.scale or 1.0)
    rows = window.usable_rows(channel, values)
    for row in rows[(values[rows] > _HIGHEST_W_M2) | (values[rows] < _LOWEST_W_M2)][:1]:
        raise channel.error(
            f"{values[row]:g} W/m² is not possible; if the values are in another unit, use {fix}; "
            f"if this marks a missing value, use {source.setting('missing', '[NUMBER]')}",
            row,
        )
    if not vouched:
        _check_size(channel, values[np.isfinite(values)], stated is not None)
    window.add(channel, rows, np.maximum(values[rows], 0.0))
    return understood


def _check_size(channel: Channel, values: NDArray[np.float64], stated: bool) -> None:
    """Judged on the whole column, so that a window at night is not mistaken for another unit."""
    clock, setting = channel.recording.clock, channel.table.source.setting
    night_offset = values.min() < _LOWEST_W_M2 / 1000  # too negative for kW/m²
    if not night_offset and 0 < values.max() <= _HIGHEST_KW_M2:
        if clock.kind == "seconds":
            twilight = values.min() <= 0.02 and clock.seconds[-1] - clock.seconds[0] <= 3600
        else:
            twilight = not (np.abs(clock.hours_of_day() - 12) < 3).any()
        cause = (
            f"no value exceeds {values.max():g}, which looks like kW/m², per unit or energy; "
            f"say which it is with {setting('unit', 'kW/m2')}, =W/m2 or another of {_UNITS}"
        )
        if not (twilight or stated):
            raise channel.error(cause)
        channel.warn(f"read as W/m², but {cause}")
    elif not stated and values.max() > 0 and clock.step >= 60:
        # Rows this slow are often sums of energy.
        says_power = re.search(r"\b(?:ghi|irradiance|poa|gti|g [hi])\b", plain_name(channel))
        if values.max() < _DULL_W_M2 or not says_power:
            channel.warn(
                f"no unit is stated, so values up to {values.max():g} are read as W/m²; if they are "
                f"energy per period, name the unit, as in {setting('unit', 'Wh/m2')} or =J/cm2"
            )


def _warn_of_darkness(channel: Channel) -> None:
    values = channel.readings(MISSING_MARKERS)
    brightest = int(np.argmax(np.where(np.isfinite(values), values, -np.inf)))
    clock = channel.recording.clock
    advice = (
        f'; it is brightest at --start "{clock.show(clock.seconds[brightest])}"'
        if values[brightest] > 0
        else ""
    )
    channel.table.warn(f"the sun never shines in this window, as no value reaches {DARK_W_M2:g} W/m²{advice}")
