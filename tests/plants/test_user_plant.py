import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridhelm_cosim
from support import gridhelm

STUDY = """
duration = 60
der = [
    { bus = 1, kind = "forming", rating = 2.0, p = 1.0 },
    { bus = 2, kind = "pv", rating = 1.0, p = 0.2 },
]
voltage = [{ bus = 3, target = 1.0 }]
grid = { frequency = 50 }

[plant]
fmu = "ToyPlant.fmu"
parameters = { demand = 15.0 }

[plant.ports]
"y[1]" = { name = "omega", scale = 6.283185307179586 }
"y[2]" = { name = "U", scale = 20 }
"u[1]" = { name = "P_ref", scale = 10 }
"u[3]" = { name = "Q_ref", scale = 10 }
"pv_power[1]" = { name = "P_sun", scale = 10 }
"u[4]" = { name = "Q_sun", scale = 10 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    model = Path(__file__).with_name("toy_plant.py")
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", model, "-d", folder], check=True)
    return folder


def test_a_plant_with_its_own_names_and_units_is_controlled(folder):
    (folder / "own.toml").write_text(STUDY)
    done = gridhelm("run", folder / "own.toml", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    last = pd.read_csv(folder / "out" / "timeseries.csv").iloc[-1]
    assert (last["frequency_hz"], last["voltage_3_pu"]) == pytest.approx((50, 1), abs=1e-3)
    assert last["p_set_1_pu"] + last["pv_2_power_pu"] == pytest.approx(1.5, abs=0.005)
    assert json.loads((folder / "out" / "metrics.json").read_text())["sensitivity_error"] is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"omega"', '"omga"', "no variable 'omga'; did you mean 'omega'"),
        ('"omega"', '"P_ref"', "causality input, not output"),
        ('"u[4]"', '"u[9]"', "Grid has no such port"),
        ('"u[1]" =', "# ", "active power at bus 1"),
        ('"Q_ref"', '"P_ref"', r"'P_ref' takes .u\[1\]. already"),
        ("15.0", '"much"', "does not fit a variable of type Real"),
        ("ToyPlant.fmu", "bad.toml", "not a readable FMU"),
    ],
)
def test_a_wrong_map_is_named(folder, old, new, message):
    (folder / "bad.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(gridhelm_cosim.InputError, match=message):
        gridhelm_cosim.run(folder / "bad.toml")


def test_our_own_grid_as_a_users_plant_needs_no_map(fmus):
    changes = {"duration": 12}
    plugged = gridhelm_cosim.run("field", changes=changes | {"plant.fmu": fmus["Grid"]}).timeseries
    built_in = gridhelm_cosim.run("field", changes=changes).timeseries
    pd.testing.assert_frame_equal(plugged.iloc[:, :17], built_in.iloc[:, :17])
