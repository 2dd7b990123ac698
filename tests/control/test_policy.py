"""The controller on a plant that is only a droop: who carries the balance, and what the stores allow."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gridhelm.fmi.controller import Controller
from gridhelm.status import BAD_INPUT, LIMIT_UNREACHABLE
from gridhelm_cosim import load_study
from gridhelm_cosim.system import control_parts

DROOP = 0.3
GENSET = {"kind": "forming", "rating": 1.0}
BATTERY = {"kind": "following", "rating": 0.5, "energy": 0.02, "efficiency": 1.0}


class Island:
    """The controller is told S. Each DER gives its setpoint, times its `worth` by the time it arrives."""

    def __init__(self, ders, load, worth=1.0, method="robust", **keys):
        ders = [der | {"bus": bus} for bus, der in enumerate(ders, 1)]
        self.study = load_study({"der": ders, "method": method} | keys)
        part = control_parts(self.study, pv_voltages=None)[-1]
        self.load, self.worth, self.sun, self.time = load, worth * np.ones(len(ders)), np.inf, 0
        S = [*DROOP * self.worth, *0 * self.worth]
        start = part.start | {"S": S, "frozen_samples": 0}
        if self.study.arrays:
            start["pv_capacity"] = -1
        self.slave = (part.slave or Controller)(part.config | {"start": start})
        self.slave.exit_initialization_mode()
        self.soc = np.array([der.given("soc") for der in self.study.der])
        self.energy = np.array([der.energy or np.inf for der in self.study.der])
        self.pv = [der.traits.array for der in self.study.der]

    def run(self, samples, sensor=lambda soc: soc):
        """The frequency's error, the states of charge and the status in each sample."""
        ports, rows = self.slave.ports, []
        for _ in range(samples):
            self.p = ports["u"][: len(self.soc)].copy()
            ports["pv_power"][:] = self.p[self.pv] = np.minimum(self.p[self.pv], self.sun)
            self.soc = self.soc - self.p / 3600 / self.energy
            ports["y"][0] = 60 + DROOP * (self.worth @ self.p - self.load)
            if "soc" in ports:
                ports["soc"][:] = sensor(self.soc)
            assert self.slave.do_step(self.time, 1.0)
            self.time += 1
            rows.append((ports["y"][0] - 60, self.soc, int(ports["status"])))
        return tuple(map(np.array, zip(*rows, strict=True)))

    def set(self, name, der, value):
        self.slave.set_real([self.slave.variables.first_reference[name] + der], [value])


@pytest.mark.parametrize("load", [0.7, 1.6, 2.4])
def test_the_balance_goes_where_an_optimiser_puts_it(load):
    costs, worth = np.array([[100, 30], [110, 10], [150, 5]]), np.array([1.0, 0.95, 1.02])
    island = Island([GENSET | {"cost": list(cost), "p_min": 0.1, "p": 0.5} for cost in costs], load, worth)
    island.run(150)
    best = minimize(
        lambda p: (costs[:, 0] @ p + costs[:, 1] @ p**2) / 100,
        [0.5] * 3,
        bounds=[(0.1, 1)] * 3,
        constraints={"type": "eq", "fun": lambda p: worth @ p - load},
    )
    assert island.p == pytest.approx(best.x, abs=0.02)


def test_like_costs_go_by_share_and_no_share_keeps_the_dispatch():
    ders = [
        GENSET | {"cost": 100, "share": 3},
        GENSET | {"cost": 100},
        GENSET | {"cost": 1, "share": 0, "p": 0.2},
    ]
    island = Island(ders, 1.0)
    island.run(120)
    assert island.p == pytest.approx([0.6, 0.2, 0.2], abs=0.005)


def test_an_energy_manager_changes_costs_and_the_target_while_it_runs():
    battery = BATTERY | {"soc": 0.3, "soc_target": 0.6}
    island = Island([GENSET | {"cost": 100}, GENSET | {"cost": 200}, battery], 0.6)
    island.run(250)
    assert island.p == pytest.approx([0.6, 0, 0], abs=0.01) and island.soc[2] == pytest.approx(0.6, abs=0.01)
    island.set("cost", 0, 300)
    island.set("soc_target", 2, 0.4)
    error, _, _ = island.run(250)
    assert island.p == pytest.approx([0, 0.6, 0], abs=0.01) and island.soc[2] == pytest.approx(0.4, abs=0.01)
    assert np.abs(error).max() < 1e-3


@pytest.mark.parametrize(("power", "limit"), [(0.4, 0.1), (-0.4, 0.9)])
@pytest.mark.parametrize("method", ["robust", "rules"])
def test_a_battery_fades_out_at_its_limit_and_the_frequency_stays(method, power, limit):
    solar = {"kind": "pv", "rating": 1.0, "p": 0.9 * (power < 0)}
    island = Island([GENSET | {"cost": 100}, BATTERY | {"p": power}, solar], 0.5, method=method)
    island.energy *= 0.6
    error, soc, status = island.run(250, lambda soc: soc.round(2) if power > 0 else soc)
    assert soc[-1, 1] == pytest.approx(limit, abs=0.006) and np.abs(soc[:, 1] - 0.5).max() < 0.405
    assert np.abs(error[10:]).max() < 0.002 and not status[-1]


def test_batteries_even_out():
    island = Island(
        [GENSET | {"p": 0.5}, BATTERY | {"soc": 0.8}, BATTERY | {"soc": 0.3, "energy": 0.03}], 0.5
    )
    island.run(300)
    assert island.soc[1:] == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize("reading", [np.nan, 0.0, 45.0, 0.6])
def test_a_bad_reading_is_flagged_and_bridged(reading):
    island = Island([GENSET | {"cost": 100}, BATTERY], 0.5)
    assert not island.run(10)[2].any()
    _, soc, status = island.run(250, lambda soc: reading)
    assert soc[:, 1].min() == pytest.approx(0.1, abs=0.005) and (status[30:] == BAD_INPUT).all()
    assert island.slave.variables["message"].endswith("bridged by the power: the DER at bus 2")
    assert not island.run(3)[2][-1]


def test_it_says_when_a_battery_is_beyond_its_limit_and_leads_it_back():
    island = Island([GENSET | {"p": 0.5}, BATTERY | {"soc": 0.02}], 0.5)
    _, soc, status = island.run(250)
    assert status[0] == LIMIT_UNREACHABLE and "beyond its limit" in island.slave.variables["message"]
    assert soc[-1, 1] > 0.095 and not status[-1]


def test_an_array_of_unknown_capacity_follows_the_sun_and_is_curtailed_last():
    solar = {"kind": "pv", "rating": 1.0, "p": 1.0}
    island = Island([GENSET | {"cost": 100, "p_min": 0.2, "p": 0.2}, solar], 0.9)
    for sun, powers in (0.3, [0.6, 0.3]), (0.6, [0.3, 0.6]), (0.95, [0.2, 0.7]), (0.0, [0.9, 0.0]):
        island.sun = sun
        error, _, status = island.run(40)
        assert island.p == pytest.approx(powers, abs=0.005) and np.abs(error[-15:]).max() < 1e-3
        assert not status[-1]


def test_a_saved_state_holds_the_count():
    island, copy = (Island([GENSET | {"cost": 100}, BATTERY], 0.5) for _ in range(2))
    island.run(60)
    copy.slave._set_fmu_state(island.slave._get_fmu_state())
    copy.time = island.time
    for one in island, copy:
        one.run(5, lambda soc: np.nan)
    assert (island.slave.ports["u"] == copy.slave.ports["u"]).all()
