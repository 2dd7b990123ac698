"""Grid's gensets against ANDES and their droops, and its batteries and current limits by closed forms."""

import numpy as np
import pytest

from gridhelm.fmi.grid import Grid
from gridhelm.grid import machine
from gridhelm_cosim import load_study
from gridhelm_cosim.system import assemble

LINES = [(1, 3, 0.02, 0.08), (2, 3, 0.03, 0.15)]
CASE = f"""
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 10 1 1.1 0.9; 3 1 80 25 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 80 0 99 -99 1 100 1 200 0];
mpc.branch = [{"; ".join(f"{a} {b} {r} {x} 0 0 0 0 0 0 1" for a, b, r, x in LINES)}];
"""
BIG = {"bus": 1, "kind": "machine", "rating": 1.0, "p": 0.5, "inertia": 2.0, "frequency_droop": 2.4}
SMALL = {"bus": 2, "kind": "machine", "rating": 0.6, "p": 0.3, "governor_lag": 0.5, "frequency_droop": 3.0}
BATTERY = {"bus": 2, "kind": "forming", "rating": 0.6, "p": 0.3, "frequency_droop": 0.5}


@pytest.fixture
def grid(tmp_path):
    def make(ders, mode="steady", **keys):
        (tmp_path / "case.m").write_text(CASE)
        study = load_study({"grid": {"case": tmp_path / "case.m", "mode": mode}, "der": ders} | keys)
        part = assemble(study).plant.part
        slave = Grid(part.config | {"start": part.start})
        slave.exit_initialization_mode()
        return slave

    return make


def advance(slave, seconds):
    assert slave.do_step(0.0, seconds), slave.variables["message"]
    return slave.variables.values()


def in_andes(start, ders):
    """GENROU without subtransients, TGOV1, and SEXS made a PI. That has no reactive droop."""
    andes = pytest.importorskip("andes")
    system = andes.System(default_config=True, no_output=True)
    for bus in 1, 2, 3:
        system.add("Bus", {"idx": bus})
    for a, b, r, x in LINES:
        system.add("Line", {"bus1": a, "bus2": b, "r": r, "x": x})
    system.add("PQ", {"bus": 3, "p0": 0.8, "q0": 0.25})
    for at, der in enumerate(ders):
        own = {"idx": at, "bus": der["bus"], "Sn": 100 * der["rating"]}
        system.add("PV" if at else "Slack", own | {"p0": start["p"][at], "v0": start["voltage"][at]})
        x, transient = machine.REACTANCE, machine.TRANSIENT_REACTANCE
        windings = {"xd": x, "xq": x, "xl": 0.1, "Td10": machine.D_AXIS_TIME, "Tq10": machine.Q_AXIS_TIME}
        windings |= dict.fromkeys(("xd1", "xq1", "xd2", "xq2"), transient)
        system.add("GENROU", own | windings | {"gen": at, "M": 2 * der.get("inertia", 1.0), "S12": 0})
        governor = {"R": der["frequency_droop"] / 60, "T1": der.get("governor_lag", 0.3), "T2": 1, "T3": 1}
        system.add("TGOV1", {"syn": at} | governor)
        exciter = {"K": 1e3 * machine.EXCITER_RATE, "TB": 1e3, "TE": 1e-3}
        exciter["TATB"] = 1e-3 * machine.EXCITER_GAIN / machine.EXCITER_RATE
        system.add("SEXS", {"idx": f"avr{at}", "syn": at} | exciter)
    system.PQ.config.update(p2p=1, p2z=0, q2q=1, q2z=0)
    system.setup()
    system.PFlow.run()
    system.TDS.config.update(no_tqdm=1, tstep=0.01)
    system.TDS.init()
    return system


def test_gensets_swing_as_in_andes(grid):
    ours = grid([der | {"voltage_droop": 1e-3} for der in (BIG, SMALL)], "dynamic")
    start = ours.variables.values()
    theirs = in_andes(start, [BIG, SMALL])
    ours.ports["load_p"][2] = theirs.PQ.Ppf.v[0] = 1.0
    ours.ports["load_q"][2] = theirs.PQ.Qpf.v[0] = 0.35
    # Its first step takes the mean of the rates before and after the change, so that one must be short.
    theirs.TDS.config.tf = 1e-4
    theirs.TDS.run(no_summary=True)
    lowest, errors = 60, []
    for time in np.arange(1, 16) / 5:
        theirs.TDS.config.tf = time
        assert theirs.TDS.run(no_summary=True)
        values, rotors = advance(ours, 0.2), theirs.GENROU
        fall = 60 * (1 - rotors.M.v @ rotors.omega.v / rotors.M.v.sum())
        lowest = min(lowest, values["y"][0])
        errors.append(
            [
                start["y"][0] - values["y"][0] - fall,
                *(values["voltage"] - theirs.Bus.v.v),
                *(values["p"] - rotors.Pe.v),
            ]
        )
    assert lowest < start["y"][0] - 0.4
    assert np.abs(errors).max() < 3e-4


@pytest.mark.parametrize("mode", ["steady", "dynamic"])
@pytest.mark.parametrize("other", [SMALL, BATTERY, BATTERY | {"bus": 1, "name": "b"}])
def test_a_genset_comes_to_rest_on_its_droops(grid, mode, other):
    slave = grid([BIG, other], mode)
    slave.ports["load_p"][2], slave.ports["u"][2] = 1.0, 1.03
    values = advance(slave, 40)
    assert values["y"][0] == pytest.approx(60 - 2.4 * (values["p"][0] - 0.5), abs=1e-4)
    assert values["voltage"][0] == pytest.approx(1.03 - 0.05 * values["q"][0], abs=1e-5)
    assert 1.0 < values["p"].sum() < 1.03


def test_a_gensets_true_sensitivities_are_those_of_a_small_step(grid):
    slave = grid([BIG, BATTERY], voltage=[{"bus": 3}])
    before, step = slave.variables.values(), np.array([1e-4, -2e-4, 1e-5, 1e-4])
    slave.ports["u"] += step
    assert advance(slave, 1)["y"] - before["y"] == pytest.approx(before["S_true"] @ step, rel=1e-2)


def test_a_genset_keeps_its_minimum_load_while_anything_can_take_it(grid):
    slave = grid([BIG | {"p_min": 0.4}, SMALL])
    slave.ports["load_p"][2] = 0.5
    assert advance(slave, 1)["p"] == pytest.approx([0.4, 0.1], abs=0.01)
    slave.ports["load_p"][2] = 0.3
    assert advance(slave, 1)["p"] == pytest.approx([0.3, 0.0], abs=0.01)


def test_a_genset_returns_in_step(grid):
    slave = grid([BIG, SMALL], "dynamic")
    before = slave.variables["p"]
    slave.ports["available"][1] = False
    assert advance(slave, 5)["p"][1] == 0
    slave.ports["available"][1] = True
    assert abs(advance(slave, 1e-3)["p"][1]) < 0.01
    assert advance(slave, 30)["p"] == pytest.approx(before, abs=1e-4)


@pytest.mark.parametrize("mode", ["steady", "dynamic"])
@pytest.mark.parametrize("kind", ["forming", "following"])
def test_a_battery_stops_when_it_is_empty(grid, mode, kind):
    store = {"kind": kind, "energy": 0.01, "soc": 0.4, "efficiency": 0.9}
    slave = grid([BIG, BATTERY | store], mode)
    power = np.array([advance(slave, 4)["p"][1] for _ in range(15)])
    assert 4 * power.sum() == pytest.approx(0.4 * 0.01 * 3600 * 0.9, rel=0.01)
    assert slave.variables["soc"][1] == pytest.approx(0, abs=1e-4) and abs(power[-1]) < 0.01
    assert slave.variables["y"][0] == pytest.approx(60 - 2.4 * 0.31, abs=0.03)


def test_a_battery_stops_when_it_is_full(grid):
    slave = grid([BIG, BATTERY | {"kind": "following", "p": -0.1, "energy": 0.001, "efficiency": 0.8}])
    power = np.array([advance(slave, 4)["p"][1] for _ in range(10)])
    assert 4 * power.sum() == pytest.approx(-0.5 * 0.001 * 3600 / 0.8) and power[-1] == pytest.approx(0)


def test_an_inverter_at_its_current_limit_leaves_the_rest_to_others_until_the_island_fails(grid):
    slave, unlimited = grid([BIG, BATTERY | {"current_limit": 1.1}]), grid([BIG, BATTERY])
    slave.ports["load_p"][2] = unlimited.ports["load_p"][2] = 1.4
    values = advance(slave, 1)
    assert np.hypot(values["p"], values["q"])[1] / values["voltage"][1] == pytest.approx(1.1 * 0.6, abs=1e-6)
    assert advance(unlimited, 1)["p"][1] > 0.75
    slave.ports["load_p"][2] = unlimited.ports["load_p"][2] = 1.7
    advance(unlimited, 1)
    assert not slave.do_step(0, 1) and "overload: the island needs 1.7" in slave.variables["message"]


def test_a_saved_state_holds_rotors_and_charge(grid):
    slave, copy = (grid([BIG, BATTERY | {"energy": 0.01}], "dynamic") for _ in range(2))
    slave.ports["load_p"][2] = 1.0
    advance(slave, 0.3)
    copy._set_fmu_state(slave._get_fmu_state())
    first, second = advance(slave, 0.3), advance(copy, 0.3)
    assert all((first[name] == second[name]).all() for name in ("y", "p", "soc"))
