"""Irradiance for the PV arrays, in W/m²."""

import re
from collections.abc import Sequence

import numpy as np

from gridhelm.arrays import Floats

from .cells import in_brief, quoted
from .columns import DARK_W_M2, MISSING_MARKERS, Bus, bare, choose_irradiance, has_other_unit, stated_unit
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
    channels = channels if chosen else choose_irradiance(channels, arrays)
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
        pairs = zip(assigned, arrays, strict=True)
        use = in_brief([f"{quoted(channel.name)} at bus {bus}" for channel, bus in pairs])
    return window.profile(list(map(used.index, assigned)), f"{use}, {' or '.join(units)}", "W/m²")


def _add_channel(window: Window, channel: Channel) -> str:
    """Returns how the values were understood."""
    source, stated = channel.table.source, stated_unit(channel)
    vouched = source.unit is not None or source.scale is not None
    fix = f"--set *.unit=UNIT ({_UNITS}) or --set *.scale=FACTOR"
    if not vouched and has_other_unit(channel):
        raise channel.error(f"its unit is not W/m²; choose other --columns, or use {fix}")
    values, unit = channel.readings(MISSING_MARKERS), channel.unit(stated) or "W/m2"
    size, is_energy = IRRADIANCE_UNITS[unit]
    understood = f"in {unit.replace('2', '²')}" if stated or vouched else "with no unit stated, taken as W/m²"
    if is_energy and source.unit is None and source.scale is not None:
        size, understood = 1.0, f"{understood}, converted by the key `scale` alone"
    elif is_energy:
        period = channel.period_of_energy(unit, values)
        size, understood = size / period, f"{understood} per {period:g} s"
    values *= size * (source.scale or 1.0)
    rows = window.add(channel, np.maximum(values, 0.0))
    if len(wrong := rows[(values[rows] > _HIGHEST_W_M2) | (values[rows] < _LOWEST_W_M2)]):
        cause = f"{values[wrong[0]]:g} W/m² is not possible; if the values are in another unit, use {fix}"
        raise channel.error(f"{cause}; if this marks a missing value, use --set *.missing=[NUMBER]", wrong[0])
    if not vouched:
        _check_size(channel, values[np.isfinite(values)], stated is not None)
    return understood


def _check_size(channel: Channel, values: Floats, stated: bool) -> None:
    """Judged on the whole column, so that a window at night is not mistaken for another unit."""
    clock = channel.recording.clock
    night_offset = values.min() < _LOWEST_W_M2 / 1000  # too negative for kW/m²
    if not night_offset and 0 < values.max() <= _HIGHEST_KW_M2:
        if clock.kind == "seconds":
            twilight = values.min() <= 0.02 and clock.seconds[-1] - clock.seconds[0] <= 3600
        else:
            twilight = not (np.abs(clock.hours_of_day() - 12) < 3).any()
        cause = (
            f"no value exceeds {values.max():g}, which looks like kW/m², per unit or energy; "
            f"say which it is with --set *.unit=kW/m2, =W/m2 or another of {_UNITS}"
        )
        if not (twilight or stated):
            raise channel.error(cause)
        channel.warn(f"read as W/m², but {cause}")
    elif not stated and values.max() > 0 and clock.step >= 60:
        # Rows this slow are often sums of energy.
        says_power = re.search(r"\b(?:ghi|irradiance|poa|gti|g [hi])\b", bare(channel.name))
        if values.max() < _DULL_W_M2 or not says_power:
            channel.warn(
                f"no unit is stated, so values up to {values.max():g} are read as W/m²; if they are "
                f"energy per period, name the unit, as in --set *.unit=Wh/m2 or =J/cm2"
            )


def _warn_of_darkness(channel: Channel) -> None:
    values, clock = channel.readings(MISSING_MARKERS), channel.recording.clock
    row = int(np.argmax(np.where(np.isfinite(values), values, -np.inf)))
    advice = f'; it is brightest at --start "{clock.show(clock.seconds[row])}"' if values[row] > 0 else ""
    channel.table.warn(f"the sun never shines in this window, as no value reaches {DARK_W_M2:g} W/m²{advice}")
