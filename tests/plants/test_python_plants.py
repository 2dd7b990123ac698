"""A user's Python class as the plant."""

import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import gridhelm_cosim
from gridhelm_cosim import InputError, RunError

EXAMPLES = Path(__file__).parents[2] / "examples"
DROOPS = {"frequency_droop": 0.6, "voltage_droop": 0.1}
STUDY = {
    "duration": 8,
    "grid": {"frequency": 50},
    "der": [{"bus": 1, "kind": "forming", "rating": 2.0, "p": 1.0, **DROOPS}],
    "loads": {"step_size": 0},
}


class Droop:
    loads: ClassVar = {"Mill": (1.2, 0.0)}
    outputs = ("S_true", "voltage", "fuel")
    counters = ("steps",)
    closed = 0

    def __init__(self, site, droop=0.3):
        self.droop, self.steps = droop, 0

    def step(self, time, size, inputs):
        self.steps += size > 0
        frequency = 50 + self.droop * (inputs.p.sum() - inputs.load_p.sum())
        more = {"voltage": [1.0, 0.9, 1.1], "fuel": 100 - time - size, "steps": self.steps}
        return {"y": frequency, "S_true": [self.droop] * len(inputs.p) + [0] * len(inputs.q), **more}

    def close(self):
        Droop.closed += 1


def run(plant=Droop, method="none", **changes):
    return gridhelm_cosim.run(STUDY | {"plant": {"python": plant}}, method=method, changes=changes)


def test_an_integrator_behind_a_delay_follows_its_recursion():
    table = run(method="pi", **{"links.setpoints.delay": 1, "pi.detune": False, "pi.frequency_gain": 0.25})
    # e[k+1] = e[k] − g·e[k−1], from a load that is 0.2 pu above the dispatch.
    errors = [-0.06, -0.06]
    for _ in range(7):
        errors.append(errors[-1] - 0.25 * errors[-2])
    np.testing.assert_allclose(table.timeseries["frequency_hz"] - 50, errors[1:], atol=1e-9)


def test_its_loads_events_and_further_outputs_work():
    before = Droop.closed
    result = run(event=[{"time": 4, "kind": "load_step", "bus": "mill", "factor": 1.5}])
    assert list(result.timeseries["frequency_hz"]) == pytest.approx([49.94] * 4 + [49.76] * 4)
    assert list(result.timeseries["fuel"]) == list(range(99, 91, -1))
    assert result.metrics["counters"] == {"steps": 8}
    assert result.metrics["voltage_range"] == {"lowest": 0.9, "highest": 1.1}
    assert Droop.closed == before + 1


def test_an_array_feeds_it_what_the_sun_allows():
    array = {"bus": 2, "kind": "pv", "rating": 1.0, "p": 0.9}
    table = run(der=[*STUDY["der"], array], **{"irradiance.clear_sky": 400}).timeseries
    assert table["pv_2_power_pu"].max() < 0.5
    np.testing.assert_allclose(table["frequency_hz"], 50 + 0.3 * (table["pv_2_power_pu"] - 0.2))


def test_a_comparison_and_its_report_take_it(tmp_path):
    study = STUDY | {"plant": {"python": f"{EXAMPLES / 'own_plant.py'}:Island", "parameters": {"lag": 0.1}}}
    changes = {"voltage": [{"bus": "town", "target": 1.0}], "duration": 40}
    table = gridhelm_cosim.compare(
        study, tmp_path, methods="none,pi,robust", seeds=1, changes=changes, jobs=1
    )
    assert (
        list(table.index) == ["none", "robust"] and "left out: pi" in (tmp_path / "report.html").read_text()
    )
    assert table["settled_error.frequency"]["none"] == pytest.approx(0.15)
    assert table["settled_error.frequency"]["robust"] < 0.015


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda time: [50, 1], "must return y as 1 number"),
        (lambda time: {"Y": 50}, "did not return the output 'y'"),
        (lambda time: 50 if time < 3 else np.nan, "at t = 4 s .* is nan Hz.*collapsed"),
        (lambda time: 1.0, "must be in Hz"),
        (lambda time: 50 + 0 / (3 - time), r"at t = 3 s: ZeroDivisionError.*test_python_plants.py, line"),
    ],
)
def test_what_goes_wrong_in_it_is_named(answer, message):
    class Wrong:
        def __init__(self, site):
            pass

        def step(self, time, size, inputs):
            return answer(time)

    with pytest.raises(RunError, match=message):
        run(Wrong)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"python": Droop, "fmu": "a.fmu"}, "plant: give exactly one of the keys fmu, python"),
        ({"python": "plant.py"}, "plant.python: must be file.py:Class"),
        ({"python": Droop, "paramters": {}}, "did you mean parameters"),
    ],
)
def test_a_wrong_table_is_named(plant, message):
    with pytest.raises(InputError, match=message):
        gridhelm_cosim.run(STUDY | {"plant": plant})


def test_a_users_code_never_goes_to_a_server():
    with pytest.raises(InputError, match="runs only in this process"):
        gridhelm_cosim.run(STUDY | {"plant": {"python": Droop}}, remote={"Grid": "process"})


def test_the_example_closes_the_loop():
    done = subprocess.run([sys.executable, "own_plant.py"], cwd=EXAMPLES, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    none, robust = (float(line.split()[1]) for line in done.stdout.splitlines()[1:])
    assert robust < 0.2 * none
