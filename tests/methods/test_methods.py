"""Methods of a study's own: copies and mixes of ours, and a user's class or FMU."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridhelm_cosim
from gridhelm_cosim import InputError, RunError
from gridhelm_cosim.studies import catalogue
from gridhelm_cosim.system import assemble
from support import gridhelm

QUICK = {"grid.mode": "steady", "duration": 12}
EXAMPLES = Path(__file__).parents[2] / "examples"
OWN = """
class Ramp:
    def __init__(self, site, rate=0.0):
        self.rate = rate

    def step(self, time, inputs):
        inputs.u[1] += self.rate
        return inputs.u if time < 20 else self.fail()

    def fail(self):
        return 1 / 0
"""


def run(method, **changes):
    return gridhelm_cosim.run("field", method=method, changes=QUICK | changes)


@pytest.fixture(scope="module")
def robust():
    return run("robust").timeseries


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return f"{tmp_path / 'own.py'}:Ramp"


def test_robust_under_another_name_gives_identical_results(robust, monkeypatch):
    monkeypatch.setitem(catalogue.METHODS, "twin", catalogue.METHODS["robust"])
    assert run("twin").timeseries.equals(robust)
    assert run("copy", methods={"copy": {"controller": "robust"}}).timeseries.equals(robust)


def test_our_controller_as_a_users_fmu_gives_identical_results(robust, fmus):
    result = run(fmus["Controller"])
    assert result.metrics["method"] == "controller" and result.timeseries.equals(robust)


def test_an_fmu_of_other_sizes_is_refused(fmus):
    with pytest.raises(InputError, match="its y has 5 entries, and this study needs 4"):
        run(fmus["Controller"], flow=[])


def test_a_study_mixes_our_parts():
    mixed = {"controller": "paper", "estimator": "robust", "parameters": {"null_step": 0.2}}
    study = gridhelm_cosim.load_study("field", {"method": "mixed", "methods.mixed": mixed})
    starts = {part.role: part.start for part in assemble(study).parts}
    assert [starts[role]["method"] for role in ("Controller", "Estimator", "PVFitter")] == [
        "paper",
        "robust",
        "paper",
    ]
    assert starts["Controller"]["null_step"] == 0.2
    errors = [
        run(method, duration=60, methods={"mixed": mixed}).metrics["sensitivity_error"]
        for method in ("mixed", "paper")
    ]
    assert errors[0] < 0.5 * errors[1]


def test_a_class_reads_the_measurements_behind_the_links_and_no_truth():
    seen = []

    class Listener:
        def __init__(self, site):
            assert site.outputs[1] == "voltage_4" and site.u_max[1] == 1.5

        def step(self, time, inputs):
            seen.append(inputs)
            return inputs.u

    table = run(Listener, links={"measurements": {"delay": 2}}).timeseries
    np.testing.assert_allclose([inputs.y[0] for inputs in seen[1:]], table["received_frequency_hz"])
    assert set(vars(seen[0])) == {"y", "y_ref", "available", "enable", "pv_power", "u"}
    # It moves nothing, and so must find what no control finds.
    assert table["frequency_hz"].equals(run("none").timeseries["frequency_hz"])


def test_a_class_may_ask_for_our_estimator_and_fitters():
    seen = []

    class Asking:
        estimator = fitter = "robust"

        def __init__(self, site):
            pass

        def step(self, time, inputs):
            seen.append(inputs)
            return inputs.u

    last = run(Asking).timeseries.iloc[-1]
    assert seen[-1].S.shape == seen[-1].S_std.shape == (5, 10)
    assert seen[-1].S[0, 1] == pytest.approx(last["sensitivity_p_2_hz_pu"])
    assert seen[-1].pv_capacity[1] == pytest.approx(last["pv_8_capacity_estimate_pu"])
    assert seen[-1].pv_capacity[0] == pytest.approx(last["pv_1_available_pu"], abs=0.1)


def test_an_exception_ends_the_run_with_its_traceback_and_the_rows_so_far(own, tmp_path):
    done = gridhelm("run", "field", "--method", own, "--out", tmp_path / "out", "--set", "grid.mode=steady")
    assert done.returncode == 1
    assert 'own.py", line 11, in fail' in done.stderr and "mosaik" not in done.stderr
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert metrics["failure"] == "Ramp, at t = 20 s: ZeroDivisionError: division by zero (own.py, line 11)"
    assert len(pd.read_csv(tmp_path / "out" / "timeseries.csv")) == metrics["rows"] >= 19
    with pytest.raises(RunError) as caught:
        gridhelm_cosim.run(tmp_path / "out" / "study.toml")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "must return u as 10 number"), ([0.0] * 9, "must return u as 10"), ([np.nan] * 10, "not finite")],
)
def test_a_wrong_answer_is_named(answer, message):
    class Wrong:
        def __init__(self, site):
            pass

        def step(self, time, inputs):
            return answer

    with pytest.raises(RunError, match=f"Wrong, at t = 0 s: .*{message}"):
        run(Wrong)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"controller": "{folder}/own.py:Rmap"}, "no class Rmap; did you mean Ramp"),
        ({"controller": "{folder}/gone.py:Ramp"}, "gone.py: cannot be read"),
        ({"controller": "{folder}/own.py"}, "is not file.py:Class"),
        ({"controller": "gone:Ramp"}, "no such module is installed"),
        (
            {"controller": "{folder}/own.py:Ramp", "parameters": {"rat": 1}},
            "unexpected keyword argument 'rat'",
        ),
        (
            {"controller": "{folder}/own.py:Ramp", "parameters": {"rate": {1}}},
            "parameters.rate: must be a number",
        ),
        ({"controller": "pi", "parameters": {"gain": 1}}, "no such parameter"),
        ({"controller": "pi", "parameters": {"voltage_gain": 9}}, "between 0 and 2"),
        ({"controller": "paper", "estimator": "exact"}, "estimator: must be 'robust'"),
    ],
)
def test_a_wrong_method_is_named(own, table, message, tmp_path):
    table = table | {"controller": table["controller"].format(folder=tmp_path)}
    with pytest.raises(InputError, match=f"methods.mine.*{message}"):
        run("mine", methods={"mine": table})


def test_a_script_that_would_start_itself_again_is_stopped(tmp_path):
    (tmp_path / "own.py").write_text(f"{OWN}\nimport gridhelm_cosim\ngridhelm_cosim.run('field')")
    with pytest.raises(InputError, match="__main__"):
        run(f"{tmp_path / 'own.py'}:Ramp")


def test_a_sweep_varies_a_classes_parameter_and_notices_an_edit(own, tmp_path):
    def sweep():
        vary = {"methods.mine.parameters.rate": [0.01, 0.02]}
        changes = QUICK | {"method": "mine", "methods.mine.controller": own}
        return list(
            gridhelm_cosim.sweep("field", tmp_path / "out", vary=vary, changes=changes, jobs=1)["travel"]
        )

    assert sweep() == pytest.approx([0.01, 0.02])
    (tmp_path / "own.py").write_text(OWN.replace("+= self.rate", "+= 2 * self.rate"))
    assert sweep() == pytest.approx([0.02, 0.04])


def test_the_example_compares_its_controller_with_ours():
    done = subprocess.run([sys.executable, "own_controller.py"], cwd=EXAMPLES, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    assert [row[0] for row in rows] == ["dampedinverse", "robust", "pi"]
    # Without control it is about 20 mHz.
    assert all(float(row[1]) < 0.015 for row in rows)
