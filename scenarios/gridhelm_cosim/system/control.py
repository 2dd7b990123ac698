"""The three control FMUs. They are made from the DERs and outputs alone, never from the network."""

import numpy as np

from gridhelm.control.controller import NO_LIMIT
from gridhelm.estimation.estimator import droop_sensitivity
from gridhelm.fmi.axes import Axes

from ..studies import Study
from ..studies.site import composite_droops, setpoints
from .arrays import array_of, fitter_part
from .layout import dispatch, layout_config, targets
from .parts import Part

FMU_METHODS = ("robust", "paper", "dither")


def ticks_per_period(study: Study) -> int:
    return study.fitter.samples if study.method == "robust" and study.arrays else 1


def control_parts(study: Study) -> list[Part]:
    """A fitter for each array, the estimator and the controller."""
    config, outputs = layout_config(study), study.outputs.values()
    layout = Axes(config).layout
    method = study.method if study.method in FMU_METHODS else "robust"
    learning = "robust" if method == "robust" else "paper"
    frequency_droop, voltage_droop = composite_droops(study.der, study.grid.frequency)
    start, inputs = dispatch(study), setpoints(study.der)

    estimator = {
        "method": learning,
        "period": study.period,
        "u": start,
        "u_start": start,
        "y": targets(study),
        "frequency_droop": frequency_droop,
        "voltage_droop": voltage_droop,
        # Flows scale with the grid. These guesses only start the learning of the noise.
        "noise_guess": layout.per_output(1e-3, 1e-3, 1e-3 * float(np.linalg.norm(layout.rating))).tolist(),
        **dict(study.estimator),
    }
    controller = {
        "method": method,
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
        "y_min": [-NO_LIMIT if output.min is None else output.min for output in outputs],
        "y_max": [NO_LIMIT if output.max is None else output.max for output in outputs],
        "weight": [0.0 if output.target is None else output.weight for output in outputs],
        "pv_voltage_start": [array_of(study, der).voltage_for(der.p) for der in study.arrays],
        **dict(study.controller),
    }
    return [
        *(fitter_part(study, der, learning) for der in study.arrays),
        Part("Estimator", "Estimator", config, estimator, every_tick=False),
        Part("Controller", "Controller", config, controller, every_tick=False),
    ]
