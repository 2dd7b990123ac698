"""Grid with a utility, a breaker and several DERs on a bus, against PYPOWER, SciPy and closed forms."""

import math

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import case14, ext2int, makeYbus, ppoption, runpf
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from gridhelm.fmi.grid import Grid
from gridhelm.grid.breaker import CLOSE, OPEN, UNLOAD_AND_OPEN
from gridhelm_cosim import load_study
from gridhelm_cosim.system import assemble

MODES = ["dynamic", "steady"]
SOURCE, IMPEDANCE, HERTZ = 1.03, 0.005 + 0.05j, 59.99
DERS = [
    {"bus": 2, "kind": "forming", "rating": 1.5, "p": 0.9, "q": 0.1, "voltage": 1.03},
    {"bus": 6, "name": "big", "kind": "forming", "rating": 1.5, "p": 0.6, "frequency_droop": 0.6},
    {"bus": 6, "name": "small", "kind": "forming", "rating": 0.5, "p": 0.2, "frequency_droop": 0.3, "xi": 9},
    {"bus": 6, "name": "battery", "kind": "following", "rating": 0.5, "p": -0.1, "q": 0.05},
    {"bus": 3, "kind": "following", "rating": 1.0, "p": 0.5, "q": 0.3},
]
BUSES = np.array([der["bus"] - 1 for der in DERS])
SITE = {
    "der": DERS,
    "injection": [{"bus": 12, "p": 0.1, "q": -0.02}],
    "voltage": [{"bus": 14}],
    "flow": [{"from": 4, "to": 9}],
    "reactive_flow": [{"from": 5, "to": 4}],
    "utility": {
        "bus": 1,
        "voltage": SOURCE,
        "frequency": HERTZ,
        "resistance": IMPEDANCE.real,
        "reactance": IMPEDANCE.imag,
        "exchange": {"target": 0},
        "reactive_exchange": {},
    },
    "event": [{"time": 1, "kind": "island"}, {"time": 2, "kind": "reconnect"}],
}
EXCHANGE = 4


def grid(mode, **changes):
    study = load_study("paper", SITE | {"grid.mode": mode, "grid.tolerance": 1e-7} | changes)
    part = next(part for part in assemble(study).parts if part.name == "Grid")
    slave = Grid(part.config | {"start": part.start})
    slave.exit_initialization_mode()
    return slave


def advance(slave, seconds, command=None):
    if command is not None:
        slave.variables["breaker_command"] = command
    assert slave.do_step(0.0, seconds), slave.variables["message"]
    return slave.variables.values()


def island_at(slave, slip_hz):
    """Open the breaker, and trim a setpoint until the island runs this much faster than the utility."""
    for _ in range(4):
        values = advance(slave, 5, OPEN)
        slave.ports["u"][0] += (HERTZ + slip_hz - values["y"][0]) / values["S_true"][0, 0]
    return advance(slave, 5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("formers", [True, False], ids=["with formers", "without"])
def test_connected_it_matches_pypower_with_the_utility_as_slack(mode, formers):
    followers = [
        {key: der[key] for key in der if key != "frequency_droop"} | {"kind": "following"} for der in DERS
    ]
    slave = grid(mode) if formers else grid(mode, der=followers, event=[])
    slave.ports["load_p"] *= 1.1
    values, case = advance(slave, 10), case14()
    bus = np.vstack([case["bus"], case["bus"][0]])
    bus[:14, idx_bus.PD], bus[:14, idx_bus.QD] = 100 * values["load_p"], 100 * values["load_q"]
    np.subtract.at(bus[:, idx_bus.PD], [*BUSES, 11], [*100 * values["p"], 10])
    np.subtract.at(bus[:, idx_bus.QD], [*BUSES, 11], [*100 * values["q"], -2])
    bus[:14, idx_bus.BUS_TYPE], bus[14, idx_bus.BUS_I] = idx_bus.PQ, 15
    tie = case["branch"][0].copy()
    tie[:5] = 15, 1, IMPEDANCE.real, IMPEDANCE.imag, 0
    case |= {"bus": bus, "branch": np.vstack([case["branch"], tie]), "gen": case["gen"][:1]}
    case["gen"][0, [idx_gen.GEN_BUS, idx_gen.VG]] = 15, SOURCE
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    voltage, branch = solved["bus"][:, idx_bus.VM], solved["branch"] / 100
    expected = [HERTZ, voltage[13], branch[8, idx_brch.PF], branch[6, idx_brch.QT]]
    expected += [-branch[20, idx_brch.PT], -branch[20, idx_brch.QT], *[voltage[0]] * formers]
    np.testing.assert_allclose(values["y"], expected, atol=1e-6)
    np.testing.assert_allclose(values["voltage"], voltage[:14], atol=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("command", [CLOSE, OPEN], ids=["connected", "islanded"])
def test_inverters_on_one_bus_each_follow_their_own_droops(mode, command):
    values = advance(grid(mode), 10, command)
    size = values["voltage"][5]
    for index in 1, 2:
        der = load_study("paper", SITE).der[index]
        xi, capacitance = der.oscillator
        scale = size**2 * capacitance * der.rating
        assert values["p"][index] - der.p == pytest.approx(scale * math.tau * (60 - values["y"][0]), abs=1e-6)
        assert values["q"][index] == pytest.approx(scale * 2 * xi * (1.02**2 - size**2), abs=1e-6)
    assert (values["p"][3], values["q"][3]) == (-0.1, 0.05)


def test_the_connected_transient_matches_scipy():
    slave, case = grid("dynamic", der=DERS[:1] + DERS[3:]), ext2int(case14())
    ports, others = slave.ports, np.delete(np.arange(14), 1)
    admittance = makeYbus(case["baseMVA"], case["bus"], case["branch"])[0].toarray()
    ports["u"][0] += 0.4
    scheduled = -(ports["load_p"] + 1j * ports["load_q"])
    scheduled[[1, 5, 2, 11]] += [*(ports["u"][:3] + 1j * ports["u"][3:]), 0.1 - 0.02j]
    voltage = np.exp(slave.plant.log_voltage)

    def surplus(rest):
        voltage[others] = rest[:13] + 1j * rest[13:]
        current = admittance @ voltage
        current[0] += (voltage[0] - SOURCE) / IMPEDANCE
        return voltage * current.conj() - scheduled

    def rate(_, state):
        size, gain = state[0], 1 / (0.2679 * 1.5)
        voltage[1] = size * np.exp(1j * state[1])
        guess = np.concatenate([voltage[others].real, voltage[others].imag])
        extra = surplus(fsolve(lambda rest: surplus(rest)[others].view(float), guess, xtol=1e-11))[1]
        growth = 2 * 15 * size * (1.03**2 - size**2) - gain / size * extra.imag
        return [growth, -gain / size**2 * extra.real - math.tau * (HERTZ - 60)]

    start = [abs(voltage[1]), np.angle(voltage[1])]
    rate(0, solve_ivp(rate, (0, 0.04), start, "LSODA", rtol=1e-9, atol=1e-10).y[:, -1])
    imported = (voltage[0] * ((SOURCE - voltage[0]) / IMPEDANCE).conj()).real
    early = advance(slave, 0.04)["y"][EXCHANGE]
    assert early == pytest.approx(imported, abs=1e-4)
    assert early - advance(slave, 10)["y"][EXCHANGE] > 0.05


@pytest.mark.parametrize("command", [CLOSE, OPEN], ids=["connected", "islanded"])
def test_the_true_sensitivity_is_the_finite_difference(command):
    slave = grid("steady")
    expected, columns = advance(slave, 1, command)["S_true"], []
    for index in range(10):
        ends = []
        for change in 1e-3, -2e-3, 1e-3:
            slave.ports["u"][index] += change
            ends.append(advance(slave, 1)["y"])
        columns.append((ends[0] - ends[1]) / 2e-3)
    np.testing.assert_allclose(expected, np.transpose(columns), atol=3e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("slip_hz", "step"), [(0.05, 0.2), (-0.08, 3.0)])
def test_the_breaker_closes_when_the_angles_meet(mode, slip_hz, step):
    slave = grid(mode)
    before = advance(slave, 1)["y"]
    start = slave.ports["u"].copy()
    assert island_at(slave, slip_hz)["y"][EXCHANGE] == 0
    turns = -slave.plant.across_breaker().angle / math.tau
    due = (turns / slip_hz) % (1 / abs(slip_hz))
    steps = next(count for count in range(1, 200) if advance(slave, step, CLOSE)["breaker_closed"])
    assert (steps - 1) * step < due and due - 0.06 < steps * step
    slave.ports["u"][:] = start
    np.testing.assert_allclose(advance(slave, 10)["y"], before, atol=1e-6)


def test_an_island_gains_its_slip_in_angle():
    slave = grid("dynamic")
    island_at(slave, 0.05)
    before = slave.plant.across_breaker().angle
    advance(slave, 5)
    assert (slave.plant.across_breaker().angle - before) % math.tau == pytest.approx(math.pi / 2, abs=1e-3)


@pytest.mark.parametrize(("slip_hz", "source"), [(0.12, SOURCE), (0.05, 1.08)], ids=["frequency", "voltage"])
def test_the_breaker_stays_open_on_a_mismatch(slip_hz, source):
    slave = grid("steady", **{"utility.voltage": source})
    island_at(slave, slip_hz)
    assert not advance(slave, 60, CLOSE)["breaker_closed"]


@pytest.mark.parametrize("mode", MODES)
def test_a_planned_opening_waits_for_a_small_exchange_but_not_for_ever(mode):
    slave = grid(mode)
    assert advance(slave, 29, UNLOAD_AND_OPEN)["breaker_closed"]
    assert not advance(slave, 1)["breaker_closed"]

    slave = grid(mode)
    slave.ports["u"][0] += advance(slave, 5, UNLOAD_AND_OPEN)["y"][EXCHANGE]
    values = advance(slave, 3)
    assert not values["breaker_closed"] and abs(values["y"][0] - HERTZ) < 0.006


def test_brief_moments_of_a_small_exchange_do_not_add_up_to_the_dwell():
    slave = grid("steady")
    loaded = slave.ports["u"][0]
    unloaded = loaded + advance(slave, 1, UNLOAD_AND_OPEN)["y"][EXCHANGE]
    for setpoint in [unloaded, loaded] * 4:
        slave.ports["u"][0] = setpoint
        assert advance(slave, 0.3)["breaker_closed"]
    slave.ports["u"][0] = unloaded
    assert not advance(slave, 0.6)["breaker_closed"]


def test_a_restored_state_goes_on_alike():
    slave, twin = grid("dynamic"), grid("dynamic")
    island_at(slave, 0.05)
    advance(slave, 0.3, CLOSE)
    twin._set_fmu_state(slave._get_fmu_state())
    for _ in range(25):
        np.testing.assert_array_equal(advance(slave, 1)["y"], advance(twin, 1)["y"])
    assert twin.variables["breaker_closed"]


@pytest.mark.parametrize(
    ("command", "lost", "cause"), [(OPEN, 3, "no grid-forming inverter"), (7, 0, "breaker_command is 7")]
)
def test_a_failure_gives_its_cause(command, lost, cause):
    slave = grid("dynamic")
    slave.ports["available"][:lost] = 0
    advance(slave, 1)
    slave.variables["breaker_command"] = command
    assert not slave.do_step(0.0, 1.0) and cause in slave.variables["message"]
