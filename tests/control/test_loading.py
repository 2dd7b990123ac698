"""Measured powers, on a plant of three droop inverters whose sharing has a closed form."""

import numpy as np
import pytest

from gridhelm.control.controller import NO_LIMIT, ControllerSettings, Limits, Readings
from gridhelm.control.pv_tracking import PVReadings
from gridhelm.control.robust import RobustController
from gridhelm.layout import Layout
from gridhelm.status import BAD_INPUT, LIMIT_UNREACHABLE

RATING = np.array([1.0, 1.0, 2.0])
LAYOUT = Layout(60.0, RATING, np.array([], int), voltages=0, flows=0)
START = np.array([0.7, 0.3, 0.6, 0.0, 0.0, 0.0])
DROOP = 0.15  # Hz/pu
# The first inverter is near the reactive load, and takes far more of it than its rating's share.
SHARES = np.array([RATING / RATING.sum(), [0.7, 0.1, 0.2]])


def settle(load, sense=lambda powers: powers, delay=0):
    """The loadings over time, and the last frequency, setpoints and status."""
    rating, none = LAYOUT.input_rating, np.zeros(0)
    limits = Limits(-rating, rating, 0.1 * rating, np.full(1, -NO_LIMIT), np.full(1, NO_LIMIT), np.ones(1))
    controller = RobustController(LAYOUT, limits, ControllerSettings(), START, none)
    pv = PVReadings(none, none, none, none, np.zeros((0, 5)), none, none)
    S, random, history = np.repeat([[DROOP, 0.0]], 3, axis=1), np.random.default_rng(0), []
    for _ in range(120):
        setpoints = controller.setpoints.reshape(2, -1)
        lacking = np.array(load) - setpoints.sum(axis=1)
        history.append(setpoints + SHARES * lacking[:, None] + random.normal(0, 1e-4, (2, 3)))
        frequency = np.array([60 - DROOP * lacking[0] + random.normal(0, 1e-5)])
        known = S, 0 * S, np.zeros(1), np.zeros(1), START, np.ones(3, bool), True, pv
        powers = sense(history[max(len(history) - 1 - delay, 0)])
        status = controller.update(Readings(frequency, np.array([60.0]), *known, powers))
    return np.hypot(*np.moveaxis(history, 1, 0)) / RATING, frequency[0], controller.setpoints, status


@pytest.mark.parametrize("delay", [0, 3])
def test_an_overloaded_inverter_is_relieved_by_the_others(delay):
    assert settle([1.6, 1.4], np.zeros_like)[0][-1, 0] > 1.2
    loading, frequency, _, status = settle([1.6, 1.4], delay=delay)
    assert loading[20:].max() < 1 and loading[-1, 0] == pytest.approx(0.95, abs=0.01)
    assert frequency == pytest.approx(60, abs=1e-3) and status == 0


def test_when_all_are_overloaded_the_frequency_is_not_given_up_for_nothing():
    loading, frequency, _, status = settle([3.6, 2.2])
    assert np.ptp(loading[-1]) < 0.1 and status & LIMIT_UNREACHABLE
    # Without control it would be 0.3 Hz low.
    assert frequency == pytest.approx(60, abs=0.1)


def test_a_frozen_excess_is_corrected_once():
    frozen = np.array([[1.1, 0.3, 0.6], [0.0, 0.0, 0.0]])
    _, _, setpoints, _ = settle([1.6, 0.0], lambda _: frozen)
    assert 0.4 < setpoints[0] < 0.69


@pytest.mark.parametrize("reading", [np.nan, np.inf, 1e3])
def test_an_absurd_reading_is_flagged_and_ignored(reading):
    _, _, setpoints, status = settle([1.6, 0.0], lambda powers: powers + np.array([reading, 0, 0]))
    np.testing.assert_allclose(setpoints, START, atol=1e-3)
    assert status == BAD_INPUT
