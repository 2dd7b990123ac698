"""What users stored with earlier releases. Never write these files again: add a folder for a new format."""

import json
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


@pytest.mark.parametrize("component", ["Estimator", "Controller"])
def test_all_that_format_1_had_learned_is_kept(plain, component):
    fmu, data = Fmu(plain[component]), (STORED / "format_1" / f"{component}-robust.state").read_bytes()
    assert fmu.load(data) == OK, fmu.log
    before, after = state.decode(data), state.decode(fmu.save())
    learned = [name for name in before if name.startswith("model.")]
    assert len(learned) > 10
    for name in learned:
        np.testing.assert_equal(
            after[name.replace(".displacement", ".excitation.displacement")], before[name], name
        )


def test_a_stored_study_opens_whole_and_its_results_keep_their_names():
    folder = STORED / "format_1"
    result = gridhelm_cosim.run(folder / "study.toml")
    assert holds(
        tomllib.loads(study_text(result.study)), tomllib.loads((folder / "study.toml").read_text("utf-8"))
    )
    assert set(pd.read_csv(folder / "timeseries.csv")) <= set(result.timeseries)
    stored = json.loads((folder / "metrics.json").read_text())
    assert set(pd.json_normalize(stored)) <= set(pd.json_normalize(result.metrics))
