"""A study's signals by name, and what its [links] tables and events do to each."""

import math
from collections.abc import Iterator
from typing import Any

from gridhelm.layout import VOLTAGE_SETPOINT_RANGE
from gridhelm.testbed.links import ACTUATOR

from ..support.limits import MAX_DELAY_PERIODS
from .events import LinkEvent
from .links import LinkTable
from .schema import Study
from .site import setpoints

MEASUREMENTS, SETPOINTS = "measurements", "setpoints"
_MOST_DESCRIBED = 8
_UNITS = {"loss": "", "resolution": "", "ramp": " of the rating in a second", "deadband": " of the rating"}


def signal_names(study: Study) -> dict[str, list[str]]:
    """By direction. An array's DC voltage travels with its power, and has no name of its own."""
    return {
        MEASUREMENTS: [*study.outputs, *(f"pv_{der.label}_power" for der in study.arrays)],
        SETPOINTS: [f"{item.symbol}_set_{item.der.label}" for item in setpoints(study.der)],
    }


def link_changes(study: Study) -> dict[str, list[list[Any]]]:
    """By direction, the changes as `gridhelm.testbed.links.Links` takes them. A perfect link has none."""
    names = signal_names(study)
    changes: dict[str, list[list[Any]]] = {direction: [] for direction in names}
    for time, place, selector, table in _entries(study):
        selected = {direction: _select(selector, direction, names[direction]) for direction in names}
        if not any(selected.values()):
            known = ", ".join(f"{direction} ({', '.join(names[direction][:12])})" for direction in names)
            raise study.error(place, f"{selector!r} names no signal; there are {known}")
        period = _whole_periods(study, time)
        for name, value in _in_periods(study, place, table).items():
            if name in ACTUATOR:
                if not selected[SETPOINTS]:
                    raise study.error(f"{place}.{name}", "only a setpoint has an actuator behind its link")
                sizes = [
                    VOLTAGE_SETPOINT_RANGE if item.symbol == "v" else item.der.rating
                    for item in setpoints(study.der)
                ]
                changes[SETPOINTS] += [[period, name, [at], value * sizes[at]] for at in selected[SETPOINTS]]
                continue
            for direction, signals in selected.items():
                if signals:
                    changes[direction].append([period, name, signals, value])
    return changes


def describe_links(study: Study) -> str:
    """The tables and events in a line; empty if there are none."""
    parts = []
    for time, _, selector, table in _entries(study):
        given = table.model_dump(include=set(LinkTable.model_fields), exclude_none=True)
        values = ", ".join(f"{name} {value:g}{_UNITS.get(name, ' s')}" for name, value in given.items())
        if values:
            parts.append(f"{selector} from {time:g} s: {values}" if time else f"{selector}: {values}")
    if len(parts) > _MOST_DESCRIBED:
        parts[_MOST_DESCRIBED:] = ["…"]
    return "; ".join(parts)


def _entries(study: Study) -> Iterator[tuple[float, str, str, LinkTable]]:
    """The tables from the widest to the narrowest, then the events. Later ones win."""
    for selector in sorted(study.links, key=lambda name: (name not in (MEASUREMENTS, SETPOINTS), len(name))):
        yield 0.0, f"links.{selector}", selector, study.links[selector]
    for number, event in sorted(enumerate(study.event, 1), key=lambda item: item[1].time):
        if isinstance(event, LinkEvent):
            yield event.time, f"event[{number}]", event.signals, event


def _select(selector: str, direction: str, names: list[str]) -> list[int]:
    """A selector is a direction, a signal, or the first words of signals' names."""
    if selector in names:
        return [names.index(selector)]
    return [at for at, name in enumerate(names) if selector == direction or name.startswith(f"{selector}_")]


def _in_periods(study: Study, place: str, table: LinkTable) -> dict[str, float]:
    given = table.model_dump(include=set(LinkTable.model_fields), exclude_none=True)
    if not given and isinstance(table, LinkEvent):
        raise study.error(place, f"it changes nothing; give one of {', '.join(LinkTable.model_fields)}")
    for name in given.keys() & {"delay", "jitter"}:
        given[name] = _whole_periods(study, given[name])
        if given[name] > MAX_DELAY_PERIODS:
            raise study.error(f"{place}.{name}", f"the limit is {MAX_DELAY_PERIODS:,} periods")
    if "scan" in given:
        given["scan"] = max(_whole_periods(study, given["scan"]), 1)
    if "lag" in given:
        given["lag"] /= study.period
    if "ramp" in given:
        given["ramp"] *= study.period
    return given


def _whole_periods(study: Study, seconds: float) -> int:
    """Rounded up: what arrives between two control instants is read at the second."""
    return math.ceil(min(seconds / study.period, 1e15) - 1e-6)
