"""The three control FMUs. They are made from the DERs and outputs alone, never from the network."""

from dataclasses import replace

from gridhelm.control.controller import NO_LIMIT
from gridhelm.estimation.estimator import EstimatorSettings, droop_sensitivity
from gridhelm.fmi.axes import Axes
from gridhelm.layout import UNCONNECTED

from ..studies import Study
from ..studies.site import composite_droops, setpoints
from ..studies.tables import values_of
from .arrays import array_of, fitter_part, voltage_limits_of
from .choice import method_of
from .layout import dispatch, layout_config, store_values, targets
from .method import Method, Stage
from .parts import CONTROLLER, ESTIMATOR, Part
from .plant import base_mva_of
from .prior import prior_values


def ticks_per_period(study: Study, method: Method) -> int:
    return study.fitter.samples if method.fitter and method.fitter.fast and study.arrays else 1


def control_parts(
    study: Study, method: Method | None = None, pv_voltages: list[float] | None = None
) -> list[Part]:
    """A fitter for each array, the estimator and the controller, as far as the method has them.

    By default, the method is the study's, and the arrays start at their dispatch in full sun.
    """
    method = method or method_of(study)
    config, outputs = layout_config(study), study.outputs.values()
    layout = Axes(config).layout
    frequency_droop, voltage_droop = composite_droops(study.der, study.grid.frequency)
    start, inputs = dispatch(study), setpoints(study.der)

    estimator = {
        "period": study.period,
        "u": start,
        "u_start": start,
        "y": targets(study),
        "frequency_droop": frequency_droop,
        "voltage_droop": voltage_droop,
        # Flows scale with the grid. These guesses only start the learning of the noise.
        "noise_guess": layout.per_output(1e-3, 1e-3, 2e-3 * float(layout.rating.mean())).tolist(),
        **values_of(study.estimator, EstimatorSettings),
        **(prior_values(study) if method.estimator else {}),
    }
    controller = {
        "period": study.period,
        "seed": study.seed,
        "y": targets(study),
        "y_ref": targets(study),
        "S": droop_sensitivity(layout, frequency_droop, voltage_droop).tolist(),
        "u_dispatch": start,
        "u_start": start,
        "u_min": [setpoint.low for setpoint in inputs],
        "u_max": [setpoint.high for setpoint in inputs],
        "max_step": [setpoint.step for setpoint in inputs],
        "share": [der.rating if der.share is None else der.share for der in study.der],
        "y_min": [-NO_LIMIT if output.min is None else output.min for output in outputs],
        "y_max": [NO_LIMIT if output.max is None else output.max for output in outputs],
        "weight": [0.0 if output.target is None else output.weight for output in outputs],
        "pv_voltage_start": pv_voltages or [array_of(study, der).voltage_for(der.p) for der in study.arrays],
        **{name: [volts] * len(study.arrays) for name, volts in voltage_limits_of(study).items()},
        **dict(study.controller),
        **_site_values(study),
    }
    if study.dc_link.drive == "power" and not method.fitter:
        controller["pv_capacity"] = [UNCONNECTED] * len(study.arrays)
    parts = []
    if stage := method.fitter:
        parts += [(stage, fitter_part(study, der, stage)) for der in study.arrays]
    if method.estimator:
        parts.append((method.estimator, Part(ESTIMATOR, "Estimator", config, estimator, every_tick=False)))
    parts.append((method.controller, Part(CONTROLLER, "Controller", config, controller, every_tick=False)))
    return [_staged(study, method, stage, part) for stage, part in parts]


def _site_values(study: Study) -> dict[str, list[float]]:
    ders, values = study.der, store_values(study)
    if study.stores:
        values |= {key: [der.given(key) for der in ders] for key in ("soc_min", "soc_max")}
        values["soc_target"] = [-1.0 if der.soc_target is None else der.soc_target for der in ders]
    if study.has_costs:
        megawatts = base_mva_of(study) if any(der.prices[1] for der in ders) else 0.0
        values["cost"] = [der.prices[0] for der in ders]
        values["cost_rise"] = [2 * der.prices[1] * der.rating * megawatts for der in ders]
    return values


def _staged(study: Study, method: Method, stage: Stage, part: Part) -> Part:
    start = {"method": stage.method, **part.start, **stage.start(study)}
    part = replace(part, config={**part.config, **stage.config(study)}, start=start, slave=stage.slave)
    return stage.substitute(study, method, part) if stage.substitute else part
