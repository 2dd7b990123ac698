"""A connected study for an OpenDSS feeder."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridhelm.arrays import Floats

from ..plants.opendss import NUDGE, diagram_of
from ..readers.opendss import Feeder, Source, read_feeder
from ..studies.names import LONGEST_NAME, PHASES
from ..studies.outputs import Voltage
from ..studies.schema import FORMAT
from ..studies.site import Der
from ..support.errors import InputError
from .choices import Wishes, check_counts, check_frequency, largest_flows, near_the_load
from .rounding import rounded, rounded_up
from .study_file import comments, inline_tables, quoted

# Few DERs are learned soonest, and each PV array is a simulation of its own.
MAX_OWN_DERS, BATTERY_SITES, VOLTAGES = 8, 2, 6
# Range A of ANSI C84.1.
LOWEST, HIGHEST = 0.95, 1.05
# This share of a rating is free to mend a voltage, which must then be clear of its limit by more than a
# controller keeps for noise. A limit beyond that reach goes so far past the start. Both are in pu.
SPARE_SHARE, CLEARANCE, WIDENING = 0.3, 0.005, 0.02
# The ends of a branch with less drop than this, in pu, count as one point.
SAME_POINT = 0.002
# No battery goes on a side branch below this voltage to neutral, which is a customer's.
MEDIUM_VOLTAGE_KV = 1.0
# Load steps are further apart than a regulator's usual delay of 15 s, so that regulators get to act.
STEP_SIZE, STEP_INTERVAL_S, FLICKER = 0.2, 20, 0.002
# The batteries cover this many standard deviations of the total load, and this share of the PV under a cloud.
# They have at least the last share of the load, for the voltages' sake.
DEVIATIONS, CLOUD_LOSS, LEAST_SHARE = 5, 0.8, 0.35
# The meter of the import is good to this share of the load.
METER_NOISE = 5e-4


def draft_feeder(spec: str, refer: Callable[[str], str], wishes: Wishes) -> tuple[str, list[str]]:
    """The text of the study, and its notes."""
    feeder = read_feeder(Path(spec).expanduser())
    check_frequency(spec, wishes, feeder.frequency)
    load = sum(abs(power.real) for power in feeder.bus_loads().values())
    if not load:
        raise InputError(f"{spec}: the circuit has no load")
    base, notes = 10.0 ** math.floor(math.log10(load)), list(feeder.notes)
    ders = _ders(feeder, base, load, wishes.ders, notes)
    flows = largest_flows(_flows(feeder, base) if wishes.flows else {}, wishes.flows or 0)
    imported = feeder.imported() / base
    nodes = _watched_nodes(feeder, VOLTAGES if wishes.voltages is None else wishes.voltages)
    check_counts(spec, wishes, ders=ders, voltages=nodes, flows=flows)
    voltages = _limits(feeder, nodes, ders, base, notes)
    feeder.close()
    description = f"{Path(spec).name} in OpenDSS, with the import held and the phase voltages within limits."
    text = f"""\
# A study drafted by `gridhelm init`. Edit it freely, and run it with `gridhelm run`.
# Powers are in pu of {base:g} kVA, and bus names are the script's.
{comments(notes)}
format = {FORMAT}
description = {quoted(description)}
duration = 600  # s
seed = 0  # of the disturbances and the excitation

# The DERs that are controlled. All else in the script stays as it is, with its own controls.
#   kind     "following" gives or takes any P and Q within its rating; "pv" is an array under the clouds
#   device   the script's PVSystem, Storage or Generator; without it, a new one on all phases, or on `phase`
#   p, q     the dispatch, at which the study starts. There are also p_min, p_max, q_min, q_max and max_step
der = {inline_tables(ders)}

# The loads' lowest and highest voltages on each phase. Limits are kept ahead of all targets.
voltage = {inline_tables(voltages)}

# Active power, measured at `from`: {{ from = "a", to = "b", max = 1.5 }}.
flow = {inline_tables(flows)}

[plant]
opendss = {quoted(refer(spec))}  # a path from this file's folder
base_kva = {base:g}

[grid]
frequency = {feeder.frequency!r}  # Hz

[utility]
bus = {quoted(feeder.source_bus)}
exchange = {{ target = {rounded(imported.real, 6)} }}  # the import, as in the script's own solution
# reactive_exchange = {{ target = {rounded(imported.imag, 6)} }}

[loads]
step_interval = {STEP_INTERVAL_S}  # s
step_size = {STEP_SIZE}  # each step redraws every bus's load within ± this share
flicker = {FLICKER}  # standard deviation of each load, drawn every second
# file = "loads.csv"  # measured loads; remove step_size, or the steps come on top

# For the DERs of the kind "pv". Under a clear sky each can give its rating.
[irradiance]
clear_sky = 1000  # W/m²
cloudiness = 0.25  # share of the time under a synthetic cloud

# Standard deviations of the sensors.
[noise]
voltage = 0.0005  # pu
flow = {rounded(METER_NOISE * load / base, 2)}  # pu
pv = 0.002  # share of each DC reading
"""
    return text, notes


def _ders(feeder: Feeder, base: float, load: float, count: int | None, notes: list[str]) -> list[Der]:
    """The script's largest sources, and batteries for the swings that those cannot cover."""
    sources = sorted(feeder.sources, key=lambda source: -source.kva)[: count or MAX_OWN_DERS]
    names = Counter(source.element.partition(".")[2] for source in sources)
    own = [_own_der(source, base, names) for source in sources]
    if own:
        notes.append(
            f"{len(own)} of the script's {len(feeder.sources)} PV systems, stores and generators are "
            "controlled, in place of any control that the script gives them."
        )
    deviation = STEP_SIZE / math.sqrt(3) * math.hypot(*(power.real for power in feeder.bus_loads().values()))
    swing = DEVIATIONS * deviation / base + CLOUD_LOSS * sum(der.p for der in own if der.traits.array)
    covered = sum(min(der.p - der.p_range[0], der.p_range[1] - der.p) for der in own if not der.traits.array)
    if count == len(own) or (count is None and covered >= swing):
        return own
    places = _battery_places(feeder, count and count - len(own))
    rating = rounded_up(max(swing - covered, LEAST_SHARE * load / base) / len(places), 2)
    buses = ", ".join(dict.fromkeys(bus for bus, _ in places))
    notes.append(
        f"Batteries of {rating * base:g} kVA are added{' on each phase' * bool(places[0][1])} at {buses}. "
        "They start idle, and never run full or empty."
    )
    for bus, phase in places:
        name = f"battery_{bus}_{PHASES[phase - 1]}" if phase else f"battery_{bus}"
        keys = {"bus": bus, "name": _name(name), "kind": "following", "rating": rating, "p": 0.0, "q": 0.0}
        own.append(Der.model_validate(keys | ({"phase": phase} if phase else {})))
    return own


def _battery_places(feeder: Feeder, count: int | None) -> list[tuple[str, int | None]]:
    """Buses and phases: first near the highest and the lowest voltage of a load, then near the most load.

    There is a battery on each phase, if the count allows. One on all three cannot raise one phase and lower
    another, and one far from a voltage's limit moves the regulators on the way as much as that voltage.
    """
    diagram, loads, voltages = diagram_of(feeder), feeder.bus_loads(), feeder.voltages()
    phases = max(len(feeder.phases(bus)) for bus in diagram.buses)
    by_phase = not (count or 0) % phases
    sites = (count // phases if by_phase else count) if count else BATTERY_SITES
    customers = _customers(feeder)
    loaded = sorted((voltages[place], bus) for (bus, _), place in feeder.nodes.items() if bus in customers)
    buses: list[str] = []
    for near, number in ({loaded[-1][1]: 1}, 1), ({loaded[0][1]: 1}, 1), (loads, sites):
        free = [bus for bus in _main_line(feeder, phases) if bus not in buses]
        served = [feeder.source_bus, *buses] if near is loads else []
        buses += near_the_load(diagram, near, free, served, min(number, sites - len(buses)))
    return [(bus, phase) for bus in buses for phase in (feeder.phases(bus) if by_phase else [None])]


def _name(text: str) -> str:
    return text[-LONGEST_NAME:]


def _own_der(source: Source, base: float, names: Counter[str]) -> Der:
    kind, _, name = source.element.partition(".")
    p, q, rated = (rounded(value / base, 6) for value in (source.kw, source.kvar, source.kw_rated))
    keys: dict[str, Any] = {
        "bus": source.bus,
        "name": _name(name if names[name] == 1 else f"{kind}_{name}"),
        "kind": "pv" if kind == "pvsystem" else "following",
        "device": source.element,
        "rating": max(rounded(source.kva / base, 6), rounded_up(math.hypot(p, q) or 1e-9, 6)),
        "p": max(p, 0.0) if kind == "pvsystem" else p,
        "q": q,
    }
    if kind != "pvsystem":
        keys["p_min"] = min(-rated if kind == "storage" else 0.0, p)
    return Der.model_validate(keys | {"p_max": max(rated, p)})


def _main_line(feeder: Feeder, phases: int) -> list[str]:
    """The buses with all phases, at a medium voltage or at the one that most of them have."""
    buses = [bus for bus in feeder.kv_base if len(feeder.phases(bus)) == phases]
    buses = [bus for bus in buses if bus != feeder.source_bus] or buses
    level = Counter(feeder.kv_base[bus] for bus in buses).most_common(1)[0][0]
    return [bus for bus in buses if min(level, MEDIUM_VOLTAGE_KV) <= feeder.kv_base[bus] <= level]


def _customers(feeder: Feeder) -> set[str]:
    """The buses with a load, but for those right behind a regulator, which would undo all that DERs do."""
    regulated, voltages = feeder.regulated_buses(), feeder.voltages()
    behind = set(regulated)
    for start, end in (branch.buses for branch in feeder.branches if regulated & set(branch.buses)):
        phases = set(feeder.phases(start)) & set(feeder.phases(end))
        drops = [voltages[feeder.nodes[start, one]] - voltages[feeder.nodes[end, one]] for one in phases]
        behind |= {start, end} if np.abs(drops).max(initial=0) < SAME_POINT else set()
    return set(feeder.bus_loads()) - behind or set(feeder.bus_loads())


def _watched_nodes(feeder: Feeder, count: int) -> list[tuple[str, int]]:
    """Of the buses with a load: the lowest of each phase, then the highest, then the next lowest."""
    loaded, voltages = _customers(feeder), feeder.voltages()
    turn = {}
    for phase in 1, 2, 3:
        nodes = [node for node in feeder.nodes if node[1] == phase and node[0] in loaded]
        for rank, node in enumerate(sorted(nodes, key=lambda node: voltages[feeder.nodes[node]])):
            turn[node] = min(2 * rank, 2 * (len(nodes) - 1 - rank) + 1)
    return sorted(turn, key=turn.__getitem__)[:count]


def _limits(
    feeder: Feeder, nodes: list[tuple[str, int]], ders: list[Der], base: float, notes: list[str]
) -> list[Voltage]:
    """A limit that the DERs cannot reach is widened, since control would give up the import for it."""
    start, reach = feeder.voltages(), _reach(feeder, ders, base)
    voltages = []
    for bus, phase in nodes:
        value, movable = start[feeder.nodes[bus, phase]], reach[feeder.nodes[bus, phase]]
        low = LOWEST if value + movable >= LOWEST + CLEARANCE else math.floor(100 * (value - WIDENING)) / 100
        high = (
            HIGHEST if value - movable <= HIGHEST - CLEARANCE else math.ceil(100 * (value + WIDENING)) / 100
        )
        voltages.append(Voltage(bus=bus, phase=phase, min=low, max=high))
        note = f"Bus {bus}, phase {PHASES[phase - 1]}, starts at {value:.3f} pu."
        if (low, high) != (LOWEST, HIGHEST):
            notes.append(f"{note} The DERs move it too little, so its limits are {low:g} and {high:g} pu.")
        elif not LOWEST <= value <= HIGHEST:
            notes.append(note)
    return voltages


def _reach(feeder: Feeder, ders: list[Der], base: float) -> Floats:
    """How far the DERs' spare reactive power moves each voltage, at fixed taps. This alters the feeder."""
    start, reach = feeder.voltages(), np.zeros(len(feeder.nodes))
    for number, der in enumerate(ders):
        bus = str(der.bus)
        connection = feeder.connection(bus, [der.phase] if der.phase else feeder.phases(bus))
        generator = feeder.add_generator(f"gridhelm_{number}", connection)
        feeder.set_generator(generator, 1j * NUDGE * der.rating * base)
        feeder.solve(controls=False)
        reach += np.abs(feeder.voltages() - start) * SPARE_SHARE / NUDGE
        feeder.set_generator(generator, 0j)
    return reach


def _flows(feeder: Feeder, base: float) -> dict[tuple[str, str], float]:
    flows: dict[tuple[str, str], float] = defaultdict(float)
    for branch in feeder.branches:
        end = int(branch.buses[0] > branch.buses[1])
        flows[min(branch.buses), max(branch.buses)] += (
            feeder.power_into(branch.element, branch.terminals[end]).real / base
        )
    return flows
