import numpy as np
import pandas as pd
import pytest

from gridhelm_cosim import InputError, compare
from gridhelm_cosim.batch.ranking import ranking
from gridhelm_cosim.batch.side_by_side import comparison_tables, medians
from gridhelm_cosim.batch.spreads import by_setting
from gridhelm_cosim.results.units import Units
from support import gridhelm


def test_all_methods_in_one_table_and_one_report(tmp_path):
    done = gridhelm("compare", "--seeds", 1, "--duration", 24, "--jobs", 1, "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "ratio to exact, flow 4-9" in done.stdout
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="method")
    assert table.index.tolist() == ["none", "pi", "rules", "dither", "paper", "robust", "informed", "exact"]
    errors = table["settled_error.flow_4_9"]
    for yardstick in "informed", "exact":
        np.testing.assert_allclose(table[f"ratio_to_{yardstick}.flow_4_9"], errors / errors[yardstick])
    assert errors["robust"] < errors["none"] / 2
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    traces = report.partition("Outputs with seed 0")[2]
    assert all(f">{method}</text>" in traces for method in table.index)
    assert traces.count("stroke-width: 0.6; stroke-linecap") >= 7 * 5
    assert f"<td>settled error, flow 4-9 (MW)</td><td>{100 * errors['none']:.3g}</td>" in report
    assert "<th>exact</th>" in report.partition("What each method is told")[2] and "mathdefault" not in report


def test_the_ranking_names_winners_ties_prices_and_failures():
    runs = pd.DataFrame(
        {
            "method": ["a", "b", "c", "oracle", "broken"],
            "complete": [True] * 4 + [False],
            "settled_error.frequency": [0.002, 0.0021, 0.003, 0.001, 0.0],
            "settled_error.voltage_1": [0.005, 0.001, 0.003, 0.0, 0.0],
            "travel": [3.0, 2.0, 1.0, 0.0, 0.0],
            "voltage_range.highest": [1.04, 1.06, 1.0, 1.0, 1.0],
        }
    )
    assert [line.text for line in ranking(runs, by_setting(runs, []), Units(), ["oracle"])] == [
        "The smallest errors were those of b, on 2 of 2 outputs, ties included."
        " A bus left 0.95 to 1.05 pu with b."
        " Runs failed with broken.",
        "a (2), b (2.1)",
        "b (1)",
        "c (1)",
    ]


def test_a_failed_run_counts_as_the_worst():
    errors = {"exact": [1, 2, 4], "paper": [3, 2, np.nan], "pi": [0.1, np.nan, np.nan]}
    runs = pd.DataFrame(
        {"method": method, "seed": seed, "complete": error == error, "settled_error.frequency": error}
        for method, values in errors.items()
        for seed, error in enumerate(values)
    )
    table = medians(runs)
    assert table.loc["paper"].tolist() == [3, 1, 3, 3]
    assert table.loc["pi", "failed"] == 2 and np.isnan(table.loc["pi", "settled_error.frequency"])
    assert comparison_tables(table, Units())[0].rows[:2] == [
        ["failed runs", "0 of 3", "1 of 3", "2 of 3"],
        ["settled error, frequency (mHz)", "2000", "3000", "failed"],
    ]


def test_a_users_plant_leaves_out_the_methods_that_need_our_grid(fmus):
    changes = {"plant.fmu": fmus["Grid"], "duration": 4}
    table = compare(seeds=1, methods=["pi", "none", "exact"], changes=changes, jobs=1)
    assert table["failed"].to_dict() == {"none": 0}
    assert "left out: pi and exact" in table.attrs["warnings"][0]
    with pytest.raises(InputError, match="none remains"):
        compare(methods=["pi"], changes=changes)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="'pid' is not one of"):
        compare(methods=["pid"])
