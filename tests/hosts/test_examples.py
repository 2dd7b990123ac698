import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from hosts import rig


def run_example(name, fmus, folder):
    shutil.copytree(fmus["Grid"].parent, folder / "fmus")
    done = rig.run([sys.executable, Path(__file__).parents[2] / "examples" / name], cwd=folder)
    assert done.returncode == 0, done.stderr
    return [line for line in done.stdout.splitlines() if not line.startswith("Warning: missing input")]


def test_one_fmu_under_fmpy(fmus, tmp_path):
    _, power, available = np.loadtxt(run_example("one_fmu.py", fmus, tmp_path), skiprows=1).T
    assert available[[1, 6, 10]] == pytest.approx([2.0, 0.8, 2.0], rel=0.05)
    assert (power > 0).all() and (power <= available).all()


def test_the_fmus_in_a_users_own_world(fmus, tmp_path):
    frequency = np.loadtxt(run_example("own_world.py", fmus, tmp_path), usecols=2)
    assert frequency[31] < 59.99
    assert frequency[-5:] == pytest.approx(60, abs=0.005)
