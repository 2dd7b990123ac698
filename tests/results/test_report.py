"""What the report says happened, against the run's own time series."""

import html
import re
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from gridhelm.status import FROZEN, MEANINGS
from gridhelm_cosim import InputError, load_study, run
from gridhelm_cosim.results.episodes import LISTED, Spans
from gridhelm_cosim.results.placing import places
from gridhelm_cosim.results.units import Units, output_label, percent
from gridhelm_cosim.system.diagram import Diagram

PUSH = """
class Push:
    def __init__(self, site):
        self.u = site.u_start + 0.05

    def step(self, time, inputs):
        return self.u
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    changes = {
        "duration": 60,
        "grid.mode": "steady",
        "voltage": [{"bus": 4, "target": 1.1, "weight": 1e-3}, {"bus": 9, "min": 1.06}],
        "flow": [{"from": 4, "to": 9, "max": 0.9}],
        "event": [
            {"time": 30, "kind": "sensor_fault", "sensor": "flow_4_9", "fault": "frozen", "duration": 15}
        ],
    }
    return run("field", tmp_path_factory.mktemp("report"), changes=changes)


@pytest.fixture(scope="module")
def page(result):
    return html.unescape((result.folder / "report.html").read_text("utf-8"))


def test_the_report_opens_with_targets_limits_and_flags(result, page):
    series, metrics = result.timeseries, result.metrics
    assert re.findall("<h2>(.*)</h2>", page)[0] == "What happened"
    assert re.search(
        r"Not held, \d of 2: .*voltage 4 was off by " + f"{metrics['settled_error']['voltage_4']:.3g} pu",
        page,
    )
    below = series["time_s"][series["voltage_9_pu"] < 1.06]
    assert f"Voltage 9 was below 1.06 pu for {len(below)} s in all, at {below.iloc[0]:g}" in page
    assert "Flow 4-9 was" not in page
    frozen = series["time_s"][series["controller_status"].astype(int) & FROZEN > 0]
    times = f"for {len(frozen)} s in all, at {frozen.min():g}–{frozen.max():g} s"
    assert f"{MEANINGS[FROZEN]} (flag 2), {times}" in page
    assert f"between {series['voltage_min_pu'].min():.3f} and {series['voltage_max_pu'].max():.3f} pu" in page


def test_the_price_stands_beside_the_gain_and_both_beside_no_control(result, page):
    free = run(result.study, method="none")
    outside = [
        percent(
            ((one.timeseries["voltage_min_pu"] < 0.95) | (one.timeseries["voltage_max_pu"] > 1.05)).mean()
        )
        for one in (result, free)
    ]
    assert outside[0] != "0 %" == outside[1]
    verdict = re.search('class="verdict bad">(.*)</p>', page)[1]
    assert (
        f"A bus was outside 0.95 to 1.05 pu for {outside[0]} of the run (not so without control)" in verdict
    )
    errors = [one.metrics["settled_error"] for one in (result, free)]
    ratios = sorted(100 * errors[0][name] / errors[1][name] for name in ("frequency", "voltage_4"))
    assert "Targets held: 1 of 2. The settled errors were {:.3g} to {:.3g} % of".format(*ratios) in verdict
    assert f"{errors[1]['voltage_4']:.3g} pu without control" in page
    assert f"rating. Without control: {percent(free.metrics['inverter_loading'])}." in page
    energy = result.metrics["pv_energy"]
    assert f"{percent(energy['curtailed_kwh'] / energy['available_kwh'])} of the available." in page
    assert re.findall("<h2>(.*)</h2>", page)[1:3] == ["Outputs against their targets", "In detail"]
    lines = {line.get_label(): line for line in result.plot()["Outputs against their targets"].axes[0].lines}
    np.testing.assert_allclose(lines["without"].get_ydata(), free.timeseries["frequency_hz"])


def test_it_says_when_control_makes_an_output_worse(tmp_path):
    (tmp_path / "mine.py").write_text(PUSH)
    changes = {"grid.mode": "steady", "duration": 8}
    run("field", tmp_path, method=f"{tmp_path / 'mine.py'}:Push", changes=changes)
    assert "Control made frequency" in (tmp_path / "report.html").read_text("utf-8")


def test_a_users_plant_runs_again_only_if_the_study_says_so(tmp_path):
    changes = {"plant.python": f"{Path(__file__).parents[2] / 'examples/own_plant.py'}:Island", "duration": 4}
    study = {
        "der": [{"bus": 1, "kind": "forming", "rating": 1, "p": 0.5}],
        "voltage": [{"bus": "town", "target": 1}],
    }
    study["grid"] = {"frequency": 50}
    seen = []
    for beside, total in (None, 4), (["none"], 8):
        run(
            study, tmp_path, changes=changes | {"report.beside": beside}, progress=lambda *at: seen.append(at)
        )
        assert seen[-1] == (total, total)
        assert ("without control" in (tmp_path / "report.html").read_text("utf-8")) == bool(beside)
    with pytest.raises(InputError, match=r"report.beside: 'nine' is not one of"):
        run(study, changes={"report.beside": ["nine"]})


def test_the_papers_study_opens_with_its_figures_and_tries_its_claims(tmp_path):
    metrics = run("paper", tmp_path, duration=60, changes={"flow[1].max": 0.16}).metrics
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert re.findall(r"Figure (\d) of the paper", page) == list("45532")
    assert re.findall("<h2>(.*)</h2>", page)[6:9] == [
        "The methods side by side",
        "Gain and price",
        "The paper's claims",
    ]
    assert "<th>none</th><th>paper</th><th>robust</th>" in page
    assert re.search("These do not: .*line limit", page)
    assert f"Here a limit is passed for {metrics['violations']['flow_4_9']['time_s']:g} s" in page
    share = metrics["prediction_share"]["frequency"]
    assert re.search(
        f"{'Holds' if share >= 0.8 else 'not hold'}. The paper predicts .*Here: {percent(share)}", page
    )


def test_only_a_flag_that_outlasts_the_start_up_is_marked(tmp_path):
    faults = [
        {"time": time, "kind": "sensor_fault", "sensor": "frequency", "fault": "missing", "duration": 2}
        for time in (3, 22)
    ]
    for count, tone in (1, "plain"), (2, "bad"):
        run(
            "paper",
            tmp_path,
            duration=28,
            changes={"grid.mode": "steady", "event": faults[:count], "report": {}},
        )
        assert re.findall(r'class="(\w+)">.*\(flag 1\)', (tmp_path / "report.html").read_text("utf-8")) == [
            tone
        ]


def test_a_result_prints_briefly_and_plots_what_its_report_shows(result, page):
    assert repr(result) == f"<Result of field: robust, seed 0, 60 s, in {result.folder}>"
    figures = result.plot()
    assert list(figures) == re.findall("<h2>(.*)</h2>\n<p.*\n<div.*<svg", page)
    line = figures["Outputs against their targets"].axes[0].lines[1]
    np.testing.assert_array_equal(line.get_xydata(), result.timeseries[["time_s", "frequency_hz"]])


def test_the_report_shows_the_network_and_powers_in_megawatts(page):
    network = page.partition("<h2>The network</h2>")[2].partition("</svg>")[0]
    for text in "grid-forming inverter", "PV array", "watched voltage", "watched flow", "150 MVA", "14":
        assert f">{text}<" in network
    assert "flow 4-9 (MW)" in page and "Q (Mvar)" in page and "All bus voltages" in page


def test_the_report_says_what_timing_was_learned(page, tmp_path):
    assert "Learned for every output: a move is answered without delay, and settles within a period." in page
    # Measurements and setpoints are each 1 s late.
    run("links", tmp_path, duration=100, changes={"grid.mode": "steady"})
    assert "a move is answered 2 s late" in (tmp_path / "report.html").read_text("utf-8")
    run("links", tmp_path, duration=40, changes={"grid.mode": "steady", "links.setpoints.delay": 15})
    assert "a move is answered over 6 s late, if at all." in (tmp_path / "report.html").read_text("utf-8")


def test_the_report_tells_of_the_breaker_and_of_limits_only_where_they_count(tmp_path):
    events = [{"time": 5, "kind": "island"}, {"time": 8, "kind": "reconnect"}]
    changes = {"event": events, "utility.exchange.min": 0.01, "grid.mode": "steady"}
    series = run("microgrid", tmp_path, method="none", duration=12, changes=changes).timeseries
    page = (tmp_path / "report.html").read_text("utf-8")
    first = series["time_s"][series["breaker_closed"] == 0].min()
    assert f"an island for {13 - first:g} s in all, at {first:g}–12 s" in page
    assert "It did not reconnect, as it was told to at 8 s." in page
    assert series["exchange_pu"].iloc[-1] < 0.01 and "Exchange was below" not in page


def test_a_small_site_is_shown_in_kilowatts_and_one_without_a_base_in_pu():
    study = load_study("field")
    assert Units(study, 0.1).of_error("reactive_flow_4_9").text(0.25) == "25 kvar"
    assert Units(study, 100).of_value("exchange").text(0.25) == "25 MW"
    assert Units(study, None).of_value("flow_4_9").text(0.25) == "0.25 pu"
    assert output_label("reactive_flow_4_9") == "reactive flow 4-9"


@pytest.mark.parametrize("seed", range(20))
def test_episodes_do_not_depend_on_how_rows_come_in_blocks(seed):
    random = np.random.default_rng(seed)
    so, time = np.repeat(random.random(25) < 0.5, 2), np.arange(1.0, 51)
    spans = Spans()
    for block in np.split(np.arange(50), np.unique(random.integers(1, 50, 12))):
        spans.add(time[block], so[block])
    runs = [list(times) for on, times in groupby(time, lambda at: so[int(at) - 1]) if on]
    assert spans.listed == [[times[0], times[-1]] for times in runs[:LISTED]]
    assert (spans.count, spans.rows, spans.last) == (len(runs), so.sum(), runs[-1][-1])


@pytest.mark.parametrize("count", [1, 2, 12, 600])
def test_a_ring_is_drawn_as_a_circle(count):
    buses = list(map(str, range(count)))
    points = places(Diagram(buses, list(zip(buses, buses[1:] + buses[:1], strict=True))))
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert np.ptp(radius) <= 0.1 * radius.mean() and len(np.unique(points, axis=0)) == count


def test_a_bus_without_coordinates_goes_between_its_neighbours():
    given = {"a": (0, 0), "c": (4, 2), "d": (5, 5), "e": (6, 6)}
    points = places(Diagram(list("abcde"), list(zip("abcd", "bcde", strict=True)), given))
    assert points.tolist() == [[0, 0], [2, 1], [4, 2], [5, 5], [6, 6]]
