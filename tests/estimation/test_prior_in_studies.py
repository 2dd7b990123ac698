"""`estimator.prior`: the network's own linearisation, or the table that a run writes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridhelm_cosim
from gridhelm_cosim.system import control_parts

QUICK = {"grid.mode": "steady", "duration": 40}


def start_of(prior, study="field"):
    return control_parts(gridhelm_cosim.load_study(study, {"estimator.prior": prior}))[-2].start


def test_a_run_goes_on_from_what_an_earlier_one_learned(tmp_path):
    first = gridhelm_cosim.run("field", tmp_path, changes=QUICK, report=False).timeseries
    file = tmp_path / "sensitivities.csv"
    table = pd.read_csv(file, index_col="setpoint")
    assert table["frequency"]["p_set_2"] == pytest.approx(first["sensitivity_p_2_hz_pu"].iloc[-1], rel=1e-5)
    np.testing.assert_allclose(start_of(file)["S_start_std"], table.filter(like="_std").T)
    second = gridhelm_cosim.run("field", changes=QUICK | {"estimator.prior": file, "duration": 4}).timeseries
    assert second["sensitivity_error"][0] < 0.6 * first["sensitivity_error"][0]


def test_the_model_is_the_networks_linearisation():
    result = gridhelm_cosim.run("field", changes=QUICK | {"estimator.prior": "model", "duration": 4})
    assert result.timeseries["sensitivity_error"][0] < 0.1
    with pytest.raises(gridhelm_cosim.InputError, match=r"estimator\.prior: .* needs a network"):
        start_of("model", {"der": [{"bus": 1, "kind": "forming", "rating": 1}]})


def test_a_table_may_be_partial_and_saved_by_a_spreadsheet(tmp_path):
    file = tmp_path / "S.csv"
    file.write_text("Planning model;\r\n\r\nSetpoint;Flow_4_9;\r\nP_set_6;-0,08;\r\n;;\r\n", "utf-16")
    S = np.array(start_of(file)["S_start"])
    assert S[4, 3] == -0.08 and np.count_nonzero(S) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2", "no line is a header"),
        ("setpoint,voltage_5\np_set_1,1", "line 1: the study has no 'voltage_5'"),
        ("setpoint,frequency\np_set_1,1\np_set_1,2", "line 2: p_set_1 is given twice"),
        ("setpoint,frequency\np_set_1,0,1", "line 2: there are more cells"),
        (
            "setpoint,frequency_std\np_set_1,-1",
            "line 2, column frequency_std: '-1' is not a number between 0",
        ),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "S.csv").write_text(text)
    with pytest.raises(gridhelm_cosim.InputError, match=rf"S\.csv: {cause}"):
        start_of(tmp_path / "S.csv")


def test_a_stored_table_opens_whole():
    file = Path(__file__).parents[1] / "stored/format_3/sensitivities.csv"
    start = start_of(file)
    np.testing.assert_allclose([*start["S_start"], *start["S_start_std"]], pd.read_csv(file, index_col=0).T)
