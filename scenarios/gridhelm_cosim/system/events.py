"""A study's events, as the Testbed FMU takes them: [time, array, indices, value]."""

from typing import Any

import numpy as np

from gridhelm.grid import breaker
from gridhelm.grid.network import Network
from gridhelm.kinds import EXCHANGE, FREQUENCY, REACTIVE_EXCHANGE
from gridhelm.testbed import sensors

from ..studies import Study
from ..studies.checks import ders_of, sensor_names
from ..studies.events import (
    BreakerEvent,
    DerEvent,
    LineEvent,
    LoadEvent,
    SensorEvent,
    ShadeEvent,
    TargetEvent,
)
from .arrays import shade_entries
from .grid import branches_of

Entry = list[Any]
# Midway in the relay's window. The angle then comes round in 20 s.
SYNCHRONISING_SLIP_HZ = breaker.SYNC_FREQUENCY / 2
_FAULTS = {
    "missing": sensors.MISSING,
    "frozen": sensors.FROZEN,
    "stuck": sensors.STUCK_AT,
    "offset": sensors.OFFSET,
}


def sensing_events(study: Study) -> list[Entry]:
    """Those that the controller meets at their very instant: targets and sensor faults."""
    entries, outputs = _target_entries(study), len(study.outputs)
    for event in study.event:
        if isinstance(event, SensorEvent):
            index = sensor_names(study).index(event.sensor)
            name, index = ("fault", index) if index < outputs else ("pv_fault", index - outputs)
            if event.sensor.startswith("soc_"):
                name, index = "soc_fault", study.stores[index - 2 * len(study.arrays)]
            entries.append([event.time, name, [index], _FAULTS[event.fault]])
            entries.append([event.time, f"{name}_value", [index], event.value])
            if event.duration:
                # At the front, so that a fault that starts as this one ends is not cleared with it.
                entries.insert(0, [event.time + event.duration, name, [index], sensors.HEALTHY])
    return sorted(entries, key=lambda entry: entry[0])


def _target_entries(study: Study) -> list[Entry]:
    """The study's own targets. From one breaker event to the next, that event's stand in for them."""
    names = list(study.outputs)
    scheduled = {name: output.target for name, output in study.outputs.items() if output.target is not None}
    entries: list[Entry] = []
    standing_in: dict[str, float] = {}
    for event in sorted(study.event, key=lambda event: event.time):
        changed: set[str] = set()
        if isinstance(event, TargetEvent):
            scheduled[event.output], changed = event.value, {event.output}
        elif isinstance(event, BreakerEvent):
            before, standing_in = standing_in, _switching_targets(study, event, scheduled)
            changed = {*before, *standing_in} & set(scheduled)
        for name in sorted(changed):
            entries.append([event.time, "y_ref", [names.index(name)], (scheduled | standing_in)[name]])
    return entries


def _switching_targets(study: Study, event: BreakerEvent, scheduled: dict[str, float]) -> dict[str, float]:
    assert study.utility
    if event.kind == "reconnect":
        # A slip brings the island's angle round to the utility's. An island that is slow imports once it has
        # joined, and one that is fast exports, so the schedule decides.
        slip = SYNCHRONISING_SLIP_HZ * (-1 if scheduled.get(EXCHANGE.name, 0) >= 0 else 1)
        return {FREQUENCY.name: (study.utility.frequency or study.grid.frequency) + slip}
    return {EXCHANGE.name: 0.0, REACTIVE_EXCHANGE.name: 0.0} if event.planned else {}


def acting_events(study: Study, network: Network | None, buses: list[Any] | None = None) -> list[Entry]:
    """Those that act on the plant. One that would split the network is refused.

    `buses` are those of the plant's loads; by default, the network's.
    """
    buses = network.bus_numbers.tolist() if buses is None and network else buses
    entries: list[Entry] = []
    closed = np.ones(len(network.from_bus) if network else 0, bool)
    for number, event in sorted(enumerate(study.event, 1), key=lambda item: item[1].time):
        place = f"event[{number}]"
        if isinstance(event, DerEvent):
            ders = ders_of(study, place, event)
            entries.append([event.time, "connected", ders, event.kind == "der_return"])
            entries.append([event.time, "silent", ders, event.silent])
        elif isinstance(event, BreakerEvent):
            opening = breaker.UNLOAD_AND_OPEN if event.planned else breaker.OPEN
            entries.append(
                [event.time, "breaker_command", [0], opening if event.kind == "island" else breaker.CLOSE]
            )
        elif isinstance(event, ShadeEvent):
            entries += shade_entries(study, event)
        elif isinstance(event, LoadEvent) and buses:
            chosen = [
                at for at, bus in enumerate(buses) if event.bus is None or str(event.bus) == str(bus).lower()
            ]
            if not chosen:
                raise study.error(f"{place}.bus", f"there is no bus {event.bus} in service to take a load")
            entries.append([event.time, "load_scale", chosen, event.factor])
        elif isinstance(event, LoadEvent) or (isinstance(event, LineEvent) and network is None):
            raise study.error(place, f"a {event.kind} needs the network: set grid.case")
        elif isinstance(event, LineEvent) and network:
            branches = branches_of(study, network, place, event.start, event.to)
            if event.circuit and event.circuit > len(branches):
                raise study.error(f"{place}.circuit", f"only {len(branches)} line(s) join these buses")
            branches = [branches[event.circuit - 1]] if event.circuit else branches
            closed[branches] = event.kind == "line_reclose"
            if len(lost := network.cut_off_buses(closed)):
                buses_lost = ", ".join(map(str, lost[:10]))
                raise study.error(
                    place, f"this trip cuts off bus {buses_lost}, and islands are not simulated"
                )
            entries.append([event.time, "closed", branches, event.kind == "line_reclose"])
    return entries
