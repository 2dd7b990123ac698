"""The PV arrays of a study, and their fitters."""

from typing import Any

from gridhelm.fmi.testbed import Testbed
from gridhelm.pv.array import Array, Module
from gridhelm.testbed.weather import WeatherSettings

from ..readers.modules import find_module
from ..studies import Study
from ..studies.events import ShadeEvent
from ..studies.site import Der
from ..studies.tables import values_of
from .method import Stage
from .parts import Part


def array_of(study: Study, der: Der) -> Array:
    return Array(Module(**study.module.constants), der.rating, study.dc_link.limits)


def voltage_limits_of(study: Study) -> dict[str, float]:
    """The same parameters on PVArray, PVFitter and Controller."""
    return dict(zip(("pv_voltage_min", "pv_voltage_max"), study.dc_link.limits, strict=True))


def weather_of(study: Study) -> dict[str, Any]:
    """The Testbed's parameters. By default, a listed module warms as its NOCT says."""
    weather = values_of(study.irradiance, WeatherSettings)
    if weather["heating"] is None:
        weather["heating"] = find_module(study.module.name).heating if study.module.name else 0.0
    return weather


def shade_entries(study: Study, event: ShadeEvent) -> list[list[Any]]:
    """As the Testbed takes an event: [time, port, indices, value]."""
    arrays = event.among(study.arrays)
    return [
        [event.time, "shaded_share", arrays, event.share],
        [event.time, "shaded_light", arrays, event.light],
    ]


def fitter_part(study: Study, der: Der, stage: Stage) -> Part:
    array, settings = array_of(study, der), dict(study.fitter)
    samples = settings.pop("samples")
    start = {
        "method": stage.method,
        "period": study.period / (samples if stage.fast else 1),
        "control_period": study.period,
        "rating": der.rating,
        "open_circuit_voltage": array.rated_open_circuit,
        "peak_voltage": array.rated_peak_voltage,
    }
    return Part(f"PVFitter_{der.label}", "PVFitter", {}, start | voltage_limits_of(study) | settings)


def array_part(study: Study, der: Der, voltage: float, by_voltage: bool) -> Part:
    start = {
        "rating": der.rating,
        "drive": "voltage" if by_voltage else "power",
        "pv_voltage_set": voltage,
        "pv_power_set": der.p,
        "dc_lag": study.dc_link.lag,
        **voltage_limits_of(study),
    }
    return Part(f"PVArray_{der.label}", "PVArray", {}, start | study.module.constants)


def starting_voltages(study: Study, testbed: Part) -> list[float]:
    """The initial condition: each array has been giving its dispatch, or all that it can."""
    slave = Testbed(testbed.config | {"start": testbed.start})
    slave.exit_initialization_mode()
    voltages = []
    for der, irradiance, temperature in zip(
        study.arrays, slave.variables["irradiance"], slave.variables["temperature"], strict=True
    ):
        array = array_of(study, der)
        array.expose(float(irradiance), float(temperature))
        voltages.append(array.voltage_for(der.p) if array.available else array.rated_open_circuit)
    return voltages
