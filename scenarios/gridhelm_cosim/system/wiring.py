"""Which port feeds which. Measurements are the delayed links: measure at t_k⁻, actuate at t_k."""

from ..studies import Study
from .control import FMU_METHODS
from .parts import Link

FITTER_TO_CONTROLLER = ("pv_capacity", "pv_capacity_rate", "pv_curve", "pv_curve_low", "pv_curve_high")


def same_name(source: str, sink: str, *ports: str, delayed: bool = False) -> list[Link]:
    return [Link(source, port, sink, port, delayed) for port in ports]


def wire(study: Study) -> list[Link]:
    links = [
        Link("Grid", "y", "Testbed", "y_true", delayed=True),
        *same_name("Testbed", "Grid", "load_p", "load_q"),
        *same_name("Testbed", "Controller", "y", "y_ref"),
        *same_name("Controller", "Grid", "u"),
    ]
    # What no event moves needs no link.
    kinds = {event.kind for event in study.event}
    trips = bool(kinds & {"der_trip", "der_return"})
    if kinds & {"line_trip", "line_reclose"}:
        links += same_name("Testbed", "Grid", "closed")
    if trips:
        links += [
            Link("Testbed", "connected", "Grid", "available"),
            *same_name("Testbed", "Controller", "available"),
        ]
    if study.loads.pause_control:
        links += same_name("Testbed", "Controller", "enable")

    learning = study.method in FMU_METHODS
    if learning:
        links += same_name("Controller", "Estimator", "u", delayed=True)
        links += same_name("Testbed", "Estimator", "y", *["available"] * trips)
        links += same_name(
            "Estimator", "Controller", "S", *["S_std", "y_noise", "y_std"] * (study.method == "robust")
        )
        if study.arrays:
            links += same_name("Testbed", "Estimator", "pv_power")
            links += same_name("Testbed", "Controller", "pv_power", "pv_voltage")
    elif study.method != "none":
        links.append(Link("Grid", "S_true", "Controller", "S", delayed=True))

    for number, der in enumerate(study.arrays, 1):
        array, index = f"PVArray_{der.label}", study.der.index(der) + 1
        links += [Link("Testbed", f"{port}[{number}]", array, port) for port in ("irradiance", "temperature")]
        links += [
            Link(array, port, "Testbed", f"{port}_true[{number}]", True)
            for port in ("pv_voltage", "pv_power")
        ]
        links.append(Link(array, "pv_power", "Grid", f"pv_power[{number}]"))
        if trips:
            links.append(Link("Testbed", f"connected[{index}]", array, "available"))
        if learning:
            links += _fitter_links(study, array, f"PVFitter_{der.label}", number, index)
        else:
            links.append(Link("Controller", f"u[{index}]", array, "pv_power_set"))
            links.append(Link(array, "pv_power", "Controller", f"pv_power[{number}]", delayed=True))
            links.append(Link(array, "pv_available", "Controller", f"pv_capacity[{number}]", delayed=True))
    return links


def _fitter_links(study: Study, array: str, fitter: str, number: int, index: int) -> list[Link]:
    links = [Link("Testbed", f"{port}[{number}]", fitter, port) for port in ("pv_voltage", "pv_power")]
    links += [Link(fitter, port, "Controller", f"{port}[{number}]") for port in FITTER_TO_CONTROLLER]
    links.append(Link("Controller", f"pv_voltage_set[{number}]", array, "pv_voltage_set"))
    if study.method == "robust":
        links.append(Link("Controller", f"u[{index}]", fitter, "pv_power_set", delayed=True))
        links += same_name(fitter, array, "pv_voltage_trim", "pv_voltage_probe")
    return links
