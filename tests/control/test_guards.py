"""What comes before the targets: not leaning a weak grid, and keeping machines together."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.control import guards
from gridhelm.control.robust import RobustController
from rigs import bench
from rigs.bench import LAYOUT, START, TRUE


def lift_after(*levels):
    """What the setpoints add to the first voltage, once the loads have held each level for 10 samples."""
    controller = bench.controller(RobustController, bench.limits(weight=[1, 1, 0, 0]), effort_price=0)
    for sample, level in enumerate(np.repeat(levels, 10)):
        outputs = bench.outputs(controller.setpoints, np.array([0, level, 0, 0])) + 1e-12 * sample
        controller.update(bench.readings(outputs))
    return TRUE[1] @ (controller.setpoints - START)


def test_a_voltage_that_has_not_sagged_is_lowered_in_full():
    assert lift_after(0, 0.02) == pytest.approx(-0.02, abs=1e-3)


def test_one_that_has_sagged_is_raised_in_full_and_brought_back_but_lowered_only_by_what_is_left():
    assert lift_after(0, -0.06) == pytest.approx(0.06, abs=1e-3)
    assert lift_after(0, -0.06, 0.02) == pytest.approx(0, abs=1e-4)
    left = guards.SAG - 0.03 * np.exp(-19 / guards.LEAN_MEMORY)
    assert lift_after(0, -0.03, 0.02) == pytest.approx(-left, rel=0.05)


def test_a_sag_is_forgotten():
    assert lift_after(0, -0.04, *[0.02] * 20) == pytest.approx(-0.02, abs=1e-3)


def test_machines_are_not_driven_apart_but_may_rise_together():
    layout = replace(LAYOUT, rating=np.ones(3), pv=np.array([], int), flows=0, kinds=("machine",) * 3)
    away = np.array([0.1, 0.1, 0.1, 0.04, 0.04, 0.01])
    low, high = away + guards.fleet_bounds(layout, away, np.ones(6, bool))
    np.testing.assert_allclose([low[3:], high[3:]], [[0.03 - 0.2 / 3] * 3, [0.03 + 0.2 / 3] * 3])
    assert np.isinf([low[:3], high[:3]]).all()


def test_a_voltage_that_stays_high_is_lowered_in_full_by_and_by():
    assert -0.04 < lift_after(0, 0.045) < -guards.SAG
    assert lift_after(0, *[0.045] * 8) == pytest.approx(-0.045, abs=1e-3)
