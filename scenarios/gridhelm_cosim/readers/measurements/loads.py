"""Loads as factors on the case's base loads: which columns, and in which unit."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .cells import quoted, words
from .recording import Recording, read_recording
from .source import LoadSource, Profile
from .table import Table
from .window import Window, find_window

_MEGAWATTS_IN = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_UNIT_WORDS = {
    **{unit.lower(): unit for unit in _MEGAWATTS_IN},
    **{"pu": "pu", "%": "percent", "percent": "percent", "pct": "percent"},
    **dict.fromkeys(["factor", "faktor", "multiplier", "mult", "scale", "scaling"], "factor"),
}
_OTHER_UNIT = re.compile(r"[kmg]?(?:wh|va|var)|kv|amps?|hz")
_LOAD_WORDS = {"load", "loads", "demand", "pd", "pl", "pload", "last", "consumption"}
_BUS_WORDS = _LOAD_WORDS | {"bus", "node", "p", "power", "active", "real", "at", "in", "no", "b"}

# Typical factors beyond these mean a wrong unit. Without a stated unit there is less room for doubt.
_PLAUSIBLE_STATED = (0.01, 10.0)
_PLAUSIBLE_UNSTATED = (0.05, 3.0)


def read_loads(
    source: LoadSource, base_load_mw: Mapping[int, float], base_mva: float, duration: float
) -> Profile:
    """Factors on each bus's base load over `duration` seconds; `base_load_mw` holds every bus, in order."""
    recording = read_recording(source)
    table = recording.table
    buses = _choose_columns(recording)
    for column, bus in buses.items():
        if bus is not None and bus not in base_load_mw:
            raise table.error(f"the network has no bus {bus}", None, column)
    window = find_window(recording, duration)

    series, uses = [], []
    for column, bus in buses.items():
        base_mw = sum(base_load_mw.values()) if bus is None else base_load_mw[bus]
        unit = _unit(table, source, column)
        series.append(_read_factors(window, column, bus, unit, base_mw, base_mva))
        target = "all loads" if bus is None else f"bus {bus}"
        uses.append(f"{quoted(table.name(column))} ({unit or 'factor'}) for {target}")
    use = ", ".join(uses[:20]) + (f" and {len(uses) - 20} more" if len(uses) > 20 else "")
    position = {bus: index for index, bus in enumerate(buses.values())}
    return window.profile(series, [position.get(bus, position.get(None, -1)) for bus in base_load_mw], use)


def _choose_columns(recording: Recording) -> dict[int, int | None]:
    """The bus that each column drives; None for one column that drives all."""
    table = recording.table
    chosen = recording.chosen_columns()
    offered = chosen or recording.value_columns()
    columns = offered
    if not chosen:
        named = [column for column in offered if _bus(table, column) is not None]
        loads = [column for column in offered if _is_load(table.name(column))]
        # Result files hold the inverters' p_4_mw next to load_4_mw.
        columns = [column for column in named if column in loads]
        if not columns or any("p" not in _words(table.name(column)) for column in set(named) - set(loads)):
            columns = named or loads or offered
    buses = {column: _bus(table, column) for column in columns}
    if len(buses) > 1 and None in buses.values():
        raise table.error(
            f"cannot tell which loads {table.names(columns)} drive; choose one column for all loads "
            "with --load-columns NAME, or name each after its bus, as in load_4_mw"
        )
    column_at: dict[int | None, int] = {}
    for column, bus in buses.items():
        if column_at.setdefault(bus, column) != column:
            raise table.error(
                f"{table.names([column_at[bus], column])} both name bus {bus}; choose with --load-columns A,B"
            )
    if None in column_at and table.is_named(columns[0]) and re.search(r"\d", table.name(columns[0])):
        table.warn("scales all loads; to drive one bus, name it as in load_4", None, columns[0])
    if ignored := [column for column in offered if column not in buses]:
        table.warn(f"not used as loads: {table.names(ignored)}")
    return buses


def _words(name: str) -> list[str]:
    return words(re.sub(r"\bp\.u\b|per[ _]unit", "pu", name, flags=re.IGNORECASE))


def _is_load(name: str) -> bool:
    parts = set(_words(name))
    return bool(_LOAD_WORDS & parts) and not {"q", "reactive", "mvar", "kvar"} & parts


def _bus(table: Table, column: int) -> int | None:
    """The number in a name such as `4`, `bus 4 [MW]` or `p_4_kw`."""
    parts = _words(table.name(column))
    rest = [part for part in parts if part not in _BUS_WORDS and part not in _UNIT_WORDS]
    if len(rest) > 1 and (_LOAD_WORDS | {"bus"}) & set(parts):
        # An unknown unit must not turn one bus's load into everyone's.
        rest = [part for part in rest if not re.fullmatch(r"[kmg]?(?:wh|va)", part)]
        if after_bus := re.search(r"\bbus (\d+)", " ".join(parts)):
            rest = [after_bus[1]] if _is_load(table.name(column)) else rest
    return int(rest[0]) if len(rest) == 1 and rest[0].isdecimal() and len(rest[0]) < 19 else None


def _unit(table: Table, source: LoadSource, column: int) -> str | None:
    parts = _words(table.name(column))
    if any(cell.endswith("%") for cell in table.sample(column)):
        parts.append("%")
    stated = next((_UNIT_WORDS[part] for part in reversed(parts) if part in _UNIT_WORDS), None)
    if stated == "pu" and any(_UNIT_WORDS.get(part) == "factor" for part in parts):
        stated = "factor"
    if source.unit is None and any(map(_OTHER_UNIT.fullmatch, parts)):
        raise table.error(
            "its unit is not one of active power; choose other --load-columns, or convert it with "
            f"{source.setting('unit', 'MW')} and {source.setting('scale', 'FACTOR')}",
            None,
            column,
        )
    if stated and source.unit not in (None, stated):
        table.warn(f"read as {source.unit}, as the key `unit` says, not in the header's unit", None, column)
    elif stated == "pu" and source.unit is None:
        table.warn(
            f"pu is read as power on the case's MVA base; for factors, use {source.setting('unit', 'factor')}"
        )
    return source.unit or stated


def _read_factors(
    window: Window, column: int, bus: int | None, unit: str | None, base_mw: float, base_mva: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    table = window.recording.table
    source = table.source
    # The base load in each unit: what a factor of one would read as.
    base_in = {"MW": base_mw, "percent": 100.0, "pu": base_mw / base_mva, "factor": 1.0}
    base_in |= {name: base_mw / megawatts for name, megawatts in _MEGAWATTS_IN.items()}
    base = base_in[unit or "factor"]
    if base_mw == 0:
        owner = "the network" if bus is None else f"bus {bus}"
        if base == 0:
            raise table.error(f"{owner} has no base load to scale; give it one in the case", None, column)
        table.warn(f"{owner} has no base active load for these factors to scale", None, column)

    values = window.recording.readings(column) * (source.scale or 1.0)
    rows = window.usable_rows(column, values)
    factors = values[rows] / base
    if factors.max() < 0:
        table.warn("all values have the opposite sign of the base load, so they reverse it", None, column)
    if source.scale is not None or not factors.any():
        return rows, factors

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
        raise table.error(cause, None, column)
    if unit is None and misfit["factor"] > np.log(2) and misfit[likeliest] < np.log(1.3):
        table.warn(cause, None, column)
    for row in rows[np.abs(factors) > 100][:1]:
        raise table.error(
            f"{values[row]:g} is over 100 times the base load; if it marks a missing value, use "
            f"{source.setting('missing', '[NUMBER]')}, else confirm it with {source.setting('scale', '1')}",
            row,
            column,
        )
    return rows, factors
