"""An island of steam turbines, whose valves have a rate limit that the controller is not told of."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.control.controller import NO_LIMIT, ControllerSettings, Limits
from gridhelm.control.robust import RobustController
from gridhelm.estimation.estimator import EstimatorSettings, Prior
from gridhelm.estimation.kalman import JumpFilter
from rigs import bench

LAYOUT = replace(bench.LAYOUT, rating=np.full(4, 0.25), pv=np.array([], int), voltages=0, flows=0)
START, NOISE, NONE = np.repeat([0.125, 1.0], 4), 1e-3, np.zeros(0)
DROOP, INERTIA = 3.0, 2 * 3.0 / 60  # Hz/pu, and pu·s/Hz
VALVE_LAG, REHEAT_LAG, HIGH_PRESSURE, DT = 0.2, 8.0, 0.3, 0.05


def frequency_after(load, valve_rate, seed):
    """The frequency's error in each second after a load step, and the controller's flags."""
    layout, unlimited = replace(LAYOUT, kinds=("machine",) * 4), np.full(1, NO_LIMIT)
    limits = Limits(START - 0.1, START + 0.1, np.full(8, 0.005), -unlimited, unlimited, np.ones(1))
    controller = RobustController(layout, limits, ControllerSettings(), START, NONE, seed=seed)
    estimator = JumpFilter(layout, Prior(START, DROOP, 0.014, np.full(1, NOISE)), EstimatorSettings())
    fixed = {"targets": np.full(1, 60.0), "dispatch": START}
    arrays = bench.PVReadings(NONE, NONE, NONE, NONE, np.zeros((0, 5)), NONE, NONE)
    random, error, valve, reheater, errors, flags = np.random.default_rng(seed), 0.0, 0.0, 0.0, [], 0
    for second in range(-40, 60):
        y = 60 + error + NOISE * random.normal(size=1)
        estimator.update(controller.setpoints, y, NONE, bench.EVERY_DER)
        flags |= controller.update(replace(bench.readings(y, **bench.learned(estimator), **fixed), pv=arrays))
        asked = (controller.setpoints - START)[:4].sum()
        for _ in range(round(1 / DT)):
            valve += DT * min(max((asked - error / DROOP - valve) / VALVE_LAG, -valve_rate), valve_rate)
            reheater += DT * (valve - reheater) / REHEAT_LAG
            power = HIGH_PRESSURE * valve + (1 - HIGH_PRESSURE) * reheater
            error += DT * (power - load * (second >= 0) - error / 60) / INERTIA
        errors.append(error)
    return np.array(errors[40:]), flags


@pytest.mark.parametrize("seed", range(3))
def test_control_does_not_feed_the_swing_after_a_load_step(seed):
    errors, flags = frequency_after(0.015, 0.012, seed)
    nadir = -errors[:6].min()
    assert errors.max() < 0.5 * nadir and np.abs(errors[25:]).max() < 5 * NOISE and not flags


def test_a_lasting_error_gets_the_machines_full_steps():
    # That is five full steps, and 25 of those for a swing.
    errors, flags = frequency_after(0.1, 1.0, 0)
    assert abs(errors[24]) < 0.1 * DROOP * 0.1 and not flags
