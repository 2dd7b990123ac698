"""A study for an ANDES case, with its machines as they are."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..plants.andes import Keys, diagram_of
from ..readers.andes import AndesCase, Device, bus_name, devices_of, stock_name
from ..studies.outputs import Voltage
from ..studies.schema import FORMAT
from ..studies.site import VOLTAGE_REACH, VOLTAGE_STEP, Der
from ..support.errors import InputError
from .choices import Wishes, check_counts, check_frequency, largest_flows, near_the_load
from .outputs import VOLTAGE_BAND
from .rounding import rounded, rounded_up
from .study_file import comments, inline_tables, quoted

VOLTAGES = 3
# Steam turbines with reheaters take half a minute to settle.
STEP_SIZE, STEP_INTERVAL_S, FLICKER = 0.05, 40, 0.0005
# A machine's setpoint moves by at most this share of its rating in a period.
RAMP = 0.02
# Added batteries have this share of the load between them.
BATTERY_SHARE = 0.1
# A voltage gets a target only if the DERs, and not the other machines, decide this share of it.
HOLDABLE = 0.5


def draft_machines(spec: str, refer: Callable[[str], str], wishes: Wishes) -> tuple[str, list[str]]:
    """The text of the study, and its notes."""
    keys = Keys(andes=spec, dynamics=wishes.dynamics)
    case = keys.read()
    check_frequency(spec, wishes, case.frequency)
    loads, diagram = case.loads(), diagram_of(case)
    case.solve()
    case.start(keys.step)
    system, notes = case.system, case.notes
    devices = _devices(spec, case, wishes.ders)
    buses = Counter(device.bus for device in devices)
    ders = [_own_der(device, case.frequency, named=buses[device.bus] > 1) for device in devices]
    load_buses = [bus for bus in diagram.buses if bus in loads and bus not in buses]
    if added := near_the_load(diagram, loads, load_buses, list(buses), (wishes.ders or 0) - len(ders)):
        rating = rounded_up(BATTERY_SHARE * sum(map(abs, loads.values())) / len(added), 2)
        ders += [Der.model_validate({"bus": bus, "kind": "following", "rating": rating}) for bus in added]
        notes.append(f"Idle batteries of {rating * system.config.mva:g} MVA are added at {', '.join(added)}.")

    movable = sum(der.setpoints[1].low < der.setpoints[1].high for der in ders)
    count = min(VOLTAGES, movable // 2) if wishes.voltages is None else wishes.voltages
    magnitude = dict(zip(map(bus_name, system.Bus.idx.v), system.Bus.v.v, strict=True))
    candidates = load_buses or diagram.buses
    if wishes.voltages is None:
        say = _say_of(
            case,
            diagram.buses,
            {str(der.bus) for der in ders if der.setpoints[1].low < der.setpoints[1].high},
        )
        candidates = [bus for bus in candidates if say[bus] >= HOLDABLE]
    pilots = near_the_load(diagram, loads, candidates, [], count)
    voltages = [Voltage.model_validate({"bus": bus, "target": round(magnitude[bus], 4)}) for bus in pilots]
    flows = largest_flows(_flows(case), wishes.flows or 0)
    check_counts(spec, wishes, ders=ders, voltages=voltages, flows=flows)

    description = f"{Path(spec).name} in ANDES, with its machines, governors and exciters as they are."
    files = {"andes": case.path, "dynamics": case.dynamics}
    paths = "".join(
        f"{key} = {quoted(stock_name(path) or refer(str(path)))}\n" for key, path in files.items() if path
    )
    text = f"""\
# A study drafted by `gridhelm init`. Edit it freely, and run it with `gridhelm run`.
# Powers are in pu of {system.config.mva:g} MVA, and bus numbers are the case's.
{comments(notes)}
format = {FORMAT}
description = {quoted(description)}
duration = {10 * STEP_INTERVAL_S}  # s
seed = 0  # of the disturbances and the excitation

# The DERs that are controlled. All else in the case stays as it is.
#   kind     a "machine" takes P at its governor and a voltage at its exciter; inverters take P and Q
#   device   its idx in the case, or MODEL_idx for a number; without it, a new inverter
#   p, voltage   the dispatch, from the power flow. p_min and p_max are the governor's limits
#   v_min, v_max   keep the machine's voltage within 0.95 and 1.05 pu, or near its dispatch
#   frequency_droop   the governor's, in Hz per rating. It only starts the learning
der = {inline_tables(ders)}

# The frequency is held at nominal. These voltages near the load are held too, and also take min and max.
voltage = {inline_tables(voltages)}

# Active power, measured at `from`: {{ from = 1, to = 2, target = 0.1 }}.
flow = {inline_tables(flows)}

[plant]
# Paths are from this file's folder. "andes:" stands for the folder of ANDES's own cases.
{paths}step = {keys.step}  # s; ANDES's own default of 0.0333 takes longer

[grid]
frequency = {case.frequency!r}  # Hz

[loads]
step_interval = {STEP_INTERVAL_S}  # s
step_size = {STEP_SIZE}  # each step redraws every bus's load within ± this share
flicker = {FLICKER}  # standard deviation of each load, drawn every second
# file = "loads.csv"  # measured loads; remove step_size, or the steps come on top

# Standard deviations of the sensors.
[noise]
frequency = 0.001  # Hz
voltage = 0.0005  # pu
flow = 0.002  # pu
"""
    return text, notes


def _say_of(case: AndesCase, buses: Sequence[str], steered: set[str]) -> dict[str, float]:
    """How far each voltage follows those of the `steered` buses, while the other sources hold theirs.

    In a network of reactances alone, each voltage is a weighted mean of its neighbours'.
    """
    system, place = case.system, {bus: at for at, bus in enumerate(buses)}
    laplacian = sparse.lil_array((len(buses), len(buses)))
    for line, start, end in case.lines():
        susceptance = 1 / (abs(system.Line.x.v[line]) + 1e-9)
        for near, far in (place[start], place[end]), (place[end], place[start]):
            laplacian[near, near] += susceptance
            laplacian[near, far] -= susceptance
    sources = {bus_name(bus) for bus in (*system.PV.bus.v, *system.Slack.bus.v)}
    held = np.array([bus in sources | steered for bus in buses], float)
    # The last term keeps an island without a source solvable.
    matrix = sparse.diags_array(1 - held) @ laplacian.tocsr() + sparse.diags_array(held + 1e-9)
    return dict(zip(buses, spsolve(matrix, np.array([bus in steered for bus in buses], float)), strict=True))


def _devices(spec: str, case: AndesCase, count: int | None) -> list[Device]:
    """In the case's order. Of more than `count`, the largest."""
    live = set(diagram_of(case).buses)
    devices = [device for device in devices_of(case.system).values() if device.bus in live]
    if not any(device.kind != "following" for device in devices):
        lacking = f"; ANDES lacks {', '.join(case.unknown_models)}" if case.unknown_models else ""
        raise InputError(f"{spec}: no machine has a governor, so no setpoint moves the frequency{lacking}")
    groups = (case.system.groups[name] for name in ("SynGen", "RenGen", "DG"))
    others = sum(
        int(model.ue.v.sum()) for group in groups for model in group.models.values() if model.n
    ) - len(devices)
    if others:
        case.notes.append(
            f"Machines without a governor and inverters that take no setpoint ({others}) are left alone."
        )
    largest = sorted(devices, key=lambda device: (device.kind == "following", -device.rating))[:count]
    return [device for device in devices if device in largest]


def _own_der(device: Device, frequency: float, named: bool) -> Der:
    power = device.power()
    p, q = rounded(device.first.start, 6), rounded(power.imag, 6) * (device.kind != "machine")
    rating = max(rounded(device.rating, 6), rounded_up(math.hypot(p, q) or 1e-9, 6))
    low, high = (rounded(limit, 6) for limit in np.clip(device.p_range, -rating, rating))
    keys: dict[str, Any] = {"bus": device.bus, "name": device.name} if named else {"bus": device.bus}
    keys |= {"kind": device.kind, "device": device.name, "rating": rating}
    keys |= {"p": p, "p_min": min(low, p), "p_max": max(high, p)}
    if device.kind == "machine":
        voltage = rounded(device.model.v.v[device.uid], 6)
        keys |= {"max_step": rounded(RAMP * rating, 3), "voltage": voltage}
        # The setpoint is the machine's own voltage, so its range guards that.
        lowest, highest = (
            min(VOLTAGE_BAND[0], voltage - VOLTAGE_STEP),
            max(VOLTAGE_BAND[1], voltage + VOLTAGE_STEP),
        )
        reach = VOLTAGE_REACH if device.second else 0.0
        keys |= {
            "v_min": rounded(max(voltage - reach, lowest), 6),
            "v_max": rounded(min(voltage + reach, highest), 6),
        }
    else:
        keys["q"] = q
    if device.droop:
        keys["frequency_droop"] = rounded(np.clip(device.droop * rating * frequency, 1e-3, 100), 3)
    return Der.model_validate(keys)


def _flows(case: AndesCase) -> dict[tuple[str, str], float]:
    flows: dict[tuple[str, str], float] = defaultdict(float)
    for line, start, end in case.lines():
        flows[min(start, end), max(start, end)] += case.flow_into(line, 1 + (start > end)).real
    return flows
