"""A site that leaves its utility and joins it again, in closed loop."""

import numpy as np
import pytest

from gridhelm.fmi.grid import Grid
from gridhelm.fmi.secondary_control import SecondaryControl
from gridhelm_cosim import load_study, run
from gridhelm_cosim.system import assemble

EVENTS = [
    {"time": 45, "kind": "island"},
    {"time": 85, "kind": "reconnect"},
    {"time": 125, "kind": "island", "planned": True},
]


@pytest.fixture(scope="module")
def tables():
    changes = {"event": EVENTS, "duration": 140}
    return {
        method: run("microgrid", method=method, changes=changes, report=False).timeseries.set_index("time_s")
        for method in ("none", "robust")
    }


def test_while_connected_the_exchange_and_the_voltage_limits_are_held(tables):
    without, held = (table.loc[30:40] for table in tables.values())
    errors = [np.sqrt(((table["exchange_pu"] - 0.7) ** 2).mean()) for table in (without, held)]
    assert errors[1] < min(0.03, 0.3 * errors[0])
    assert without["voltage_14_pu"].max() < 0.99 < held["voltage_14_pu"].min()
    # The utility is 10 mHz slow, and a controller that fought that would run to its limits.
    assert np.allclose(held["frequency_hz"], 59.99, rtol=0) and not held["controller_status"].any()


def test_after_unplanned_islanding_the_frequency_comes_back(tables):
    without, held = ((table["frequency_hz"] - 60).abs() for table in tables.values())
    assert held[46] > 0.05 and held.loc[58:60].max() < 0.02 < without.loc[58:60].min()


def test_it_reconnects_and_then_leaves_as_planned(tables):
    table = tables["robust"]
    closed = table["breaker_closed"]
    assert not closed.loc[46:85].any() and closed.loc[115:125].all() and not closed.loc[135:].any()
    opened = closed.loc[125:].idxmin()
    assert (table["frequency_hz"].loc[opened:] - 59.99).abs().max() < 0.02


def test_what_was_learned_in_a_state_is_there_on_its_return(tables):
    error, closed = tables["robust"]["sensitivity_error"], tables["robust"]["breaker_closed"]
    joined, opened = closed.loc[85:].idxmax(), closed.loc[125:].idxmin()
    assert error[joined] < 1.1 * error[44] < 0.8 * error[1] and error[opened] < 0.7 * error[46]


def test_the_one_piece_fmu_follows_the_breaker_and_its_state_holds_both_estimates():
    parts = {part.name: part for part in assemble(load_study("microgrid", {"grid.mode": "steady"})).parts}
    start = parts["Estimator"].start | parts["Controller"].start
    grid = Grid(parts["Grid"].config | {"start": parts["Grid"].start})
    control, twin = (SecondaryControl(parts["Controller"].config | {"start": start}) for _ in range(2))
    for slave in grid, control, twin:
        slave.exit_initialization_mode()
    active = [control]
    for time in range(60):
        if time == 30:
            twin._set_fmu_state(control._get_fmu_state())
            active.append(twin)
        if time in (20, 40):
            grid.plant.connected = time == 40
            grid.variables["breaker_command"] = int(time == 40)
        for slave in active:
            slave.ports["y"][:] = grid.ports["y"]
            slave.ports["breaker_closed"][()] = grid.ports["breaker_closed"]
            assert slave.do_step(time, 1.0)
        grid.ports["u"][:], grid.ports["pv_power"][:] = control.ports["u"], control.ports["u"][3]
        assert grid.do_step(time, 1.0)
        if time == 39:
            assert grid.ports["y"][0] == pytest.approx(60, abs=2e-3)
    assert grid.ports["y"][5] == pytest.approx(0.7, abs=0.01)
    np.testing.assert_array_equal(twin.ports["u"], control.ports["u"])


def test_measured_powers_keep_a_small_inverter_within_its_rating():
    def loading(wired):
        changes = {"der[2].rating": 0.75, "grid.mode": "steady", "grid.measured_powers": wired}
        # With a high nominal voltage, it gives far more reactive power than its setpoint says.
        changes["der[2].voltage"] = 1.1
        changes |= {"loads.step_size": 0.03, "event": [{"time": 0, "kind": "load_step", "factor": 1.15}]}
        table = run("field", duration=48, changes=changes, report=False).timeseries
        return (np.hypot(table["inverter_2_p_pu"], table["inverter_2_q_pu"]) / 0.75)[23::4].max()

    assert loading(True) < 1 and loading(False) > 1.1
