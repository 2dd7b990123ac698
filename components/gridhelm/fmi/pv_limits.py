"""The limits of the DC voltage, which the array, its fitter and the controller take under the same names."""

from ..pv.limits import NO_VOLTAGE_LIMIT, VoltageLimits
from .loader import Refusal
from .ports import Axis, Port
from .variables import Variables


def voltage_limit_ports(*axes: Axis) -> list[Port]:
    top = NO_VOLTAGE_LIMIT
    return [
        Port("pv_voltage_min", "parameter", "Lowest DC voltage", "V", 0.0, axes, 0, top),
        Port("pv_voltage_max", "parameter", "Highest DC voltage; 1e6 for none", "V", top, axes, 0, top),
    ]


def voltage_limits(variables: Variables) -> list[VoltageLimits]:
    """One for each array."""
    lows, highs = (variables.arrays[f"pv_voltage_{end}"] for end in ("min", "max"))
    limits = list(map(VoltageLimits, lows.ravel().tolist(), highs.ravel().tolist()))
    for number, (low, high) in enumerate(limits, 1):
        if low >= high:
            index = f"[{number}]" if lows.ndim else ""
            raise Refusal(f"parameter pv_voltage_min{index} must be below pv_voltage_max{index}")
    return limits
