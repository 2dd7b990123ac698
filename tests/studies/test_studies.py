"""The shipped studies, short and with one seed. benchmarks/studies.py measures them in full."""

import numpy as np
import pytest

import gridhelm_cosim
from gridhelm import status


def run(study, method=None, **changes):
    return gridhelm_cosim.run(
        study, method=method, changes={key.replace("__", "."): value for key, value in changes.items()}
    )


def errors(result):
    return np.array([value for value in result.metrics["settled_error"].values() if value is not None])


def settled_error(table, start, end):
    rows = table[(table["time_s"] % 4 == 0) & (table["time_s"] > start) & (table["time_s"] <= end)]
    targets = rows.filter(regex="^target_")
    outputs = rows[[name.removeprefix("target_") for name in targets]]
    return np.sqrt(((outputs.to_numpy() - targets.to_numpy()) ** 2).mean(axis=0))


def test_paper():
    controlled, free = run("paper"), run("paper", "none")
    assert (errors(controlled) < errors(free) / 3).all()
    assert controlled.metrics["prediction_share"]["frequency"] >= 0.8
    assert controlled.metrics["excitation"]["smallest"] > 1e-4
    assert (
        controlled.metrics["violations"]["flow_4_9"]["time_s"] == controlled.metrics["setpoint_excess"] == 0
    )
    assert free.metrics["travel"] == 0
    assert controlled.timeseries["irradiance_1_w_m2"].equals(free.timeseries["irradiance_1_w_m2"])


def test_field():
    robust, exact, paper = (
        run("field", method, duration=300, grid__mode="steady") for method in ("robust", "exact", "paper")
    )
    assert np.exp(np.log(errors(robust) / errors(exact)).mean()) < 1
    assert (errors(robust) < errors(paper)).all()
    assert robust.metrics["sensitivity_error"] < 0.3 < 1 < paper.metrics["sensitivity_error"]
    assert robust.metrics["travel"] < 0.7 * paper.metrics["travel"]
    assert robust.metrics["capacity_error"]["median"] < 0.02
    assert robust.metrics["setpoint_excess"] == 0


def test_every_method_meets_the_same_disturbances():
    """With steps too small to matter, all that moves the frequency is the loads."""
    still = {f"der[{number}]__max_step": 1e-10 for number in range(1, 6)} | {"der[1]__p": 0, "der[5]__p": 0}
    still |= {
        "controller__sweep_samples": 0,
        "fitter__probe_max": 0,
        "duration": 20,
        "irradiance__clear_sky": 0,
    }
    first, *others = (
        run("field", method, **still).timeseries["frequency_hz"]
        for method in ("none", "pi", "paper", "robust")
    )
    assert first.std() > 0.005
    for other in others:
        np.testing.assert_allclose(other, first, atol=2e-5)


def test_pi_holds_frequency_and_voltages_but_no_flow():
    ratios = errors(run("field", "pi", duration=100)) / errors(run("field", "none", duration=100))
    assert (ratios[:4] < 0.4).all() and ratios[4] > 0.8


def test_limit():
    kept, free = (
        run("limit", method, duration=160).metrics["violations"]["flow_4_9"] for method in ("robust", "none")
    )
    assert kept["settled_share"] == 0 and free["settled_share"] > 0.4


def test_trip():
    table = run("trip", duration=300, grid__mode="steady").timeseries
    assert (settled_error(table, 230, 300) < 2 * settled_error(table, 20, 200)).all()
    error = table.set_index("time_s")["sensitivity_error"]
    assert error[201] > 0.4 and error[300] < 0.3


def test_faults():
    result = run("faults", grid__mode="steady")
    table = result.timeseries.set_index("time_s", drop=False)
    flags = table["controller_status"].astype(int)
    for time, flag in (
        (65, status.BAD_INPUT),
        (115, status.FROZEN),
        (145, status.BAD_INPUT),
        (175, status.BAD_INPUT),
        (230, status.DER_UNAVAILABLE),
    ):
        assert flags[time] & flag
    assert not (flags[[75, 125, 155, 185, 290]] & ~status.TARGET_UNREACHABLE).any()
    assert table["sensitivity_error"][195] < 1.2 * table["sensitivity_error"][55]
    assert result.metrics["setpoint_excess"] == 0 and table.filter(like="_set_").notna().all(axis=None)
    assert list(table["target_voltage_4_pu"][[340, 341]]) == [1.02, 1.01]
    assert (settled_error(table, 360, 400) < [0.004, 0.003, 0.003, 0.003, 0.005]).all()


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_night_and_day(method):
    sun = {"irradiance__sunrise": 20, "irradiance__day_length": 100, "irradiance__cloudiness": 0}
    result = run("paper", method, duration=140, grid__mode="steady", **sun)
    table = result.timeseries.set_index("time_s")
    assert not table.loc[[15, 135], ["pv_1_power_pu", "pv_1_capacity_estimate_pu", "p_set_1_pu"]].any(
        axis=None
    )
    assert table["pv_1_capacity_estimate_pu"][70] == pytest.approx(table["pv_1_available_pu"][70], abs=0.1)
    assert result.metrics["settled_error"]["frequency"] < 0.01 and result.metrics["setpoint_excess"] == 0


@pytest.mark.parametrize(
    "changes", [{"controller__solver": "osqp"}, {"controller__solver": "cvxpy", "fitter__solver": "cvxpy"}]
)
def test_the_other_solvers_give_the_same_run(changes):
    ours, theirs = (
        run("paper", duration=8, **keys).timeseries.filter(like="_set_") for keys in ({}, changes)
    )
    np.testing.assert_allclose(theirs, ours, atol=1e-3)


def test_another_period():
    result = run("field", period=0.5, duration=60)
    assert list(result.timeseries["time_s"][:2]) == [0.5, 1.0]
    assert result.metrics["settled_error"]["frequency"] < 0.004


@pytest.mark.parametrize("method", ["robust", "paper", "pi", "exact"])
def test_one_inverter_and_the_frequency_alone(method):
    alone = {"der": [{"bus": 1, "kind": "forming", "rating": 4, "p": 2.6}], "voltage": [], "flow": []}
    assert errors(run("paper", method, duration=40, **alone))[0] < 0.005
