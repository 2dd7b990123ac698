"""The robust fitter and the tracker in closed loop with pvlib's strings, under synthetic clouds."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.pv.fitter import FitterSettings
from rigs.pv_strings import Case, Shade, Sky, follow

TIME = np.arange(161)
CLOUDS = tuple(600 + 250 * np.sin(TIME / 9) + 60 * np.sin(TIME / 3.3))
CLEAR = (850.0,) * 161
MODULES = "Trina_Solar_TSM_250PA05", "First_Solar__Inc__FS_4112A_2"


def holds(trace, median, percentile_95):
    error = np.abs(trace.error)
    assert np.median(error) < median and np.percentile(error, 95) < percentile_95
    assert np.mean(error < 3 * trace.std) > 0.9


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize(
    ("setpoint", "noise", "lag", "plate"),
    [(0.05, 0.01, 0.2, (1.05, 0.85)), (0.25, 0.001, 0.1, (0.95, 1.15)), (1.0, 0.003, 0.0, (1, 1))],
)
def test_hot_strings(module, setpoint, noise, lag, plate):
    trace = follow(Case(Sky(module, CLOUDS), setpoint, noise, lag, *plate))
    holds(trace, 0.02, 0.08)
    assert np.median(trace.std) < 0.025
    assert trace.noise == pytest.approx(noise, rel=0.25)
    assert np.abs(trace.shift[~trace.scanned]).max() < 0.01 and 1 <= trace.scanned.sum() <= 5
    assert np.percentile(np.abs(trace.miss), 90) < 0.01


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize("setpoint", [0.1, 1.0])
def test_a_shade_is_noticed_when_it_comes_and_when_it_goes(module, setpoint):
    """At a setpoint of 1, the array must leave the maximum near its voltage, which has half the power."""
    trace = follow(Case(Sky(module, CLOUDS, shades=(Shade(0.25, 0.3, 50, 120),)), setpoint, lag=0.1))
    holds(trace, 0.02, 0.15)
    assert trace.scanned[49:72].any() and trace.scanned[119:142].any()
    assert np.abs(trace.miss[75:118]).max() < 0.03


def test_a_slow_shade_near_open_circuit_is_suspected_once_it_stays():
    trace = follow(Case(Sky(MODULES[0], CLEAR, shades=(Shade(0.4, 0.5, 40, ramp=30),)), 0.05, 0.01))
    assert np.abs(trace.error[-50:]).max() < 0.03


def test_warming_is_not_taken_for_shade():
    """The sun warms the cells by 25 K, which lowers the voltage as much as losing 5/6 of the light."""
    sky = Sky(MODULES[0], (200.0,) * 10 + (1000.0,) * 151, heating=35, warming_time=60)
    trace = follow(Case(sky, 0.1))
    assert np.abs(trace.error[-100:]).max() < 0.03


def test_the_capacity_is_the_maximum_within_the_voltage_limits():
    free = Case(Sky(MODULES[0], CLEAR), 1.0)
    limited = follow(replace(free, window=(0.8, 2.0)))
    holds(limited, 0.01, 0.02)
    assert np.abs(limited.miss[5:]).max() < 0.02


def test_commands_that_act_a_sample_late_are_learned():
    holds(follow(Case(Sky(MODULES[0], CLOUDS), 0.25, late=True)), 0.02, 0.08)


@pytest.mark.parametrize("interval", [0, 7, 50])
def test_scans_keep_their_interval_however_great_the_doubt(interval):
    settings = FitterSettings(sweep_interval=interval, tolerated_error=0, routine_interval=1)
    trace = follow(Case(Sky(MODULES[0], CLEAR), 0.3), settings)
    starts = np.flatnonzero(trace.scanned)
    assert np.abs(trace.shift[~trace.scanned]).max() < 0.01
    if interval:
        assert np.diff(starts).min() == interval and len(starts) <= 5 + 160 / (3 * interval)
    else:
        assert not len(starts)
