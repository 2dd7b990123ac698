"""A connected study for an OpenDSS feeder."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..plants.opendss import diagram_of
from ..readers.opendss import DssSource, Feeder, NotConverged, read_feeder
from ..studies.names import LONGEST_NAME, PHASES
from ..studies.schema import FORMAT
from ..studies.site import Der
from ..support.errors import InputError
from .choices import Wishes, candidates_of, check_counts, check_frequency, largest_flows, near_the_load
from .feeder_voltages import Reach, customers, extreme_nodes
from .rounding import rounded, rounded_up
from .study_file import comments, inline_tables, quoted

# Few DERs are learned soonest, and each PV array is a simulation of its own.
MAX_OWN_DERS, BATTERY_SITES, VOLTAGES = 8, 2, 6
# A load with this share of all loads' variance gets a site of its own, or its swings would pass regulators.
LUMPED_SHARE = 0.9
# Below this voltage to neutral, a line is a customer's, unless it serves more than this share of the load.
MEDIUM_VOLTAGE_KV, MAIN_SHARE = 1.0, 0.5
# At their rating, a site's batteries should move its voltage by at most this, in pu.
SITE_SWING = 0.1
# If a draft fails its trial, the next has this share of the usual load steps and batteries.
SCALES = (1.0, 0.5, 0.2)
# Load steps are further apart than a regulator's usual delay of 15 s, so that regulators get to act.
STEP_SIZE, STEP_INTERVAL_S, FLICKER = 0.2, 20, 0.002
# The batteries cover this many standard deviations of the total load, and this share of the PV under a cloud.
# They have at least the last share of the load, for the voltages' sake.
DEVIATIONS, CLOUD_LOSS, LEAST_SHARE = 5, 0.8, 0.35
# The meter of the import is good to this share of the load.
METER_NOISE = 5e-4


def draft_feeder(spec: str, refer: Callable[[str], str], wishes: Wishes) -> Iterator[tuple[str, list[str]]]:
    """The text and the notes of the study, and then of milder ones."""
    for scale in SCALES:
        try:
            with read_feeder(Path(spec).expanduser()) as feeder:
                draft = _draft(feeder, spec, refer(spec), wishes, scale)
        except NotConverged as cause:
            raise InputError(f"{spec}: with DERs in it, {cause}") from None
        yield draft


def _draft(feeder: Feeder, spec: str, reference: str, wishes: Wishes, scale: float) -> tuple[str, list[str]]:
    check_frequency(spec, wishes, feeder.frequency)
    load = sum(abs(power.real) for power in feeder.bus_loads().values())
    if not load:
        raise InputError(f"{spec}: the circuit has no load")
    base, notes = 10.0 ** math.floor(math.log10(load)), list(feeder.notes)
    if scale < 1:
        notes.append(f"Load steps and added batteries have {100 * scale:g} % of their usual size.")
    ders = _ders(feeder, base, load, wishes.ders, scale, notes)
    flows = largest_flows(_flows(feeder, base) if wishes.flows else {}, wishes.flows or 0)
    imported = feeder.imported / base
    nodes = extreme_nodes(feeder, VOLTAGES if wishes.voltages is None else wishes.voltages)
    check_counts(spec, wishes, ders=ders, voltages=nodes, flows=flows)
    reach = Reach(feeder, ders, base)
    voltages = [reach.kept_in_range(node, notes) for node in nodes]
    if wishes.voltages is None:
        voltages += reach.guards(nodes)
    if feeder.between_phases & ({str(der.bus) for der in ders} | {bus for bus, _ in nodes}):
        notes.append("Where the feeder has no ground, the phases a, b and c stand for a-b, b-c and c-a.")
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
#   p, q     the dispatch, at which the study starts. There are also p_min, p_max, q_min and q_max
#   share    its part of the balance; without it, its rating
#   max_step the largest move in a period. It is a tenth of the rating, unless that would shake the voltages
der = {inline_tables(reach.with_mild_steps())}

# The loads' lowest and highest voltages on each phase, then those that the DERs could push too far at their
# own and the regulators' terminals. Limits are kept ahead of all targets.
voltage = {inline_tables(voltages)}

# Active power, measured at `from`: {{ from = "a", to = "b", max = 1.5 }}.
flow = {inline_tables(flows)}

[plant]
opendss = {quoted(reference)}  # a path from this file's folder
base_kva = {base:g}

[grid]
frequency = {feeder.frequency!r}  # Hz

[utility]
bus = {quoted(feeder.source_bus)}
exchange = {{ target = {rounded(imported.real, 6)} }}  # the import, as in the script's own solution
# reactive_exchange = {{ target = {rounded(imported.imag, 6)} }}

[loads]
step_interval = {STEP_INTERVAL_S}  # s
step_size = {scale * STEP_SIZE:g}  # each step redraws every bus's load within ± this share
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


def _ders(
    feeder: Feeder, base: float, load: float, count: int | None, scale: float, notes: list[str]
) -> list[Der]:
    """The script's largest sources, and batteries for the swings that those cannot cover."""
    sources = sorted(feeder.sources, key=lambda source: -source.kva)[: count or MAX_OWN_DERS]
    names = Counter(source.element.partition(".")[2] for source in sources)
    own = [_own_der(source, base, names) for source in sources]
    if own:
        notes.append(
            f"{len(own)} of the script's {len(feeder.sources)} PV systems, stores and generators are "
            "controlled, in place of any control that the script gives them."
        )
    if oversized := [one.element for one in sources if _is_array(one) and one.kw_rated > one.kva]:
        notes.append(
            f"The Pmpp of {', '.join(oversized)} exceeds the inverter's kVA. Its rating is its Pmpp, and "
            "its ranges keep it within the kVA, so its reactive power stays as in the script."
        )
    spread = math.hypot(*(power.real for power in feeder.bus_loads().values())) / math.sqrt(3)
    swing = DEVIATIONS * STEP_SIZE * spread / base + CLOUD_LOSS * sum(
        der.p for der in own if der.traits.array
    )
    covered = sum(min(der.p - der.p_range[0], der.p_range[1] - der.p) for der in own if not der.traits.array)
    if count == len(own) or (count is None and covered >= swing):
        return own
    total = scale * max(swing - covered, LEAST_SHARE * load / base)
    variances = {bus: abs(power) ** 2 for bus, power in feeder.bus_loads().items()}
    places = _battery_places(feeder, variances, count and count - len(own), total * base)
    rating = rounded_up(total / len(places), 2)
    sites = list(dict.fromkeys(bus for bus, _ in places))
    buses = ", ".join(sites)
    shares = {}
    if _is_lumped(variances):
        # With these shares, that load's swings move each site's voltage alike, which spares the regulators.
        strength = feeder.short_circuit_kva(sites)
        shares = dict(zip(sites, rating * strength / strength.mean(), strict=True))
    notes.append(
        f"Batteries of {rating * base:g} kVA are added{' on each phase' * bool(places[0][1])} at {buses}. "
        "They start idle, and never run full or empty."
    )
    for bus, phase in places:
        name = f"battery_{bus}_{PHASES[phase - 1]}" if phase else f"battery_{bus}"
        keys = {"bus": bus, "name": _name(name), "kind": "following", "rating": rating, "p": 0.0, "q": 0.0}
        keys |= {"share": rounded(shares[bus], 2)} if shares else {}
        own.append(Der.model_validate(keys | ({"phase": phase} if phase else {})))
    return own


def _battery_places(
    feeder: Feeder, variances: dict[str, float], count: int | None, kva: float
) -> list[tuple[str, int | None]]:
    """Buses and phases: first near the highest and the lowest voltage of a load, then where the load swings.

    There is a battery on each phase, if the count allows. One on all three cannot raise one phase and lower
    another, and one far from a voltage's limit moves the regulators on the way as much as that voltage.
    """
    diagram, voltages = diagram_of(feeder), feeder.voltages
    phases = max(len(feeder.phases(bus)) for bus in diagram.buses)
    by_phase = not (count or 0) % phases
    sites = (count // phases if by_phase else count) if count else BATTERY_SITES + _is_lumped(variances)
    served = customers(feeder)
    loaded = sorted((voltages[place], bus) for (bus, _), place in feeder.nodes.items() if bus in served)
    line = _strong_enough(feeder, _main_line(feeder, phases), kva / sites, sites)
    buses = near_the_load(diagram, {loaded[-1][1]: 1}, line, [], 1)
    # Where one bus is nearest to both, its neighbour would add nothing.
    buses = list(dict.fromkeys(buses + near_the_load(diagram, {loaded[0][1]: 1}, line, [], 1)))[:sites]
    free = [bus for bus in line if bus not in buses]
    buses += near_the_load(diagram, variances, free, buses, sites - len(buses))
    return [(bus, phase) for bus in buses for phase in (feeder.phases(bus) if by_phase else [None])]


def _is_lumped(variances: dict[str, float]) -> bool:
    """`variances` are those of each bus's load, but for a common factor."""
    return max(variances.values()) > LUMPED_SHARE * sum(variances.values())


def _name(text: str) -> str:
    return text[-LONGEST_NAME:]


def _is_array(source: DssSource) -> bool:
    return source.element.startswith("pvsystem.")


def _own_der(source: DssSource, base: float, names: Counter[str]) -> Der:
    kind, _, name = source.element.partition(".")
    p, q, rated, kva = (rounded(kw / base, 6) for kw in (source.kw, source.kvar, source.kw_rated, source.kva))
    array = _is_array(source)
    keys: dict[str, Any] = {
        "bus": source.bus,
        "name": _name(name if names[name] == 1 else f"{kind}_{name}"),
        "kind": "pv" if array else "following",
        "device": source.element,
        # An array's rating is its power at 1000 W/m².
        "rating": rated if array else kva,
        "p": max(p, 0.0) if array else p,
        "q": q,
        "p_max": max(rated, p),
    }
    if (apparent := math.hypot(p, q)) > keys["rating"] or not keys["rating"]:
        keys["rating"] = rounded_up(apparent or 1e-9, 6)
    if not array:
        keys["p_min"] = min(-rated if kind == "storage" else 0.0, p)
    elif rated > kva:
        keys |= {"p_max": max(rounded(math.sqrt(max(kva**2 - q**2, 0)), 6), p), "q_min": q, "q_max": q}
    return Der.model_validate(keys)


def _main_line(feeder: Feeder, phases: int) -> list[str]:
    """The buses with all phases at the usual medium voltage, or those of a low-voltage network."""
    buses = [bus for bus in feeder.kv_base if len(feeder.phases(bus)) == phases]
    buses = [bus for bus in buses if bus != feeder.source_bus] or buses
    served: dict[int, float] = defaultdict(float)
    for bus, load in feeder.bus_loads().items():
        served[feeder.zones[bus]] += abs(load)
    main = {zone for zone in served if served[zone] > MAIN_SHARE * sum(served.values())}
    low = [bus for bus in buses if feeder.kv_base[bus] < MEDIUM_VOLTAGE_KV]
    if network := [bus for bus in low if feeder.zones[bus] in main]:
        return network
    buses = [bus for bus in buses if feeder.kv_base[bus] >= MEDIUM_VOLTAGE_KV] or buses
    level = Counter(feeder.kv_base[bus] for bus in buses).most_common(1)[0][0]
    return [bus for bus in buses if feeder.kv_base[bus] <= level]


def _strong_enough(feeder: Feeder, buses: list[str], kva: float, least: int) -> list[str]:
    """Those that can take this power, or else the `least` strongest."""
    buses = candidates_of(buses, least)
    strength = feeder.short_circuit_kva(buses)
    needed = min(kva / SITE_SWING, np.sort(strength)[-least:][0])
    return [bus for bus, own in zip(buses, strength, strict=True) if own >= needed]


def _flows(feeder: Feeder, base: float) -> dict[tuple[str, str], float]:
    flows: dict[tuple[str, str], float] = defaultdict(float)
    ends = [
        (branch.element, branch.terminals[branch.buses[0] > branch.buses[1]]) for branch in feeder.branches
    ]
    for branch, power in zip(feeder.branches, feeder.powers_into(ends), strict=True):
        flows[min(branch.buses), max(branch.buses)] += float(power.real) / base
    return flows
