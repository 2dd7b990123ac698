"""SecondaryControl.fmu for a study: the start values of the separate FMUs, in the study's units."""

import difflib
import math
from collections import Counter
from typing import Any

import numpy as np
from pypower import idx_bus

from gridhelm.control.controller import NO_LIMIT
from gridhelm.fmi.axes import Axes
from gridhelm.fmi.named import Element, elements, whole_of
from gridhelm.fmi.secondary_control import USUAL_LEARNERS, fitter_port_name, inner_ports
from gridhelm.fmi.units import PortUnits

from ..readers.networks import Case, read_case
from ..studies import Study
from ..system import Part
from ..system.layout import layout_config

PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6}
# What `fmu.inputs` may ask for at once, and the array ports that each stands for.
GROUPS = {
    "targets": ("y_ref",),
    "limits": ("y_min", "y_max", "u_min", "u_max"),
    "dispatch": ("dispatch_change",),
    "costs": ("cost",),
    "soc_target": ("soc_target",),
    "available": ("available",),
    "pv_power": ("pv_power",),
    "pv_available": ("pv_available",),
    "pv_dc": ("pv_voltage",),
}


def secondary_control_part(study: Study, members: list[Part]) -> Part:
    """`members` are the fitters, the estimator and the controller."""
    *fitters, estimator, controller = members
    config = controller.config | units_config(study)
    ports = {port.name: port for port in inner_ports(config) if port.causality != "output"}
    start: dict[str, Any] = {"fitter_samples": study.fitter.samples}
    for name in fitters[0].start if fitters else ():
        values, port = [fitter.start[name] for fitter in fitters], ports.get(fitter_port_name(name))
        start[fitter_port_name(name)] = values if port and port.axes else values[0]
    start |= estimator.start | controller.start | {"estimator_method": estimator.start["method"]}
    for name in "estimator_method", "fitter_method":
        if start.get(name) == USUAL_LEARNERS[start["method"]]:
            start[name] = "auto"
    start = {name: value for name, value in start.items() if name in ports}
    for name, value in start.items():
        if scale := PortUnits(config).scale(ports[name]):
            start[name] = scale.outward(np.array(value, float)).tolist()
    if study.fmu.ports == "named":
        return Part("SecondaryControl", "NamedControl", _named_config(study, config, start), {})
    return Part("SecondaryControl", "SecondaryControl", config, start)


def _named_config(study: Study, config: dict[str, Any], start: dict[str, Any]) -> dict[str, Any]:
    labels = [der.label for der in study.der]
    config = config | {"values": start, "labels": labels, "learned": study.fmu.learned}
    whole = whole_of(config)
    everything = elements(whole)
    for name, count in Counter(item.name for item in everything).items():
        if count > 1:
            raise study.error("fmu.ports", f"two ports would be called {name}; rename a DER or a bus")
    possible = [item for item in everything if item.is_tunable or item.port.causality == "input"]

    def is_in_force(item: Element) -> bool:
        """An output has only the target and the limits that the study gives it."""
        if item.port.name == "y_ref":
            return bool(whole.ports["weight"][item.at] > 0)
        return bool(abs(whole.ports[item.port.name][item.at]) != NO_LIMIT)

    offers = {item.name: [item.name] for item in possible if item.port.type != "String"}
    for group, ports in GROUPS.items():
        offers[group] = [item.name for item in possible if item.port.name in ports and is_in_force(item)]
    needed = ["y", "breaker_closed", "soc", *(["p", "q"] if study.grid.measured_powers else [])]
    needed += ["pv_power"] if study.dc_link.drive == "power" else []
    inputs = {item.name for item in possible if item.port.name in needed}
    for asked in study.fmu.inputs:
        if (name := asked.strip().lower()) not in offers:
            close = difflib.get_close_matches(name, offers, 1)
            hint = f"did you mean {close[0]}?" if close else f"the groups are {', '.join(GROUPS)}"
            raise study.error(
                "fmu.inputs", f"{asked!r:.60} is no group, and no port that can be an input; {hint}"
            )
        inputs.update(offers[name])
    # A fitter learns from both.
    fitted = [item.at for item in possible if item.port.name == "pv_voltage" and item.name in inputs]
    inputs.update(item.name for item in possible if item.port.name == "pv_power" and item.at in fitted)
    return config | {"inputs": sorted(inputs)}


def units_config(study: Study) -> dict[str, Any]:
    """The entry that `gridhelm.fmi.units.Units` reads."""
    chosen, layout = study.units, Axes(layout_config(study)).layout
    if (chosen.frequency, chosen.voltage, chosen.power) == ("Hz", "pu", "pu"):
        return {}
    case = read_case(study.grid.case) if study.grid.case else None
    power = {unit: _power(study, case, unit) for unit in ("W", "var", "VA")}
    voltages = iter(_voltages(study, case))
    by_unit = power | {"Hz": (chosen.frequency, math.tau if chosen.frequency == "rad/s" else 1.0)}
    units = {
        "y": [by_unit.get(kind.physical_unit) or next(voltages) for kind in layout.output_kinds],
        # A machine's voltage setpoint stays in pu, as exciter models take it.
        "u": [power["W"]] * layout.ders
        + [power["var"] if kind.second == "q" else ("pu", 1.0) for kind in layout.der_kinds],
        "power": power["W"],
        "reactive": power["var"],
        "rating": power["VA"],
    }
    return {"units": units}


def _power(study: Study, case: Case | None, unit: str) -> tuple[str, float]:
    if study.units.power == "pu":
        return "pu", 1.0
    base_mva, prefix = study.units.base_mva or (case and case.base_mva), study.units.power.removesuffix("W")
    if not base_mva:
        cause = f'ports in {study.units.power} need it for numbers in pu; or write rating = "100 kVA"'
        raise study.error("units.base_mva", cause)
    return prefix + unit, base_mva * PREFIXES["M"] / PREFIXES[prefix]


def _voltages(study: Study, case: Case | None) -> list[tuple[str, float]]:
    unit, given = study.units.voltage, study.units.base_kv
    buses = {
        name: getattr(output, "bus", study.utility and study.utility.bus)
        for name, output in study.outputs.items()
        if output.KIND.quantity == "voltage"
    }
    if unit == "pu":
        return [("pu", 1.0)] * len(buses)
    if given is None:
        known = dict(case.bus[:, [idx_bus.BUS_I, idx_bus.BASE_KV]].tolist()) if case else {}
        given = [known.get(bus, 0.0) for bus in buses.values()]
        if lacking := [name for name, base in zip(buses, given, strict=True) if not base > 0]:
            raise study.error(
                "units.base_kv", f"voltages in {unit} need it, as no network gives that of {lacking[0]}"
            )
    bases = given if isinstance(given, list) else [given] * len(buses)
    if len(bases) != len(buses):
        raise study.error("units.base_kv", f"give one number, or one for each of {', '.join(buses)}")
    return [(unit, base * PREFIXES["k"] / PREFIXES[unit.removesuffix("V")]) for base in bases]
