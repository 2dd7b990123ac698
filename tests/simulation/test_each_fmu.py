"""Each FMU on its own, through FMPy's `simulate_fmu`."""

import json
import zipfile

import numpy as np
import pytest
from fmpy import simulate_fmu
from fmpy.validation import validate_fmu

import gridhelm_cosim
from gridhelm.fmi.loader import slave_class
from gridhelm.status import BACKED_OFF
from gridhelm_cosim.system import control_parts


def simulate(fmu, seconds, inputs=None, **start):
    """A row for each second from 1 on. Each input has a value for each second from 0 on."""
    signals = None
    if inputs:
        columns = [np.arange(seconds + 1.0), *(np.resize(values, seconds + 1) for values in inputs.values())]
        signals = np.rec.fromarrays(columns, names=["time", *inputs], formats=["f8"] * len(columns))
    start |= start.pop("values", {})
    return simulate_fmu(str(fmu), stop_time=seconds, output_interval=1, input=signals, start_values=start)[1:]


@pytest.mark.parametrize("name", ["Controller", "Estimator", "PVFitter", "Grid", "PVArray"])
def test_it_is_valid_and_runs_on_its_start_values(fmus, name):
    assert validate_fmu(str(fmus[name])) == []
    assert not simulate(fmus[name], 10, **({"period": 1.0} if name == "PVFitter" else {}))["status"].any()


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_estimator(fmus, method):
    random = np.random.default_rng(0)
    first, second = random.uniform(0.6, 0.8, 81), random.uniform(0.0, 0.2, 81)
    inputs = {
        "u[2]": first,
        "u[7]": second,
        "y[1]": 60 + 0.15 * first,
        "y[2]": 1 + 0.03 * second - 0.004 * first,
    }
    result = simulate(fmus["Estimator"], 80, inputs, method=method, frozen_samples=0)
    last = result[-1]
    assert (last["S[1,2]"], last["S[2,7]"], last["S[2,2]"]) == pytest.approx((0.15, 0.03, -0.004), abs=2e-4)
    assert last["dy_predicted[1]"] == pytest.approx(0.15 * (first[79] - first[78]), abs=1e-4)


def test_the_estimator_reports_a_delay_in_seconds(fmus):
    power = np.repeat(np.random.default_rng(0).uniform(0.6, 0.8, 41), 2)
    inputs = {"u[2]": power, "y[1]": 60 + 0.13 * np.roll(power, 4)}
    assert simulate(fmus["Estimator"], 80, inputs, period=2.0)["delay[1]"][-1] == pytest.approx(4, abs=0.1)
    hinted = simulate(fmus["Estimator"], 2, period=2.0, known_delay=6.0)
    assert hinted["delay[1]"][-1] == pytest.approx(6, abs=0.2)


def test_the_controller_says_why_it_has_backed_off_and_when_it_is_back():
    part = control_parts(gridhelm_cosim.load_study("field"))[-1]
    slave, said = slave_class("Controller")(part.config | {"start": part.start}), []
    slave.exit_initialization_mode()
    for time in range(200):
        slave.ports["y"][0] = 60 + 1e-6 * time + 0.004 * 1.5**time * (time < 9)
        slave.do_step(time, 1)
        said.append((slave.variables["status"] & BACKED_OFF, slave.variables["message"]))
    assert said[8][0] and said[8][1].endswith("has backed off: the error grew with each step")
    assert said[-1] == (0, "full control has resumed")


@pytest.mark.parametrize("method", ["paper", "dither", "robust"])
def test_controller_fed_only_power_and_capacity_for_its_arrays(fmus, method):
    values = {
        "y[1]": 59.9,
        "pv_power[1]": 0.6,
        "pv_capacity[1]": 0.55,
        "pv_power[2]": 0.3,
        "pv_capacity[2]": 0.3,
    }
    result = simulate(fmus["Controller"], 2, method=method, values=values)
    assert result["u[1]"].max() <= 0.55 + 1e-12 and result["u[5]"].max() <= 0.3 + 1e-12
    for name, start in ("u[2]", 0.7), ("u[3]", 0.6), ("u[4]", 0.45):
        steps = np.diff(result[name], prepend=start)
        assert (steps > 0.03).all() and (steps <= 0.1 + 1e-12).all()
    assert not result["status"].any()


def test_controller_turns_power_into_dc_voltage(fmus):
    """P = 0.8 − 0.2·(x + 1)² on 900 V to 1100 V, so 0.6 pu is at x = 0."""
    values = {"pv_curve[1,1]": 0.6, "pv_curve[1,2]": -0.4, "pv_curve[1,3]": -0.2}
    values |= {"pv_curve_low[1]": 900, "pv_curve_high[1]": 1100}
    assert simulate(fmus["Controller"], 1, values=values)["pv_voltage_set[1]"][0] == pytest.approx(1000)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_pv_array_and_pv_fitter(fmus, method):
    voltages = np.linspace(900, 1150, 10)
    array = simulate(fmus["PVArray"], 30, {"pv_voltage_set": voltages}, irradiance=500.0)
    assert array["pv_power"].max() == pytest.approx(array["pv_available"][0], abs=0.002)
    inputs = {"pv_voltage": array["pv_voltage"], "pv_power": array["pv_power"]}
    fitted = simulate(fmus["PVFitter"], 29, inputs, method=method, period=1.0)
    assert fitted["pv_capacity"][-1] == pytest.approx(array["pv_available"][0], abs=0.01)
    assert 0.49 < array["pv_available"][0] < 0.52


def test_grid(fmus):
    """0.1 pu more load lowers the frequency by the composite droop."""
    result = simulate(fmus["Grid"], 6, {"load_p[2]": [0.217] * 3 + [0.317] * 4})
    droop = 1 / (2 * np.pi * 0.2679 * 4.5)
    assert result["y[1]"][2] - result["y[1]"][3] == pytest.approx(0.1 * droop, rel=0.05)
    assert result["y[1]"][2] == pytest.approx(result["y[1]"][0], abs=1e-6)


def test_a_description_without_a_network_gives_the_control_fmus(tmp_path):
    (tmp_path / "own.toml").write_text(
        """
        der = [{ bus = 1, kind = "forming", rating = 2, p = 1, frequency_droop = 0.5 }]
        voltage = [{ bus = 7, target = 1.0 }]
        grid = { frequency = 50 }
        """
    )
    paths = {path.stem: path for path in gridhelm_cosim.build(tmp_path / "own.toml", tmp_path)}
    assert list(paths) == ["Controller", "Estimator", "PVFitter", "SecondaryControl"]
    assert all(validate_fmu(str(path)) == [] for path in paths.values())
    assert simulate(paths["Estimator"], 1)["S[1,1]"][0] == pytest.approx(0.25)
    result = simulate(paths["Controller"], 1, values={"y[1]": 49.99})
    assert result["u[1]"][0] == pytest.approx(1 + 0.8 * 0.01 / 0.25, abs=1e-5)


@pytest.mark.parametrize("name", ["Controller", "Estimator", "PVFitter"])
def test_no_control_fmu_holds_the_network_or_the_plants_code(fmus, name):
    with zipfile.ZipFile(fmus[name]) as archive:
        config = json.loads(archive.read("resources/config.json"))
        files = archive.namelist()
    assert set(config) <= {"component", "layout", "start"}
    assert not [
        key for key in config["start"] if key.startswith(("load", "irradiance", "S_true", "pv_available"))
    ]
    assert not [
        path for path in files if "/grid/" in path or "/testbed/" in path or path.endswith("pv/array.py")
    ]
