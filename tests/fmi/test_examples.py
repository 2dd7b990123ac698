import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from gridhelm_cosim import build
from hosts import rig


def run_example(name, fmus, folder):
    shutil.copytree(fmus["Grid"].parent, folder / "fmus")
    return output_of(name, folder)


def output_of(name, folder, *arguments):
    done = rig.run([sys.executable, Path(__file__).parents[2] / "examples" / name, *arguments], cwd=folder)
    assert done.returncode == 0, done.stderr
    return [line for line in done.stdout.splitlines() if not line.startswith("Warning: missing input")]


def test_one_fmu_under_fmpy(fmus, tmp_path):
    _, power, available = np.loadtxt(run_example("one_fmu.py", fmus, tmp_path), skiprows=1).T
    assert available[[1, 6, 10]] == pytest.approx([2.0, 0.8, 2.0], rel=0.05)
    assert (power > 0).all() and (power <= available).all()


def test_the_fmus_in_a_users_own_world(fmus, tmp_path):
    frequency = np.loadtxt(run_example("own_world.py", fmus, tmp_path), skiprows=1, usecols=1)
    assert frequency[31] < 59.99
    assert frequency[-5:] == pytest.approx(60, abs=0.005)


def test_a_closed_loop_under_plain_fmpy(fmus, tmp_path):
    _, frequency, voltage = np.loadtxt(run_example("closed_loop.py", fmus, tmp_path), skiprows=1).T
    assert frequency[30] < 59.99 and voltage[0] < 1.005
    assert frequency[-5:] == pytest.approx(60, abs=0.005) and voltage[-5:] == pytest.approx(1.02, abs=0.003)


def test_a_feeder_in_mosaik_pandapower_is_held(fmus, tmp_path):
    before, after = np.loadtxt(run_example("pandapower_world.py", fmus, tmp_path)[-2:], usecols=(1, 2))
    assert before[0] > 140 and before[1] < 0.96
    assert after == pytest.approx([100, 0.98], rel=0.003)


def test_a_modelica_microgrid_is_held_in_its_own_units(fmus, tmp_path):
    rows = np.loadtxt(run_example("modelica/run.py", fmus, tmp_path), skiprows=1)
    # The ends of the three phases: the start, more load, and a cloud.
    _, free_hertz, free_volts, hertz, volts = rows[[5, 11, 17]].T
    assert min(abs(free_hertz - 50)) > 0.02 and max(free_volts) < 380
    assert hertz == pytest.approx(50, abs=0.005) and volts == pytest.approx(400, abs=2)


def test_a_sites_day_under_plain_fmpy(tmp_path):
    build("site", tmp_path / "fmus", only="SecondaryControl,Grid")
    lines = [line for line in output_of("site_day.py", tmp_path, "24") if not line.startswith("[")]
    hour, closed, hertz, lowest, highest, soc, sun, solar, _, gas, diesel, _ = np.loadtxt(lines, skiprows=1).T
    assert closed[(hour > 17) & (hour <= 21)].max() == 0 and closed[-1] == 1
    assert hertz == pytest.approx(50, abs=0.06) and lowest.min() > 380 and highest.max() < 420
    assert 0.095 < soc.min() < 0.11 and 0.88 < soc.max() < 0.905
    # The gensets idle while the sun is curtailed. Gas comes before diesel, until its price is raised.
    curtailed = solar < sun - 30
    assert curtailed.any() and max(gas[curtailed]) < 24 and max(diesel[curtailed]) < 29
    assert gas[hour == 22] > 60 and diesel[hour == 22] < 30 and gas[-1] < 30 < diesel[-1]
