"""A study's events, as the Testbed FMU takes them: [time, array, indices, value]."""

from typing import Any

import numpy as np

from gridhelm.grid.network import Network
from gridhelm.testbed import sensors

from ..studies import Study
from ..studies.checks import sensor_names
from ..studies.events import DerEvent, LineEvent, LoadEvent, SensorEvent, TargetEvent
from .grid import branches_of, position_of

Entry = list[Any]
_FAULTS = {
    "missing": sensors.MISSING,
    "frozen": sensors.FROZEN,
    "stuck": sensors.STUCK_AT,
    "offset": sensors.OFFSET,
}


def sensing_events(study: Study) -> list[Entry]:
    """Those that the controller meets at their very instant: targets and sensor faults."""
    entries, outputs = [], len(study.outputs)
    for event in study.event:
        if isinstance(event, TargetEvent):
            entries.append([event.time, "y_ref", [list(study.outputs).index(event.output)], event.value])
        elif isinstance(event, SensorEvent):
            index = sensor_names(study).index(event.sensor)
            name, index = ("fault", index) if index < outputs else ("pv_fault", index - outputs)
            entries.append([event.time, name, [index], _FAULTS[event.fault]])
            entries.append([event.time, f"{name}_value", [index], event.value])
            if event.duration:
                # At the front, so that a fault that starts as this one ends is not cleared with it.
                entries.insert(0, [event.time + event.duration, name, [index], sensors.HEALTHY])
    return sorted(entries, key=lambda entry: entry[0])


def acting_events(study: Study, network: Network | None) -> list[Entry]:
    """Those that act on the plant. One that would split the network is refused."""
    entries: list[Entry] = []
    closed = np.ones(len(network.from_bus) if network else 0, bool)
    for number, event in sorted(enumerate(study.event, 1), key=lambda item: item[1].time):
        place = f"event[{number}]"
        if isinstance(event, DerEvent):
            der = [der.bus for der in study.der].index(event.bus)
            entries.append([event.time, "connected", [der], event.kind == "der_return"])
        elif isinstance(event, LineEvent | LoadEvent) and network is None:
            raise study.error(place, f"a {event.kind} needs the network: set grid.case")
        elif isinstance(event, LoadEvent) and network:
            every = list(range(len(network.bus_numbers)))
            buses = every if event.bus is None else [position_of(study, network, f"{place}.bus", event.bus)]
            entries.append([event.time, "load_scale", buses, event.factor])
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
