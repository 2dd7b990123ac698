"""The controller's tracker, on P = 0.8 − 0.2·(x + 1)² from 900 to 1100 V, whose inverse is known."""

import math

import numpy as np
import pytest

from gridhelm import status
from gridhelm.control.pv_tracking import PVReadings, PVTracker
from gridhelm.layout import UNCONNECTED
from gridhelm.pv.limits import VoltageLimits


def fitted(voltage):
    return 0.8 - 0.2 * ((voltage - 900) / 100) ** 2


def voltage_for(power):
    return 900 + 100 * math.sqrt((0.8 - power) / 0.2)


def observe(power=0.6, voltage=1000.0, capacity=0.8, rate=0.0, curve=(0.6, -0.4, -0.2), **options):
    """The tracker, and its power, capacity and status, 2 s ahead and with a setpoint of 0.5."""
    tracker = PVTracker(np.array([1.0]), np.array([950.0]), **options)
    readings = (power, voltage, capacity, rate, curve, 900.0, 1100.0)
    pv = PVReadings(*(np.array([reading]) for reading in readings))
    powers, capacities, flags = tracker.observe(pv, np.array([0.5]), 2.0)
    return tracker, powers.item(), capacities.item(), flags


def track(tracker, power):
    tracker.track(np.array([power]))
    return tracker.voltage_set.item()


@pytest.mark.parametrize("offset", [-0.07, 0.0, 0.05])
def test_an_array_that_is_off_its_curve_still_gets_its_power(offset):
    tracker, power, capacity, flags = observe(power=0.6 + offset)
    assert (power, capacity, flags) == pytest.approx((0.6 + offset, 0.8 + offset, status.OK))
    for wanted in 0.2, 0.5, 0.7:
        assert fitted(track(tracker, wanted)) + offset == pytest.approx(wanted)


def test_a_filtered_curve_is_not_shifted_by_a_noisy_sample():
    tracker, _, capacity, _ = observe(voltage=1010.0, filtered=True)
    assert (capacity, track(tracker, 0.4)) == pytest.approx((0.8, voltage_for(0.4)))


@pytest.mark.parametrize(("voltage", "near"), [(849, False), (851, True), (1149, True), (1151, False)])
def test_a_point_far_from_the_curve_does_not_shift_it(voltage, near):
    power = fitted(min(max(voltage, 900), 1100)) + 0.1
    assert observe(power, voltage)[2] == pytest.approx(0.9 if near else 0.8)


@pytest.mark.parametrize(
    ("told", "offset", "rate", "expected"),
    [(0.7, 0, 0, 0.7), (0.9, 0, 0, 0.8), (0.7, 0.05, 0, 0.75), (0.7, -0.05, 0, 0.7)]
    + [(0.8, 0, rate, expected) for rate, expected in [(0.05, 0.9), (-0.05, 0.7), (0.3, 1), (-0.5, 0)]],
)
def test_the_capacity_is_the_fitters_within_the_curve_and_follows_its_trend(told, offset, rate, expected):
    assert observe(0.6 + offset, capacity=told, rate=rate)[2] == pytest.approx(expected)


@pytest.mark.parametrize("offset", [-0.05, 0.05])
def test_the_voltage_limits_bound_the_voltage_and_both_ends_of_the_power(offset):
    tracker, _, capacity, _ = observe(0.6 + offset, limits=[VoltageLimits(960, 1050)])
    assert tracker.voltage_set.item() == 960
    assert (capacity, tracker.floor.item()) == pytest.approx((fitted(960) + offset, fitted(1050) + offset))
    assert (track(tracker, 1.0), track(tracker, 0.0)) == pytest.approx((960, 1050))
    assert observe()[0].floor.item() == 0


def test_the_start_up_sweep_stays_between_the_maximum_and_the_limit():
    tracker, voltages = observe(limits=[VoltageLimits(940, 1040)])[0], []
    for sample in range(5):
        tracker.sweep(sample)
        voltages.append(tracker.voltage_set.item())
    assert voltages == pytest.approx([940, 965, 1000, 985, 940])


@pytest.mark.parametrize(
    ("changes", "power", "capacity", "flags"),
    [
        ({"power": UNCONNECTED}, 0.5, 0.8, status.OK),
        ({"power": UNCONNECTED, "capacity": 0.3}, 0.3, 0.3, status.OK),
        ({"power": math.nan}, 0.5, 0.8, status.BAD_INPUT),
        ({"power": -0.05, "curve": (0, 0, 0)}, -0.05, 0.8, status.OK),
        ({"capacity": -0.05}, 0.6, 0.0, status.OK),
        ({"capacity": math.inf}, 0.6, 0.5, status.BAD_INPUT),
    ],
)
def test_what_stands_in_for_a_reading(changes, power, capacity, flags):
    assert observe(**changes)[1:] == pytest.approx((power, capacity, flags))


@pytest.mark.parametrize("curve", [(0, 0, 0), (math.nan, 0, 0)])
def test_an_array_without_a_curve_keeps_its_voltage(curve):
    assert track(observe(curve=curve)[0], 0.1) == 950
