import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import gridhelm_cosim
from gridhelm_cosim.results import writer
from gridhelm_cosim.results.envelope import MAX_BUCKETS, Envelope
from support import gridhelm

FILES = ["metrics.json", "report.html", "study.toml", "timeseries.csv"]
HOSTILE = '<script>alert("x")</script> & $x^$ {{ 7*7 }} [bold]'


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    changes = {"name": HOSTILE, "description": HOSTILE, "flow[1].max": 0.14, "duration": 60}
    return gridhelm_cosim.run("paper", tmp_path_factory.mktemp("run"), changes=changes)


def test_the_columns(result):
    buses = 1, 2, 3, 6, 8
    expected = ["time_s", "frequency_hz", "voltage_4_pu", "voltage_9_pu", "voltage_12_pu", "flow_4_9_pu"]
    expected += [f"{power}_set_{bus}_pu" for power in "pq" for bus in buses] + [
        "frequency_change_predicted_hz"
    ]
    expected += ["irradiance_8_w_m2", "pv_8_power_pu", "pv_8_available_pu", "pv_8_capacity_estimate_pu"]
    assert set(expected) <= set(result.timeseries)
    assert list(result.timeseries["time_s"]) == list(range(1, 61))


def test_the_metrics_follow_from_the_time_series(result):
    table, metrics = result.timeseries.set_index("time_s"), result.metrics
    error, settled = table["voltage_4_pu"] - 1.02, np.arange(24, 61, 4)
    assert metrics["settled_error"]["voltage_4"] == pytest.approx(np.sqrt((error[settled] ** 2).mean()))
    assert metrics["overall_error"]["voltage_4"] == pytest.approx(np.sqrt((error**2).mean()))

    dispatch = np.array([0.6, 0.7, 0.6, 0.45, 0.3, 0, 0.1, 0.2, 0, 0])
    setpoints = table.filter(regex="^[pq]_set").to_numpy()
    steps = np.diff(setpoints, axis=0, prepend=[dispatch])
    assert metrics["travel"] == pytest.approx(np.abs(steps).sum() / 60)
    assert metrics["drift"] == pytest.approx(np.sqrt(((setpoints - dispatch) ** 2).sum() / 60))
    actions = steps[steps.any(axis=1)]
    windows = [actions[end - 21 : end] for end in range(21, len(actions) + 1)]
    eigenvalues = np.mean([np.linalg.eigvalsh(window.T @ window) for window in windows], axis=0)
    assert list(metrics["excitation"].values()) == pytest.approx(eigenvalues[[0, -1]])

    actual, predicted = table["frequency_hz"].diff(), table["frequency_change_predicted_hz"]
    hits = ((actual - predicted).abs() / actual.abs().clip(lower=1e-3) < 0.1).sum()
    # The first row's change is from t = 0, which has no row.
    assert round(metrics["prediction_share"]["frequency"] * predicted.count()) in (hits, hits + 1)

    misses = np.abs(
        table.filter(like="capacity_estimate").to_numpy() - table.filter(like="available").to_numpy()
    )
    expected = np.quantile(misses, [0.5, 0.95], method="inverted_cdf")
    assert list(metrics["capacity_error"].values()) == pytest.approx(expected, abs=1e-5)
    excess = table["flow_4_9_pu"] - 0.14
    limit = {
        "time_s": (excess > 0).sum(),
        "depth": excess.max(),
        "settled_share": (excess[settled] > 0).mean(),
    }
    assert metrics["violations"] == {"flow_4_9": pytest.approx(limit)}
    p, q = (table.filter(regex=f"^inverter_.*_{power}_pu").to_numpy() for power in "pq")
    rating = np.array([der.rating for der in result.study.der])
    assert metrics["inverter_loading"] == pytest.approx((np.hypot(p, q) / rating).max())
    assert metrics["inverter_loading"] > 1.01 * (p / rating).max()


def test_the_stored_study_repeats_the_run_to_the_byte(result, tmp_path):
    done = gridhelm("run", result.folder / "study.toml", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert HOSTILE in done.stdout and "settled error" in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES
    for name in FILES:
        assert (tmp_path / name).read_bytes() == (result.folder / name).read_bytes(), name
    assert gridhelm_cosim.run(result.study, seed=1).metrics["travel"] != result.metrics["travel"]


def test_the_report_needs_no_network_and_keeps_text_as_text(result):
    class Page(HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.links, self.texts = [], [], []

        def handle_starttag(self, tag, attributes):
            self.tags.append(tag)
            self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

        def handle_data(self, data):
            self.texts.append(data)

    page = Page()
    page.feed((result.folder / "report.html").read_text("utf-8"))
    assert page.tags.count("svg") >= 6 and "script" not in page.tags
    assert all(link.startswith("#") for link in page.links)
    assert HOSTILE in page.texts


@pytest.mark.parametrize("setting", [("BLOCK_NUMBERS", 1000), ("FLUSH_SECONDS", -1)])
def test_how_rows_are_buffered_changes_nothing(result, monkeypatch, setting):
    monkeypatch.setattr(writer, *setting)
    again = gridhelm_cosim.run(result.study)
    pd.testing.assert_frame_equal(again.timeseries, result.timeseries)
    assert again.metrics["settled_error"] == pytest.approx(result.metrics["settled_error"])


def test_a_long_series_stays_small_and_keeps_its_peaks():
    random, envelope = np.random.default_rng(0), Envelope(["time_s", "x"])
    time, values = np.arange(86_400.0), random.normal(size=86_400)
    values[[12_345, 80_001]] = 50, -60
    for rows in np.array_split(np.arange(86_400), 173):
        envelope.add({"time_s": time[rows], "x": values[rows]})
    times, points = envelope.line("x")
    assert len(points) <= 2 * MAX_BUCKETS and (np.diff(times) >= 0).all()
    assert (points.max(), points.min()) == (50, -60)
    assert abs(times[points.argmax()] - 12_345) < envelope.rows_per_bucket
    rows = envelope.samples("time_s")[:-1].astype(int)
    np.testing.assert_array_equal(envelope.samples("x")[:-1], values[rows])
    # The samples must not fall in step with loads that change every fourth row.
    assert np.bincount(rows % 4).min() > len(rows) / 6


def test_a_collapse_gives_its_time_and_cause_and_keeps_the_rows(tmp_path):
    done = gridhelm("run", "--out", tmp_path, "--set", 'event=[{time=6, kind="load_step", factor=8}]')
    assert done.returncode == 1
    assert re.fullmatch(r"error: Grid: between t = 6 s and 7 s, voltage collapse: .*\n", done.stderr)
    assert list(pd.read_csv(tmp_path / "timeseries.csv")["time_s"]) == [1, 2, 3, 4, 5, 6]
    assert json.loads((tmp_path / "metrics.json").read_text())["complete"] is False
    assert "This run is incomplete" in (tmp_path / "report.html").read_text("utf-8")


def test_a_run_that_cannot_start_leaves_earlier_results_alone(tmp_path):
    (tmp_path / "timeseries.csv").write_text("earlier")
    with pytest.raises(gridhelm_cosim.RunError, match="no operating point at the start"):
        gridhelm_cosim.run("paper", tmp_path, changes={"der[1].rating": 99, "der[1].q": -90})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_measured_files_drive_the_run(tmp_path):
    (tmp_path / "sun.csv").write_text("time_s,a,b\n0,800,400\n10,600,500\n")
    (tmp_path / "loads.csv").write_text("time_s,factor\n0,1\n4,1\n5,1.2\n10,1.2\n")
    files = {"irradiance": tmp_path / "sun.csv", "loads": tmp_path / "loads.csv"}
    result = gridhelm_cosim.run(duration=10, method="none", changes={"der[1].p": 0.4}, **files)
    table = result.timeseries.set_index("time_s")
    np.testing.assert_allclose(table["irradiance_1_w_m2"], 800 - 20 * table.index)
    np.testing.assert_allclose(table["irradiance_8_w_m2"], 400 + 10 * table.index)
    assert list(table.index[table["frequency_hz"].diff().abs() > 1e-4]) == [6]
    assert "sun.csv" in result.metrics["sources"]["irradiance"]
