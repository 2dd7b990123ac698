"""Drafts that keep the slack as a utility, or leave generators uncontrolled."""

import numpy as np
import pytest
from pypower.case9 import case9
from pypower.idx_bus import VM
from pypower.idx_gen import PG

from gridhelm.fmi.grid import Grid
from gridhelm_cosim import run
from gridhelm_cosim.readers.networks import power_flow, read_case
from gridhelm_cosim.system import assemble


def assert_starts_at_the_power_flow(study):
    part = next(part for part in assemble(study).parts if part.name == "Grid")
    grid, solved = Grid(part.config | {"start": part.start}), power_flow(read_case(study.grid.case))
    grid.exit_initialization_mode()
    np.testing.assert_allclose(grid.ports["voltage"], solved.bus[:, VM], atol=1e-6)
    return grid.ports["y"], solved


@pytest.mark.parametrize("ders", [1, 4, 7])
def test_the_smallest_generators_become_fixed_injections(draft, ders):
    study = draft("case39", ders=ders).study
    assert (len(study.der), len(study.injection)) == (ders, 10 - ders)
    assert min(np.hypot(der.p, der.q) for der in study.der) > max(
        np.hypot(item.p, item.q) for item in study.injection
    )
    y, _ = assert_starts_at_the_power_flow(study)
    assert y[0] == pytest.approx(60, abs=1e-6)


@pytest.mark.parametrize("ders", [2, 4])
def test_the_slack_becomes_the_utility(draft, ders):
    study = draft("case14", connected=True, ders=ders).study
    assert study.utility.bus == 1 and len(study.der) + len(study.injection) == 4
    y, solved = assert_starts_at_the_power_flow(study)
    assert y[-1] == pytest.approx(solved.gen[0, PG] / 100, abs=1e-5)
    assert study.utility.exchange.target == pytest.approx(y[-1], rel=1e-3)
    assert study.outputs["frequency"].target is None


def test_a_site_without_generators_gets_storage_that_holds_its_import(draft, save):
    case = case9()
    case["gen"], case["bus"][1:3, 1] = case["gen"][:1], 1
    case["bus"][:, 2:4] *= 0.5
    study = draft(save(case), connected=True).study
    assert sorted(der.kind for der in study.der) == ["following", "following", "pv", "pv"]
    without, held = (
        run(study, changes={"loads.step_interval": 10}, method=method, duration=60).metrics
        for method in ("none", "robust")
    )
    assert held["settled_error"]["exchange"] < 0.25 * without["settled_error"]["exchange"]
    assert held["settled_error"]["frequency"] is None
