"""A run whose plant leaves all reason says so."""

import pytest

from gridhelm_cosim import run, sweep

PLANT = """
class Sinking:
    outputs = ["voltage"]

    def __init__(self, site, hertz, volts):
        self.hertz, self.volts = hertz, volts

    def step(self, time, size, inputs):
        late = time + size > 2
        return {"y": [self.hertz if late else 60], "voltage": [1, self.volts if late else 1]}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    return lambda hertz, volts: {
        "method": "none",
        "duration": 5,
        "der": [{"bus": 1, "kind": "forming", "rating": 1, "frequency_droop": 1, "voltage_droop": 0.05}],
        "plant": {
            "python": f"{tmp_path / 'plant.py'}:Sinking",
            "parameters": {"hertz": hertz, "volts": volts},
        },
    }


@pytest.mark.parametrize(
    ("hertz", "volts", "words"), [(40, 1, "frequency is 40 Hz"), (60, 0.3, "lowest voltage is 0.3 pu")]
)
def test_a_complete_run_warns(study, tmp_path, hertz, volts, words):
    metrics = run(study(hertz, volts), tmp_path / "results").metrics
    (warning,) = metrics["warnings"]
    assert metrics["complete"] and warning.startswith(f"At t = 3 s the plant's {words}")
    assert words in (tmp_path / "results" / "report.html").read_text("utf-8")


def test_a_sweep_passes_the_warning_on(study):
    table = sweep(study(58, 0.8), vary={"plant.parameters.hertz": [58, 40]}, jobs=1)
    (warning,) = table.attrs["warnings"]
    assert warning.startswith("1 of 2 runs warned") and "40 Hz" in warning
