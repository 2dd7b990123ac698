"""The robust fitter's curve against pvlib, and its filter's derivatives against differences."""

import math

import numpy as np
import pytest

from gridhelm.pv import string_filter as at
from gridhelm.pv.limits import UNLIMITED, VoltageLimits
from gridhelm.pv.string_filter import (
    StringFilter,
    StringNoise,
    StringSample,
    branches_of,
    bypass_voltage,
    linearise,
)
from rigs.pv_strings import MODULES, Shade, Sky, listed, string_curves

NAMES = "Trina_Solar_TSM_250PA05", "Stion_STN_150"


def state_of(name, shaded=0.0, light=0.3):
    """A listed module at 1000 W/m² and 25 °C, in the fitter's units."""
    row, x = listed()[name], np.zeros(at.SIZE)
    volts, watts = row.V_oc_ref, row.V_mp_ref * row.I_mp_ref
    x[at.LIGHT], x[at.OPEN_CIRCUIT] = math.log(row.I_L_ref * volts / watts), 1.0
    x[at.SOFTNESS], x[at.RESISTANCE] = row.a_ref / volts, row.R_s * watts / volts**2
    x[at.SHUNT], x[at.SHADED], x[at.DIMMING] = volts / (row.R_sh_ref * row.I_L_ref), shaded, math.log(light)
    return x


def locate(x, voltage):
    branches = branches_of(x.tolist())
    branch, current = branches[-1 if x[at.SHADED] > 0 and voltage > bypass_voltage(*branches) else 0], 0.0
    diode = branch.diode_near(voltage, current)
    for _ in range(8):
        reached, current, stiffness, conductance = branch.point(diode)
        diode += (voltage - reached) / (stiffness * conductance)
    return branch, diode, voltage * current


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shaded", [0.0, 0.25, 0.5])
def test_the_curve_its_maxima_and_its_inverse_match_pvlib(name, shaded):
    x, volts = state_of(name, shaded), MODULES * listed()[name].V_oc_ref
    sky = Sky(name, (1000.0, 1000.0), air=25, heating=0, shades=(Shade(shaded, 0.3),))
    voltages, currents = string_curves(sky)[0]
    voltages, powers = voltages / volts, voltages * currents
    tolerance = 0.04 if shaded else 1e-3  # the bypass diodes' drop is only typical
    for voltage in np.linspace(0.2, 0.96, 20):
        assert locate(x, voltage)[2] == pytest.approx(np.interp(voltage, voltages, powers), abs=tolerance)
    branches = branches_of(x.tolist())
    assert max(branch.peak(UNLIMITED).power for branch in branches) == pytest.approx(powers.max(), abs=0.008)
    highest = max(branch.peak(VoltageLimits(0.9, 2)).power for branch in branches)
    assert highest == pytest.approx(np.interp(0.9, voltages, powers), abs=0.008)
    for branch in branches:
        peak = branch.peak(UNLIMITED)
        points = np.array([branch.point(diode) for diode in np.linspace(0, branch.open_diode(), 2000)])
        assert peak.power == pytest.approx((points[:, 0] * points[:, 1]).max(), rel=5e-4)
        stiffness = -np.gradient(points[:, 0], points[:, 1], edge_order=2)
        np.testing.assert_allclose(points[1000:, 2], stiffness[1000:], rtol=1e-3)
        voltage, slope = branch.voltage_for(0.8 * peak.power)
        assert voltage > peak.voltage and locate(x, voltage)[2] == pytest.approx(0.8 * peak.power, abs=1e-3)
        assert slope == pytest.approx(
            (locate(x, voltage - 1e-4)[2] - locate(x, voltage + 1e-4)[2]) / 2e-4, 0.1
        )
        assert branch.voltage_for(1.01 * peak.power) is None
        sampled_voltages, sampled = branch.samples(peak.diode)
        assert sampled[0] == pytest.approx(0, abs=1e-3) and sampled_voltages[-1] < peak.voltage


def differences(function, x, step=1e-6):
    return np.transpose(
        [(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shaded", [0.0, 0.3])
@pytest.mark.parametrize("voltage", [0.35, 0.55, 0.8, 0.95])
def test_h_is_the_derivative_of_the_power(name, shaded, voltage):
    x = state_of(name, shaded)
    x[at.VOLTAGE] = voltage
    expected = differences(lambda x: locate(x, x[at.VOLTAGE])[2] if shaded or not x[at.SHADED] else 0.0, x)
    H = linearise(x.tolist(), *locate(x, voltage)[:2])[3]
    np.testing.assert_allclose(H, expected, rtol=2e-3, atol=1e-4)


def test_f_is_the_derivative_of_the_prediction():
    x, sample, quiet = (
        state_of(NAMES[0]),
        StringSample(0.8, 0.5, 0.02, 0.03, -0.01, 0.0),
        StringNoise(0, 0, 0, 0, 0),
    )
    x[[at.TREND, at.LAST_TREND, at.COOLING, at.HEATING, at.FAST_HEATING]] = 0.1, 0.1, 2e-3, 4e-3, 0.01
    x[[at.FELT_LIGHT, at.VOLTAGE, at.SETPOINT, at.RESPONSE, at.LATENESS]] = 0.6, 0.8, 0.85, 0.6, 0.2

    def predicted(x):
        string = StringFilter(x.copy(), np.zeros((at.SIZE, at.SIZE)), 0.2, UNLIMITED)
        string.predict(sample, quiet)
        return string.mean, string._F

    # The felt light and the last trend are known exactly. Only the softness's mean follows the warming.
    columns = np.setdiff1d(range(at.SIZE), [at.FELT_LIGHT, at.LAST_TREND])
    block = np.ix_(np.setdiff1d(columns, at.SOFTNESS), columns)
    np.testing.assert_allclose(
        predicted(x)[1][block], differences(lambda x: predicted(x)[0], x)[block], atol=1e-7
    )
    moved = predicted(x)[0]
    assert moved[at.VOLTAGE] == pytest.approx(0.8 + 0.6 * (0.86 - 0.8) - 0.2 * 0.02)
    light = math.exp(x[at.LIGHT])
    cooled = 0.2 * (2e-3 - 4e-3 * (light - 0.6)) - 0.01 * light * 0.02
    assert moved[at.OPEN_CIRCUIT] == pytest.approx(1 + 0.02 * x[at.SOFTNESS] + cooled, abs=1e-9)
    assert cooled < 0 < moved[at.SOFTNESS] - x[at.SOFTNESS]
    assert moved[at.FELT_LIGHT] - 0.6 == pytest.approx((light - 0.6) * 0.2 / 200, rel=0.01)


def test_a_correction_of_the_trend_leaves_the_voltages_next_rise_independent_of_the_softness():
    """The samples have fixed a·trend. An error of a must then go to the light, not to the voltage."""
    x, covariance = state_of(NAMES[0]), np.zeros((at.SIZE, at.SIZE))
    x[at.TREND], covariance[at.SOFTNESS, at.SOFTNESS] = 0.1, 1.0
    string = StringFilter(x, covariance, 0.2, UNLIMITED)
    string.predict(StringSample(0.8, 0.5, 0.0, 0.0, 0.0, 0.0), StringNoise(0, 0, 0, 0, 0))
    by_softness = string.covariance[at.SOFTNESS]
    assert by_softness[at.LIGHT] == pytest.approx(-0.02 / x[at.SOFTNESS], rel=0.07)
    assert 0 < by_softness[at.OPEN_CIRCUIT] < 0.07 * 0.02
