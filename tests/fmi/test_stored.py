"""What users stored with earlier releases. Never write these files again: add a folder for a new format."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridhelm_cosim
from gridhelm.fmi import state
from gridhelm_cosim.studies import study_text
from hosts.rig import OK, Fmu

STORED = Path(__file__).parents[1] / "stored"
STATES = {
    f"{folder.name}/{name}": facts
    for folder in sorted(STORED.iterdir())
    for name, facts in json.loads((folder / "states.json").read_text()).items()
}
# The robust method has improved since, so their next step need only stay near that of their release.
IMPROVED = ("format_1/Controller-robust", "format_1/Estimator-robust", "format_1/PVFitter-robust")
IMPROVED += ("format_2/Controller-robust", "format_2/Estimator-robust", "format_2/SecondaryControl-robust")
IMPROVED += ("format_3/Controller-robust", "format_3/Estimator-robust")
IMPROVED += ("format_4/Controller-robust", "format_4/Estimator-robust", "format_5/Estimator-robust")


def holds(new, old):
    """Whether every key and value of `old` is in `new`."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", STATES)
def test_a_stored_state_opens_whole_and_goes_on(plain, name):
    fmu, stored = Fmu(plain[Path(name).name.partition("-")[0]]), STATES[name]
    assert fmu.load((STORED / f"{name}.state").read_bytes()) == OK, fmu.log
    assert {port: fmu.get(port) for port in stored["outputs"]} == stored["outputs"]
    fmu.play([stored["step"]])
    tolerance = 0.1 if name in IMPROVED else 1e-5
    for port, values in stored["then"].items():
        np.testing.assert_allclose(fmu.get(port), values, rtol=tolerance, atol=tolerance, err_msg=port)


@pytest.mark.parametrize("folder", ["format_1", "format_2", "format_3", "format_4", "format_5"])
def test_an_estimator_keeps_s_and_its_covariance(plain, folder):
    fmu, data = Fmu(plain["Estimator"]), (STORED / folder / "Estimator-robust.state").read_bytes()
    assert fmu.load(data) == OK, fmu.log
    before, after = state.decode(data), state.decode(fmu.save())
    learned = [
        name for name in before if re.search(r"estimator\.(sensitivity|covariances|cross|level$)", name)
    ]
    assert len(learned) > 5
    for name in learned:
        np.testing.assert_equal(after[name], before[name], name)


@pytest.mark.parametrize("folder", ["format_3", "format_4"])
def test_each_hypothesis_keeps_its_filter_and_its_weight(plain, folder):
    fmu, data = Fmu(plain["Estimator"]), (STORED / folder / "Estimator-robust.state").read_bytes()
    assert fmu.load(data) == OK, fmu.log
    before, after = state.decode(data), state.decode(fmu.save())
    names = [name for name in before if re.search(r"timing\.(bank|belief|probability|basis)", name)]
    assert len(names) >= 6
    for name in names:
        np.testing.assert_allclose(after[name][:, : before[name].shape[1]], before[name], rtol=1e-4)


def test_an_estimator_keeps_its_timing(plain):
    name = "format_2/Estimator-robust"
    fmu, stored = Fmu(plain["Estimator"]), STATES[name]
    assert fmu.load((STORED / f"{name}.state").read_bytes()) == OK, fmu.log
    fmu.play([stored["step"]])
    for port in "delay", "lag":
        np.testing.assert_allclose(fmu.get(port), stored["then"][port], atol=0.05, err_msg=port)
    assert max(fmu.get("delay") + fmu.get("lag")) > 0.5


def test_a_stored_study_opens_whole_and_its_results_keep_their_names():
    folder = STORED / "format_1"
    result = gridhelm_cosim.run(folder / "study.toml")
    assert holds(
        tomllib.loads(study_text(result.study)), tomllib.loads((folder / "study.toml").read_text("utf-8"))
    )
    assert set(pd.read_csv(folder / "timeseries.csv")) <= set(result.timeseries)
    stored = json.loads((folder / "metrics.json").read_text())
    assert set(pd.json_normalize(stored)) <= set(pd.json_normalize(result.metrics))
