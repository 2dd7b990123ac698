"""Loads as factors on the case's base loads: which columns, and in which unit."""

import re
from collections.abc import Mapping

import numpy as np

from .bus_names import Bus, BusNames
from .cells import quoted, words
from .energy import period_of_energy
from .recording import Channel, names, read_channels
from .source import LoadSource, Profile
from .window import Window

_MEGAWATTS_IN = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_ENERGIES = ("Wh", "kWh", "MWh")
_UNIT_WORDS = {
    **{unit.lower(): unit for unit in (*_MEGAWATTS_IN, *_ENERGIES)},
    **{"pu": "pu", "%": "percent", "percent": "percent", "pct": "percent"},
    **dict.fromkeys(["factor", "faktor", "multiplier", "mult", "scale", "scaling"], "factor"),
}
_OTHER_UNIT = re.compile(r"gwh|[kmg]?(?:va|var)h?|kv|amps?|hz")
_LOAD_WORDS = {"load", "loads", "demand", "pd", "pl", "pload", "last", "consumption"}
_BUS_WORDS = _LOAD_WORDS | {"bus", "node", "p", "power", "active", "real", "at", "in", "no", "b", "id"}
_NOT_THE_LOAD = {"q", "reactive", "mvar", "kvar", "forecast", "prognose"}

# Typical factors beyond these mean a wrong unit. Without a stated unit there is less room for doubt.
_PLAUSIBLE_STATED = (0.01, 10.0)
_PLAUSIBLE_UNSTATED = (0.05, 3.0)


def read_loads(
    source: LoadSource, base_load_mw: Mapping[Bus, float], base_mva: float, duration: float
) -> Profile:
    """Factors on each bus's base load over `duration` seconds; `base_load_mw` holds every bus, in order."""
    channels, chosen = read_channels(source)
    buses = _choose(channels, chosen and bool(source.columns), BusNames(base_load_mw))
    for channel, bus in buses.items():
        if bus is not None and bus not in base_load_mw:
            raise channel.error(f"the network has no bus {bus}")
    window = Window(list(buses), duration)

    uses = []
    for channel, bus in buses.items():
        base_mw = sum(base_load_mw.values()) if bus is None else base_load_mw[bus]
        unit = _add_channel(window, channel, bus, base_mw, base_mva)
        uses.append(f"{quoted(channel.name)} ({unit}) for {'all loads' if bus is None else f'bus {bus}'}")
    use = ", ".join(uses[:20]) + (f" and {len(uses) - 20} more" if len(uses) > 20 else "")
    position = {bus: index for index, bus in enumerate(buses.values())}
    column_of = [position.get(bus, position.get(None, -1)) for bus in base_load_mw]
    return window.profile(column_of, use, "times the base load")


def _choose(offered: list[Channel], chosen: bool, known: BusNames) -> dict[Channel, Bus | None]:
    """The bus that each channel drives; None for one that drives all."""
    table, channels = offered[0].table, offered
    if not chosen:
        named = [channel for channel in offered if _bus(channel, known) is not None]
        loads = [channel for channel in offered if _is_load(channel.name)]
        # Result files hold the inverters' p_4_mw next to load_4_mw.
        channels = [channel for channel in named if channel in loads]
        if not channels or any("p" not in _words(channel.name) for channel in set(named) - set(loads)):
            channels = named or loads or offered
    buses = {channel: _bus(channel, known) for channel in channels}
    if len(buses) > 1 and None in buses.values():
        raise table.error(
            f"cannot tell which loads {names(channels)} drive; choose one column for all loads "
            "with --load-columns NAME, or name each after its bus, as in load_4_mw"
        )
    channel_at: dict[Bus | None, Channel] = {}
    for channel, bus in buses.items():
        if channel_at.setdefault(bus, channel) != channel:
            raise table.error(
                f"{names([channel_at[bus], channel])} both name bus {bus}; choose with --load-columns A,B"
            )
    if None in channel_at and channels[0].is_named and re.search(r"\d", channels[0].name):
        channels[0].warn("scales all loads; to drive one bus, name it as in load_4")
    if ignored := [channel for channel in offered if channel not in buses]:
        table.warn(f"not used as loads: {names(ignored)}")
    return buses


def _words(name: str) -> list[str]:
    return words(re.sub(r"\bp\.u\b|per[ _]unit", "pu", name, flags=re.IGNORECASE))


def _is_load(name: str) -> bool:
    parts = set(_words(name))
    return bool(_LOAD_WORDS & parts) and not _NOT_THE_LOAD & parts


def _bus(channel: Channel, known: BusNames) -> Bus | None:
    """The bus in a name such as `4`, `bus 4 [MW]`, `p_4_kw` or `load_mill_kw`."""
    parts = _words(channel.name)
    bus, rest = known.split(parts)
    # A feeder may have a bus called `load`, which a column `load` does not mean.
    if bus and {*rest} <= _BUS_WORDS | _UNIT_WORDS.keys() and (bus not in _BUS_WORDS or _BUS_WORDS & {*rest}):
        return bus
    rest = [part for part in parts if part not in _BUS_WORDS and part not in _UNIT_WORDS]
    if len(rest) > 1 and (_LOAD_WORDS | {"bus"}) & set(parts):
        # An unknown unit must not turn one bus's load into everyone's.
        rest = [part for part in rest if not re.fullmatch(r"[kmg]?(?:wh|va)", part)]
        if after_bus := re.search(r"\bbus (\d+)", " ".join(parts)):
            rest = [after_bus[1]] if _is_load(channel.name) else rest
    return int(rest[0]) if len(rest) == 1 and rest[0].isdecimal() and len(rest[0]) < 19 else None


def _unit(channel: Channel) -> str | None:
    source = channel.table.source
    parts = _words(f"{channel.name} {channel.table.unit_beside(channel.column)}")
    stated = next((_UNIT_WORDS[part] for part in reversed(parts) if part in _UNIT_WORDS), None)
    if stated == "pu" and any(_UNIT_WORDS.get(part) == "factor" for part in parts):
        stated = "factor"
    if source.unit is None and any(map(_OTHER_UNIT.fullmatch, parts)):
        raise channel.error(
            "its unit is not one of active power; choose other --load-columns, or convert it with "
            f"{source.setting('unit', 'MW')} and {source.setting('scale', 'FACTOR')}",
        )
    if stated and source.unit not in (None, stated):
        channel.warn(f"read as {source.unit}, as the key `unit` says, not in the header's unit")
    elif stated == "pu" and source.unit is None:
        channel.warn(
            f"pu is read as power on the case's MVA base; for factors, use {source.setting('unit', 'factor')}"
        )
    return source.unit or stated


def _add_channel(window: Window, channel: Channel, bus: Bus | None, base_mw: float, base_mva: float) -> str:
    """Returns how the values were understood."""
    source, unit = channel.table.source, _unit(channel)
    values = channel.readings() * (source.scale or 1.0)
    # The base load in each unit: what a factor of one would read as.
    base_in = {"MW": base_mw, "percent": 100.0, "pu": base_mw / base_mva, "factor": 1.0}
    base_in |= {name: base_mw / megawatts for name, megawatts in _MEGAWATTS_IN.items()}
    understood = unit or "factor"
    if unit in _ENERGIES:
        period = period_of_energy(channel, unit, values)
        base_in[unit], understood = base_in[unit[:-1]] * period / 3600, f"{unit} per {period:g} s"
    base = base_in[unit or "factor"]
    if base_mw == 0:
        owner = "the network" if bus is None else f"bus {bus}"
        if base == 0:
            raise channel.error(f"{owner} has no base load to scale; give it one in the case")
        channel.warn(f"{owner} has no base active load for these factors to scale")

    rows = window.usable_rows(channel, values)
    factors = values[rows] / base
    window.add(channel, rows, factors)
    if factors.max() < 0:
        channel.warn("all values have the opposite sign of the base load, so they reverse it")
    if source.scale is not None or not factors.any():
        return understood

    typical = float(np.median(np.abs(values[np.isfinite(values) & (values != 0)])))
    misfit = {name: abs(np.log(typical / abs(size))) for name, size in base_in.items() if size}
    likeliest = min(misfit, key=misfit.__getitem__)
    lowest, highest = _PLAUSIBLE_STATED if unit else _PLAUSIBLE_UNSTATED
    cause = (
        f"values around {typical:g}, read as {unit or 'factor'}, are {typical / abs(base):.3g} times "
        f"the base load of {base_mw:g} MW, which looks like another unit; name it, as in "
        f"{source.setting('unit', likeliest)}, or confirm or convert them with {source.setting('scale', '1')}"
    )
    if not lowest <= typical / abs(base) <= highest:
        raise channel.error(cause)
    if unit is None and misfit["factor"] > np.log(2) and misfit[likeliest] < np.log(1.3):
        channel.warn(cause)
    for row in rows[np.abs(factors) > 100][:1]:
        raise channel.error(
            f"{values[row]:g} is over 100 times the base load; if it marks a missing value, use "
            f"{source.setting('missing', '[NUMBER]')}, else confirm it with {source.setting('scale', '1')}",
            row,
        )
    return understood
