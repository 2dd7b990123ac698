"""Metrics that are near zero in a sound run must show it when things go wrong."""

import numpy as np
import pytest

import gridhelm_cosim
from gridhelm.fmi import pv_fitter
from gridhelm.pv.array import Array, Module
from gridhelm_cosim.methods import learning
from gridhelm_cosim.system.method import Method, Stage

SUNNY = {"grid.mode": "steady", "duration": 10, "irradiance.cloudiness": 0, "loads": {"step_size": 0}}


def holding(**moves):
    """A controller that walks its setpoints, such as p_set_2, to these values and leaves them there."""

    class Holding:
        def __init__(self, site):
            self.aim, self.largest = site.u_start.copy(), moves.get("step", 0.1)
            for index, name in enumerate(site.setpoints):
                self.aim[index] = moves.get(name, self.aim[index])

        def step(self, time, inputs):
            return inputs.u + np.clip(self.aim - inputs.u, -self.largest, self.largest)

    return Holding


def metrics(method, **changes):
    return gridhelm_cosim.run("field", method=method, changes=SUNNY | changes).metrics


@pytest.mark.parametrize(
    ("moves", "excess"),
    [
        ({"p_set_2": 1.4}, 0),
        ({"p_set_2": 0.95, "step": 0.25}, 0.15),
        ({"p_set_2": 0.45, "step": 0.25}, 0.15),
        ({"p_set_6": -0.07}, 0.07),
        ({"q_set_3": 0.53}, 0.03),
        ({"p_set_2": 1.44, "q_set_2": 0.6}, 0.06),
    ],
    ids=["within", "step up", "step down", "lowest", "highest", "rating"],
)
def test_setpoint_excess_counts_each_kind_of_limit(moves, excess):
    found = metrics(holding(**moves), **{"der[3].q_max": 0.5})
    assert found["setpoint_excess"] == pytest.approx(excess, abs=1e-9)


def test_curtailment_counts_what_a_controller_withholds_and_not_what_a_cloud_does():
    # One of two arrays of 1 pu gives 0.1 pu less than its dispatch.
    assert metrics(holding(p_set_1=0.5))["curtailment"] == pytest.approx(0.05, abs=1e-6)
    assert metrics(holding(p_set_1=0.7))["curtailment"] == pytest.approx(0, abs=1e-6)
    assert metrics(holding(), **{"irradiance.clear_sky": 200})["curtailment"] == pytest.approx(0, abs=1e-6)


class Lopsided(pv_fitter.PVFitter):
    """It always probes 10 V towards the open circuit."""

    def sample(self, index):
        self.ports["pv_voltage_probe"][()] = 10
        return 0


def test_probing_counts_a_probe_that_does_not_cancel(monkeypatch):
    class Asking(holding()):
        fitter = "robust"

    fitter = Stage("robust", Lopsided, fast=True)
    monkeypatch.setattr(learning, "ROBUST", Method(learning.ROBUST.controller, fitter=fitter))
    found = metrics(Asking, irradiance={"clear_sky": 1000, "cloudiness": 0, "air_temperature": 25})["probing"]
    array = Array(Module(), 1.0)
    array.expose(1000.0, 25.0)
    losses = [power - array.operate(array.voltage_for(power) + 10)[1] for power in (0.6, 0.3)]
    assert min(losses) > 0.02
    assert (found["mean_cost"], found["largest_shift"]) == pytest.approx(
        (np.mean(losses), max(losses)), rel=1e-3
    )
