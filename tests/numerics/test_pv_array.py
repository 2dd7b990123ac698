import numpy as np
import pvlib
import pytest

from gridhelm.pv.array import Array, Module

MODULE = Module()


def pvlib_parameters(irradiance, temperature):
    module = MODULE
    return pvlib.pvsystem.calcparams_desoto(
        irradiance,
        temperature,
        alpha_sc=module.current_coefficient,
        a_ref=module.thermal_voltage,
        I_L_ref=module.photocurrent,
        I_o_ref=module.saturation_current,
        R_sh_ref=module.shunt_resistance,
        R_s=module.series_resistance,
    )


@pytest.mark.parametrize("irradiance", [0.01, 1, 50, 400, 1000, 1400])
@pytest.mark.parametrize("temperature", [-20, 25, 70])
def test_the_array_matches_pvlib(irradiance, temperature):
    array, series = Array(MODULE, 2.0), MODULE.modules_in_series
    array.expose(irradiance, temperature)
    parameters = pvlib_parameters(irradiance, temperature)
    points = pvlib.pvsystem.singlediode(*parameters)
    scale = 2.0 / pvlib.pvsystem.singlediode(*pvlib_parameters(1000, 25))["p_mp"]
    assert array.available == pytest.approx(scale * points["p_mp"], rel=1e-7)
    assert array.operate(1e6) == pytest.approx((series * points["v_oc"], 0), rel=1e-7)
    voltages = points["v_oc"] * np.linspace(0, 0.999, 12)
    powers = [array.operate(series * voltage)[1] for voltage in voltages]
    expected = scale * voltages * pvlib.pvsystem.i_from_v(voltages, *parameters)
    np.testing.assert_allclose(powers, expected, atol=1e-8 * array.available)


def test_the_default_module_has_its_datasheets_figures():
    listed = pvlib.pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS5P_220M"]
    array = Array(Module(modules_in_series=1), 1.0)
    found = array.rated_open_circuit, array.rated_peak_voltage, 1 / array.pu_per_watt
    assert found == pytest.approx((listed.V_oc_ref, listed.V_mp_ref, listed.STC), rel=1e-4)


@pytest.mark.parametrize("irradiance", [-5, 0, 1e-300, 1e-9, 1e-5])
def test_night(irradiance):
    array = Array(MODULE, 1.0)
    array.expose(irradiance, 10)
    assert 0 <= array.operate(900)[1] <= array.available < 1e-8
    assert 0 <= array.voltage_for(0.5) < 600


def test_the_ideal_tracker_gives_what_is_asked_or_all_there_is():
    array, random = Array(MODULE, 1.0), np.random.default_rng(0)
    for _ in range(200):
        array.expose(random.uniform(1, 1200), random.uniform(-10, 60))
        asked = random.uniform(0, 1.2) * array.available
        assert array.operate(array.voltage_for(asked))[1] == pytest.approx(
            min(asked, array.available), abs=1e-9
        )
