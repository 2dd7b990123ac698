"""The grid model against the paper's equations in SI units, PYPOWER, and SciPy."""

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import case14, ext2int, makeYbus, ppoption, runpf
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import gridhelm_cosim
from gridhelm.fmi.grid import Grid
from gridhelm.grid.newton import inverse_entries
from gridhelm_cosim.system import assemble

DERS, FORMERS = np.array([0, 1, 2, 5, 7]), np.array([1, 2, 5])
# Any voltage base will do: the per-unit equations must not depend on it.
VOLTS, WATTS, RATED = 7000.0, 100e6, 150e6
XI, CAPACITANCE, NOMINAL, KAPPA_V, KAPPA_I = 15, 0.2679, 1.02 * VOLTS, VOLTS, 3 * VOLTS / RATED


def grid(mode, seed=0, **changes):
    """At rest, with new setpoints and loads waiting at its inputs."""
    study = gridhelm_cosim.load_study("paper", {"grid.mode": mode} | changes)
    part = next(part for part in assemble(study).parts if part.name == "Grid")
    slave, random = Grid(part.config | {"start": part.start}), np.random.default_rng(seed)
    slave.exit_initialization_mode()
    slave.ports["u"] += random.uniform(-0.1, 0.1, 10)
    slave.ports["pv_power"] += random.uniform(-0.2, 0.1, 2)
    factors = random.uniform(0.7, 1.3, 14)
    slave.ports["load_p"] *= factors
    slave.ports["load_q"] *= factors
    return slave


def advance(slave, seconds):
    assert slave.do_step(0.0, seconds), slave.variables["message"]
    return slave.variables.values()


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
def test_it_settles_to_the_papers_steady_state_equations(mode):
    values = advance(grid(mode, **{"grid.tolerance": 1e-8}), 10)
    extra_p, extra_q = (
        WATTS * (values[power][1:4] - values["u"][at])
        for power, at in (("p", slice(1, 4)), ("q", slice(6, 9)))
    )
    root = np.sqrt(1 - 2 * KAPPA_V**3 * KAPPA_I / (3 * CAPACITANCE * XI * NOMINAL**4) * extra_q)
    voltage = NOMINAL / np.sqrt(2) * np.sqrt(1 + root)
    omega = 2 * np.pi * 60 - KAPPA_V * KAPPA_I / (3 * CAPACITANCE * voltage**2) * extra_p
    np.testing.assert_allclose(values["voltage"][FORMERS], voltage / VOLTS, atol=1e-8)
    np.testing.assert_allclose(omega / (2 * np.pi), values["y"][0], atol=1e-8)
    assert abs(values["y"][0] - 60) > 0.005


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
@pytest.mark.parametrize("opened", [[], [7]], ids=["whole", "line 4-7 open"])
def test_settled_voltages_and_flows_match_pypower(mode, opened):
    slave = grid(mode, seed=1)
    slave.ports["closed"][opened] = 0
    values, case = advance(slave, 10), case14()
    case["branch"][opened, idx_brch.BR_STATUS] = 0
    bus = case["bus"]
    bus[:, idx_bus.PD], bus[:, idx_bus.QD] = 100 * values["load_p"], 100 * values["load_q"]
    bus[DERS, idx_bus.PD] -= 100 * values["p"]
    bus[DERS, idx_bus.QD] -= 100 * values["q"]
    # PYPOWER needs a slack bus. With the right injections it has nothing to give.
    bus[1:, idx_bus.BUS_TYPE], case["gen"] = idx_bus.PQ, case["gen"][:1]
    case["gen"][0, idx_gen.VG] = values["voltage"][0]
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    np.testing.assert_allclose(values["voltage"], solved["bus"][:, idx_bus.VM], atol=1e-6)
    expected = [*solved["bus"][[3, 8, 11], idx_bus.VM], solved["branch"][8, idx_brch.PF] / 100]
    np.testing.assert_allclose(values["y"][1:], expected, atol=1e-6)
    np.testing.assert_allclose(solved["gen"][0, [idx_gen.PG, idx_gen.QG]] / 100, 0, atol=1e-5)
    np.testing.assert_allclose(values["p"][[0, 4]], values["pv_power"], atol=1e-6)


@pytest.mark.parametrize("step", [0.01, 0.07, 0.21])
def test_the_transient_matches_the_papers_equations_under_scipy(step):
    slave, case = grid("dynamic", seed=2), ext2int(case14())
    ports, others = slave.ports, np.setdiff1d(np.arange(14), FORMERS)
    admittance = makeYbus(case["baseMVA"], case["bus"], case["branch"])[0].toarray()
    scheduled = -(ports["load_p"] + 1j * ports["load_q"])
    scheduled[DERS] += (
        np.array([ports["pv_power"][0], *ports["u"][1:4], ports["pv_power"][1]]) + 1j * ports["u"][5:]
    )
    voltage = np.exp(slave.plant.log_voltage)

    def surplus(rest):
        voltage[others] = rest[:11] + 1j * rest[11:]
        return voltage * (admittance @ voltage).conj() - scheduled

    def rate(_, state):
        size = state[:3] * VOLTS
        voltage[FORMERS] = state[:3] * np.exp(1j * state[3:])
        guess = np.concatenate([voltage[others].real, voltage[others].imag])
        extra = (
            WATTS
            * surplus(fsolve(lambda rest: surplus(rest)[others].view(float), guess, xtol=1e-11))[FORMERS]
        )
        gain = KAPPA_V * KAPPA_I / (3 * CAPACITANCE)
        growth = XI / KAPPA_V**2 * size * (2 * NOMINAL**2 - 2 * size**2) - gain / size * extra.imag
        return np.concatenate([growth / VOLTS, -gain / size**2 * extra.real])

    start = np.concatenate([np.abs(voltage[FORMERS]), np.angle(voltage[FORMERS])])
    end = solve_ivp(rate, (0, 0.21), start, "LSODA", rtol=1e-9, atol=1e-10).y[:, -1]
    frequency = 60 + rate(0, end)[3:].mean() / (2 * np.pi)
    for _ in range(round(0.21 / step)):
        values = advance(slave, step)
    np.testing.assert_allclose(values["voltage"], np.abs(voltage), atol=1e-5)
    assert values["y"][0] == pytest.approx(frequency, abs=1e-5)
    assert np.abs(advance(slave, 10)["y"] - values["y"]).max() > 1e-4


@pytest.mark.parametrize(("rows", "columns"), [(40, 70), (70, 40)])
def test_entries_of_a_sparse_inverse_by_rows_and_by_columns(rows, columns):
    random, size = np.random.default_rng(0), 200
    matrix = np.eye(size) + random.normal(0, 0.1, (size, size)) * (random.random((size, size)) < 0.05)
    wanted = random.choice(size, rows), random.choice(size, columns)
    entries = inverse_entries((*matrix.nonzero(), matrix[matrix != 0]), size, *wanted)
    np.testing.assert_allclose(entries, np.linalg.inv(matrix)[np.ix_(*wanted)], atol=1e-12)


def test_the_true_sensitivity_is_the_finite_difference():
    slave = grid("steady", seed=3)
    expected, columns = advance(slave, 1)["S_true"], []
    for index in range(10):
        port, at = (slave.ports["pv_power"], index // 4) if index in (0, 4) else (slave.ports["u"], index)
        ends = []
        for change in 1e-3, -2e-3, 1e-3:
            port[at] += change
            ends.append(advance(slave, 1)["y"])
        columns.append((ends[0] - ends[1]) / 2e-3)
    np.testing.assert_allclose(expected, np.transpose(columns), atol=2e-6)


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
def test_a_lost_inverter_gives_nothing_and_comes_back(mode):
    slave = grid(mode)
    whole = advance(slave, 10)["y"]
    slave.ports["available"][2] = 0
    values = advance(slave, 10)
    assert values["p"][2] == values["q"][2] == 0 and values["y"][0] < whole[0] - 0.05
    slave.ports["available"][2] = 1
    np.testing.assert_allclose(advance(slave, 10)["y"], whole, atol=1e-5)


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
@pytest.mark.parametrize(
    ("port", "index", "value", "cause"),
    [
        ("load_p", 13, 5.0, "voltage collapse"),
        ("available", slice(1, 4), 0, "no grid-forming inverter"),
        ("closed", 13, 0, "cut off bus 8"),
        ("u", 2, np.nan, "input u is not a finite power"),
    ],
)
def test_a_failure_gives_its_time_and_cause(mode, port, index, value, cause):
    slave = grid(mode)
    slave.ports[port][index] = value
    assert not slave.do_step(7.0, 1.0)
    assert "between t = 7 s and 8 s" in slave.variables["message"] and cause in slave.variables["message"]
