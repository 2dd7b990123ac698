"""Our Grid FMU, on the network that `grid.case` names."""

from gridhelm.grid.network import Network

from ..readers.networks import Case
from ..studies import Study, catalogue
from ..studies.outputs import Utility
from ..studies.schema import has_breaker
from ..studies.site import GOVERNOR_DROOP, composite_droops
from ..system.grid import base_loads, branches_of, position_of
from ..system.layout import dispatch, layout_config, store_values
from ..system.parts import Part
from ..system.plant import Plant
from .common import read_network

# On the DERs' total rating: a short-circuit ratio of 20, which is a stiff connection.
UTILITY_REACTANCE = 0.05
# What the exchange that is left at a planned islanding may move the frequency by.
PLANNED_STEP_HZ = 0.005


def prepare(study: Study) -> Plant:
    if not study.grid.case:
        keys = " or ".join(f"plant.{kind}" for kind in catalogue.PLANTS)
        raise study.error("grid.case", f"a run needs a network, or a plant of your own in {keys}")
    case, facts = read_network(study)
    part = grid_part(study, case, facts["network"])
    return Plant(part, part.ports("input"), part.ports("output"), instability=None, repeatable=True, **facts)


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
        **store_values(study),
        **_machine_values(study),
    }
    config = layout_config(study) | {"network": network.to_lists(), "placement": placement}
    buses = positions("injection", [item.bus for item in study.injection])
    config["injections"] = [[bus, item.p, item.q] for bus, item in zip(buses, study.injection, strict=True)]
    if any(der.current_limit for der in study.der):
        config["current_limits"] = True
        start["current_limit"] = [der.current_limit or 0.0 for der in study.der]
    if study.utility:
        config["utility_bus"] = position_of(study, network, "utility.bus", study.utility.bus)
        start |= _utility_values(study, study.utility)
    return Part("Grid", "Grid", config, start)


def _check_modelled(study: Study) -> None:
    for number, der in enumerate(study.der, 1):
        if der.device:
            raise study.error(f"der[{number}].device", "Grid has no devices of its own; leave this out")
    for table in "der", "voltage":
        for number, item in enumerate(getattr(study, table), 1):
            if item.phase:
                raise study.error(f"{table}[{number}].phase", "Grid is balanced; phases need a [plant]")


def _machine_values(study: Study) -> dict[str, list[float]]:
    ders, hertz = study.der, study.grid.frequency
    if all(der.traits.second == "q" for der in ders):
        return {}
    return {
        "inertia": [der.given("inertia") for der in ders],
        "governor_lag": [der.given("governor_lag") for der in ders],
        "speed_droop": [(der.frequency_droop or GOVERNOR_DROOP * hertz) / hertz for der in ders],
        "exciter_droop": [der.given("voltage_droop") for der in ders],
        "minimum_load": [max(der.p_range[0], 0.0) for der in ders],
    }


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
