"""SecondaryControl.fmu for a study: the start values of the separate FMUs, in the study's units."""

import math
from typing import Any

import numpy as np
from pypower import idx_bus

from gridhelm.fmi.axes import Axes
from gridhelm.fmi.secondary_control import fitter_port_name, inner_ports
from gridhelm.fmi.units import Units

from ..readers.networks import Case, read_case
from ..studies import Study
from ..system import Part

PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6}


def secondary_control_part(study: Study, members: list[Part]) -> Part:
    """`members` are the fitters, the estimator and the controller."""
    *fitters, estimator, controller = members
    config = controller.config | _units_config(study, Axes(controller.config))
    ports = {port.name: port for port in inner_ports(config) if port.causality != "output"}
    start: dict[str, Any] = {"fitter_samples": study.fitter.samples}
    for name in fitters[0].start if fitters else ():
        values, port = [fitter.start[name] for fitter in fitters], ports.get(fitter_port_name(name))
        start[fitter_port_name(name)] = values if port and port.axes else values[0]
    start |= estimator.start | controller.start | {"estimator_method": estimator.start["method"]}
    for name in "estimator_method", "fitter_method":
        if start.get(name) == ("robust" if start["method"] == "robust" else "paper"):
            start[name] = "auto"
    start = {name: value for name, value in start.items() if name in ports}
    for name, value in start.items():
        if scale := Units(config).scale(ports[name]):
            start[name] = scale.outward(np.array(value, float)).tolist()
    return Part("SecondaryControl", "SecondaryControl", config, start)


def _units_config(study: Study, axes: Axes) -> dict[str, Any]:
    chosen, layout = study.units, axes.layout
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
        raise study.error(
            "units.base_mva", f"powers in {study.units.power} need it, as there is no grid.case"
        )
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
        for name in (name for name, base in zip(buses, given, strict=True) if not base > 0):
            raise study.error(
                "units.base_kv", f"voltages in {unit} need it, as no network gives that of {name}"
            )
    bases = given if isinstance(given, list) else [given] * len(buses)
    if len(bases) != len(buses):
        raise study.error("units.base_kv", f"give one number, or one for each of {', '.join(buses)}")
    return [(unit, base * PREFIXES["k"] / PREFIXES[unit.removesuffix("V")]) for base in bases]
