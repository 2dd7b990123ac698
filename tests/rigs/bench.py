"""A linear plant whose sensitivities are known exactly, and the control components sized for it."""

import numpy as np

from gridhelm.control.controller import NO_LIMIT, ControllerSettings, Limits, Readings
from gridhelm.control.pv_tracking import PVReadings
from gridhelm.estimation.estimator import EstimatorSettings, Prior
from gridhelm.layout import Layout

# Four DERs, the first a PV array; frequency, two voltages and a flow.
LAYOUT = Layout(60.0, np.array([1.0, 1.5, 1.5, 1.5]), np.array([0]), voltages=2, flows=1)
START = np.array([0.5, 0.6, 0.6, 0.6, 0.0, 0.1, 0.1, 0.0])
TARGETS = np.array([60.0, 1.0, 1.0, 0.2])
TRUE = np.array(
    [
        [0.13, 0.125, 0.13, 0.128, 0, 0, 0, 0],
        [0.004, -0.003, 0.002, 0, 0.04, 0.02, 0.008, 0.004],
        [0, 0.002, -0.004, 0.005, 0.003, 0.006, 0.02, 0.045],
        [0.2, 0.1, -0.15, -0.1, 0, 0.01, 0, 0],
    ]
)
# Without what P does to the voltages, and Q to the frequency and the flow.
OWN = TRUE * np.repeat([[1, 0], [0, 1], [0, 1], [1, 0]], 4, axis=1)
NOISE = np.array([1e-3, 1e-3, 1e-3, 2e-3])
EVERY_DER = np.ones(4, bool)


def outputs(setpoints, disturbance=0.0, sensitivity=TRUE):
    return TARGETS + sensitivity @ (setpoints - START) + disturbance


def estimator(kind, **settings):
    return kind(LAYOUT, Prior(START, 0.13, 0.014, NOISE), EstimatorSettings(**settings))


def limits(**changes):
    rating = LAYOUT.input_rating
    usual = {
        "lowest": np.concatenate([np.zeros(4), -LAYOUT.rating]),
        "highest": rating,
        "max_step": np.full(8, 0.1),
        "output_min": np.full(4, -NO_LIMIT),
        "output_max": np.full(4, NO_LIMIT),
        "weight": np.ones(4),
    }
    return Limits(**usual | {name: np.array(value, float) for name, value in changes.items()})


def controller(kind, bounds=None, start=START, seed=0, **settings):
    return kind(LAYOUT, bounds or limits(), ControllerSettings(**settings), start, np.zeros(1), seed=seed)


def readings(measured, pv_power=-1.0, capacity=1.0, **changes):
    zero = np.zeros(1)
    pv = PVReadings(np.array([pv_power]), zero, np.array([capacity]), zero, np.zeros((1, 5)), zero, zero)
    usual = {
        "targets": TARGETS,
        "sensitivity": TRUE,
        "sensitivity_std": np.zeros_like(TRUE),
        "output_noise": np.zeros(4),
        "output_std": np.zeros(4),
        "dispatch": START,
        "available": EVERY_DER,
        "enabled": True,
    }
    return Readings(measured, pv=pv, **usual | changes)


def learned(estimator):
    """What an estimator passes on to the controller, for `readings`."""
    names = "sensitivity_std", "output_noise", "output_std"
    return dict(zip(names, estimator.uncertainty(), strict=True), sensitivity=estimator.sensitivity)


def relative_error(estimate, truth=TRUE):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)
