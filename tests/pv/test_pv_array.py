import numpy as np
import pvlib
import pytest

from gridhelm.fmi.loader import Refusal
from gridhelm.fmi.pv_array import PVArray
from gridhelm.pv.array import Array, Module, Shade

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


@pytest.mark.parametrize("shade", [Shade(0.25, 0.3), Shade(0.6, 0.7), Shade(0.1, 0.0), Shade(1.0, 0.5)])
def test_a_shaded_string_matches_pvlib(shade):
    array, series = Array(MODULE, 1.0), MODULE.modules_in_series
    array.expose(800, 50, shade)
    currents = np.linspace(0, 4.2, 20_000)
    bright, shaded = (
        np.fmax(pvlib.pvsystem.v_from_i(currents, *pvlib_parameters(max(light, 1e-3), 50)), -1.5)
        for light in (800, 800 * shade.light)
    )
    voltages = (1 - shade.share) * bright + shade.share * shaded
    powers = voltages * currents * array.pu_per_watt
    assert array.available == pytest.approx(powers.max(), abs=2e-4)
    for voltage, power in [*zip(series * voltages, powers, strict=True)][200::400]:
        assert voltage < 0 or array.operate(voltage)[1] == pytest.approx(power, abs=1e-3)
    for share in 0.1, 0.6, 0.95, 2:
        power = array.operate(array.voltage_for(share * array.available))[1]
        assert power == pytest.approx(min(share, 1) * array.available, abs=1e-3)


def array_slave(**start):
    slave = PVArray({"start": {"pv_voltage_set": 1100.0, **start}})
    slave.exit_initialization_mode()
    return slave


def test_the_dc_voltage_lags_and_probing_is_scored_against_an_unprobed_twin():
    probed, twin, gained = array_slave(dc_lag=0.3), array_slave(dc_lag=0.3), 0.0
    for step in range(10):
        for slave in probed, twin:
            slave.variables["pv_voltage_set"] = 1000.0
            slave.variables["pv_voltage_probe"] = 30.0 * (slave is probed and step == 2)
            slave.do_step(0.1 * step, 0.1)
        gained += 0.1 * (probed.variables["pv_power"] - twin.variables["pv_power"])
    assert twin.variables["pv_voltage"] == pytest.approx(1000 + 100 * np.exp(-1 / 0.3))
    assert probed.variables["pv_probe_energy"] == pytest.approx(gained) and gained < -1e-3


@pytest.mark.parametrize("drive", ["voltage", "power"])
def test_the_dc_voltage_stays_within_its_limits(drive):
    slave = array_slave(pv_voltage_min=1000.0, pv_voltage_max=1150.0, drive=drive)
    for voltage, power, expected in (0.0, 2.0, 1000), (2000.0, 0.0, 1150):
        slave.variables["pv_voltage_set"], slave.variables["pv_power_set"] = voltage, power
        slave.do_step(0.0, 0.1)
        assert slave.variables["pv_voltage"] == pytest.approx(expected)
    assert slave.variables["pv_available"] == pytest.approx(Array(MODULE, 1.0).operate(1000)[1])
    with pytest.raises(Refusal, match="pv_voltage_min must be below"):
        array_slave(pv_voltage_min=900.0, pv_voltage_max=900.0)
