"""Loads as factors on the case's base loads."""

from collections.abc import Mapping

import numpy as np

from .cells import in_brief, quoted
from .columns import Bus, choose_loads, is_other_than_load, load_units
from .recording import Channel, read_channels
from .source import LoadSource, Profile
from .window import Window

_MEGAWATTS_IN = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
# Typical factors beyond these mean a wrong unit. Without a stated unit there is less room for doubt.
_PLAUSIBLE_STATED, _PLAUSIBLE_UNSTATED = (0.01, 10.0), (0.05, 3.0)


def read_loads(
    source: LoadSource, base_load_mw: Mapping[Bus, float], base_mva: float, duration: float
) -> Profile:
    """Factors on each bus's base load over `duration` seconds; `base_load_mw` holds every bus, in order."""
    driving = choose_loads(read_channels(source)[0], bool(source.columns), base_load_mw)
    for bus, channel in driving.items():
        if bus is not None and bus not in base_load_mw:
            raise channel.error(f"the network has no bus {bus}")
    window, uses = Window(list(driving.values()), duration), []
    for bus, channel in driving.items():
        owner = "the network" if bus is None else f"bus {bus}"
        base_mw = sum(base_load_mw.values()) if bus is None else base_load_mw[bus]
        unit = _add_channel(window, channel, owner, base_mw, base_mva)
        uses.append(f"{quoted(channel.name)} ({unit}) for {'all loads' if bus is None else owner}")
    position = {bus: index for index, bus in enumerate(driving)}
    column_of = [position.get(bus, position.get(None, -1)) for bus in base_load_mw]
    return window.profile(column_of, in_brief(uses), "times the base load")


def _unit(channel: Channel) -> str | None:
    given, units = channel.table.source.unit, load_units(channel)
    stated = "factor" if units[-1:] == ["pu"] and "factor" in units else next(reversed(units), None)
    if given is None and is_other_than_load(channel):
        raise channel.error(
            "its unit is not one of active power; choose other --load-columns, or convert it with "
            "--set *.unit=MW and --set *.scale=FACTOR"
        )
    if stated == "pu" and given is None:
        channel.warn("pu is read as power on the case's MVA base; for factors, use --set *.unit=factor")
    return channel.unit(stated)


def _add_channel(window: Window, channel: Channel, owner: str, base_mw: float, base_mva: float) -> str:
    """Returns how the values were understood."""
    scale, unit = channel.table.source.scale, _unit(channel)
    values, understood = channel.readings() * (scale or 1.0), unit or "factor"
    # The base load in each unit: what a factor of one would read as.
    base_in = {"MW": base_mw, "percent": 100.0, "pu": base_mw / base_mva, "factor": 1.0}
    base_in |= {name: base_mw / megawatts for name, megawatts in _MEGAWATTS_IN.items()}
    if unit and unit.endswith("Wh"):
        period = channel.period_of_energy(unit, values)
        base_in[unit], understood = base_in[unit[:-1]] * period / 3600, f"{unit} per {period:g} s"
    if (base := base_in[unit or "factor"]) == 0:
        raise channel.error(f"{owner} has no base load to scale; give it one in the case")
    if base_mw == 0:
        channel.warn(f"{owner} has no base active load for these factors to scale")

    rows = window.add(channel, values / base)
    factors = values[rows] / base
    if factors.max() < 0:
        channel.warn("all values have the opposite sign of the base load, so they reverse it")
    if scale is not None or not factors.any():
        return understood
    typical = float(np.median(np.abs(values[np.isfinite(values) & (values != 0)])))
    misfit = {name: abs(np.log(typical / abs(size))) for name, size in base_in.items() if size}
    likeliest = min(misfit, key=misfit.__getitem__)
    lowest, highest = _PLAUSIBLE_STATED if unit else _PLAUSIBLE_UNSTATED
    cause = (
        f"values around {typical:g}, read as {unit or 'factor'}, are {typical / abs(base):.3g} times "
        f"the base load of {base_mw:g} MW, which looks like another unit; name it, as in "
        f"--set *.unit={likeliest}, or confirm or convert them with --set *.scale=1"
    )
    if not lowest <= typical / abs(base) <= highest:
        raise channel.error(cause)
    if unit is None and misfit["factor"] > np.log(2) and misfit[likeliest] < np.log(1.3):
        channel.warn(cause)
    if len(huge := rows[np.abs(factors) > 100]):
        cause = f"{values[huge[0]]:g} is over 100 times the base load; if it marks a missing value, use"
        raise channel.error(f"{cause} --set *.missing=[NUMBER], else confirm with --set *.scale=1", huge[0])
    return understood
