"""The Grid FMU, from a study and its case."""

import math
from contextlib import suppress

import numpy as np
from pypower import idx_brch, idx_bus

from gridhelm.grid.network import Network

from ..readers.networks import Case, power_flow
from ..readers.networks.tables import rows_of
from ..studies import Study
from ..studies.outputs import Utility, has_breaker
from ..studies.site import composite_droops
from ..support.errors import InputError
from .layout import dispatch, layout_config
from .parts import Part

# On the DERs' total rating: a short-circuit ratio of 20, which is a stiff connection.
UTILITY_REACTANCE = 0.05
# What the exchange that is left at a planned islanding may move the frequency by.
PLANNED_STEP_HZ = 0.005


def network_of(case: Case) -> Network:
    if case.branch[:, idx_brch.SHIFT].any() or not case.bus[:, idx_bus.VA].any():
        # The file's voltages are no solution, and a flat start cannot cross a large phase shift.
        with suppress(InputError):
            case = power_flow(case)
    bus, branch = case.bus, case.branch
    start, end = (rows_of(bus, branch[:, column]) for column in (idx_brch.F_BUS, idx_brch.T_BUS))
    voltage, tap = bus[:, idx_bus.VM], branch[:, idx_brch.TAP]
    angle, shift = np.radians(bus[:, idx_bus.VA]), np.radians(branch[:, idx_brch.SHIFT])
    # Solved angles are wrapped. Whole turns go into the shift, or they would look like slipped poles.
    shift += np.round((angle[start] - angle[end] - shift) / math.tau) * math.tau
    return Network(
        bus_numbers=bus[:, idx_bus.BUS_I].astype(np.intp),
        shunt_conductance=bus[:, idx_bus.GS] / case.base_mva,
        shunt_susceptance=bus[:, idx_bus.BS] / case.base_mva,
        voltage_guess=np.where((voltage > 0.5) & (voltage < 1.5), voltage, 1.0),
        angle_guess=angle,
        from_bus=start,
        to_bus=end,
        resistance=branch[:, idx_brch.BR_R],
        reactance=branch[:, idx_brch.BR_X],
        charging=branch[:, idx_brch.BR_B],
        tap=np.where(tap == 0, 1.0, tap),
        shift=shift,
    )


def base_loads(case: Case) -> tuple[list[float], list[float]]:
    return (case.bus[:, idx_bus.PD] / case.base_mva).tolist(), (
        case.bus[:, idx_bus.QD] / case.base_mva
    ).tolist()


def position_of(study: Study, network: Network, place: str, bus: int | str) -> int:
    found = np.flatnonzero(network.bus_numbers.astype(str) == str(bus))
    if not len(found):
        raise study.error(place, f"there is no bus {bus} in service in {study.grid.case or 'the plant'}")
    return int(found[0])


def branches_of(study: Study, network: Network, place: str, start: int | str, end: int | str) -> list[int]:
    ends = (
        position_of(study, network, f"{place}.from", start),
        position_of(study, network, f"{place}.to", end),
    )
    branches = network.branches_between(*ends).tolist()
    if not branches:
        raise study.error(
            place, f"no line in service joins buses {start} and {end} in {study.grid.case or 'the plant'}"
        )
    return branches


def grid_part(study: Study, case: Case, network: Network) -> Part:
    def positions(table: str, buses: list[int | str]) -> list[int]:
        return [
            position_of(study, network, f"{table}[{number}].bus", bus) for number, bus in enumerate(buses, 1)
        ]

    _check_modelled(study)
    for table, items in ("flow", study.flow), ("reactive_flow", study.reactive_flow):
        for number, flow in enumerate(items, 1):
            branches_of(study, network, f"{table}[{number}]", flow.start, flow.to)
    flows = [*study.flow, *study.reactive_flow]
    placement = {
        "der_buses": positions("der", [der.bus for der in study.der]),
        "watched_buses": positions("voltage", [item.bus for item in study.voltage]),
        "flow_from": positions("flow", [item.start for item in flows]),
        "flow_to": positions("flow", [item.to for item in flows]),
    }
    load_p, load_q = base_loads(case)
    start = {
        "mode": study.grid.mode,
        "tolerance": study.grid.tolerance,
        "sensitivity_period": study.period,
        "nominal_voltage": [der.voltage for der in study.der],
        "xi": [der.oscillator[0] for der in study.der],
        "capacitance": [der.oscillator[1] for der in study.der],
        "u": dispatch(study),
        "pv_power": [der.p for der in study.arrays],
        "load_p": load_p,
        "load_q": load_q,
    }
    config = layout_config(study) | {"network": network.to_lists(), "placement": placement}
    buses = positions("injection", [item.bus for item in study.injection])
    config["injections"] = [[bus, item.p, item.q] for bus, item in zip(buses, study.injection, strict=True)]
    if study.utility:
        config["utility_bus"] = position_of(study, network, "utility.bus", study.utility.bus)
        start |= _utility_values(study, study.utility)
    return Part("Grid", "Grid", config, start)


def _check_modelled(study: Study) -> None:
    for number, der in enumerate(study.der, 1):
        if der.traits.second != "q":
            raise study.error(f"der[{number}].kind", f"Grid has only inverters; a {der.kind} needs a [plant]")
        if der.device:
            raise study.error(f"der[{number}].device", "Grid has no devices of its own; leave this out")
    for table in "der", "voltage":
        for number, item in enumerate(getattr(study, table), 1):
            if item.phase:
                raise study.error(f"{table}[{number}].phase", "Grid is balanced; phases need a [plant]")


def _utility_values(study: Study, utility: Utility) -> dict[str, float]:
    values = {
        "utility_voltage": utility.voltage,
        "utility_frequency": utility.frequency or study.grid.frequency,
        "utility_resistance": utility.resistance,
        "utility_reactance": utility.reactance or UTILITY_REACTANCE / sum(der.rating for der in study.der),
    }
    if has_breaker(study):
        frequency_droop, _ = composite_droops(study.der, study.grid.frequency)
        small = (
            PLANNED_STEP_HZ / frequency_droop if utility.small_exchange is None else utility.small_exchange
        )
        values |= {"small_exchange": small, "longest_wait": utility.longest_wait}
    return values
