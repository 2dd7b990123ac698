"""What users stored with earlier releases. Never write these files again: add a folder for a new format."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridhelm_cosim
from gridhelm_cosim.studies import study_text
from hosts.rig import OK, Fmu

STORED = Path(__file__).parents[1] / "stored" / "format_1"
STATES = json.loads((STORED / "states.json").read_text())
IMPROVED = ("Controller-robust", "Estimator-robust", "PVFitter-robust")


def holds(new, old):
    """Whether every key and value of `old` is in `new`."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", STATES)
def test_a_stored_state_opens_whole_and_goes_on(plain, name):
    fmu, stored = Fmu(plain[name.partition("-")[0]]), STATES[name]
    assert fmu.load((STORED / f"{name}.state").read_bytes()) == OK, fmu.log
    assert {port: fmu.get(port) for port in stored["outputs"]} == stored["outputs"]
    fmu.play([stored["step"]])
    # The robust method may improve, so its next step need only stay near that of the release.
    tolerance = 0.1 if name in IMPROVED else 1e-5
    for port, values in stored["then"].items():
        np.testing.assert_allclose(fmu.get(port), values, rtol=tolerance, atol=tolerance, err_msg=port)


def test_a_stored_study_opens_whole_and_its_results_keep_their_names():
    result = gridhelm_cosim.run(STORED / "study.toml")
    assert holds(
        tomllib.loads(study_text(result.study)), tomllib.loads((STORED / "study.toml").read_text("utf-8"))
    )
    assert set(pd.read_csv(STORED / "timeseries.csv")) <= set(result.timeseries)
    stored = json.loads((STORED / "metrics.json").read_text())
    assert set(pd.json_normalize(stored)) <= set(pd.json_normalize(result.metrics))
