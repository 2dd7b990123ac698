import csv
import json
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import gridhelm_cosim
from gridhelm_cosim import InputError, run, sweep
from gridhelm_cosim.batch import journal, plan, table
from gridhelm_cosim.cli.sweep import _values
from support import gridhelm

SHORT = {
    "duration": 24,
    "method": "paper",
    "event": [{"kind": "load_step", "time": 6, "bus": 4, "factor": 1.1}],
}
GRID = {"event[1].factor": [1.1, 50]}


class Started(Exception):
    pass


def runs_reused(folder, changes, vary=None):
    """How many runs a sweep finds done. It is stopped before it does the others."""

    def stop(done, total):
        raise Started(done)

    with pytest.raises(Started) as started:
        sweep("field", folder, seeds=2, vary=vary, changes=changes, jobs=1, progress=stop)
    return started.value.args[0]


def workers_of(pid=None):
    children = psutil.Process(pid).children()
    return [
        child for child in children if child.status() != "zombie" and "batch.worker" in str(child.cmdline())
    ]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    light = folder / "light.csv"
    light.write_text("time_s,ghi\n" + "".join(f"{t},{800 + t}\n" for t in range(30)))
    changes = SHORT | {"irradiance.file": light, "name": "<b>mine</b>"}
    return sweep("field", folder, seeds=2, vary=GRID, changes=changes, jobs=1), folder, changes


@pytest.fixture
def copied(swept, tmp_path):
    shutil.copy(swept[1] / "runs.jsonl", tmp_path)
    return tmp_path


def test_rows_equal_single_runs(swept):
    rows, _, changes = swept
    single = run("field", seed=1, changes=changes).metrics
    row = rows.iloc[1]
    assert (row["event[1].factor"], row["seed"], row["complete"]) == (1.1, 1, True)
    for group in "settled_error", "overall_error", "capacity_error":
        assert {name: row[f"{group}.{name}"] for name in single[group]} == single[group]
    assert row["travel"] == single["travel"] != rows["travel"][0]


def test_a_failed_run_is_a_row_with_its_cause_and_no_metrics(swept):
    rows, folder, _ = swept
    failed = rows[~rows["complete"]]
    assert failed["event[1].factor"].tolist() == [50, 50]
    assert failed["failure"].str.startswith("Grid: ").all()
    assert failed["rows"].between(1, 6).all() and failed["travel"].isna().all()
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "2 of 4 runs failed" in report and "<svg" in report and "<b>mine" not in report


def test_the_file_holds_the_table_and_its_format(swept):
    rows, folder, _ = swept
    saved = pd.read_csv(folder / "runs.csv")
    assert saved.pop("format").eq(1).all()
    pd.testing.assert_frame_equal(saved.fillna({"failure": ""}), rows.astype({"rows": int}))


def test_only_the_same_study_and_code_are_reused(swept, copied, monkeypatch):
    changes = swept[2]
    assert runs_reused(copied, changes, GRID) == 2
    assert runs_reused(copied, changes | {"noise.flow": 0.003}) == 0
    monkeypatch.setattr(journal, "code_fingerprint", lambda: "0.1.0+other")
    assert runs_reused(copied, changes) == 0


def test_an_input_file_counts_by_its_content(swept, copied):
    moved = copied / "light.csv"
    shutil.copy(swept[2]["irradiance.file"], moved)
    changes = swept[2] | {"irradiance.file": moved}
    assert runs_reused(copied, changes) == 2
    moved.write_text(moved.read_text().replace("805", "705"))
    assert runs_reused(copied, changes) == 0


def test_half_a_line_in_the_journal_costs_only_that_run(swept, copied):
    path = copied / "runs.jsonl"
    whole = path.read_text().splitlines()
    path.write_text(f"{whole[0]}\n{whole[1][:50]}")
    assert runs_reused(copied, swept[2]) == 1
    record = json.loads(whole[1])
    journal.Journal(copied).add(record.pop("key"), record)
    assert runs_reused(copied, swept[2]) == 2


def test_a_dead_worker_costs_one_row():
    killed = []

    def kill_once(done, total):
        for worker in [] if killed else workers_of():
            worker.kill()
            killed.append(worker)

    rows = sweep("field", seeds=2, changes={"duration": 4, "method": "none"}, jobs=1, progress=kill_once)
    assert rows["complete"].tolist() == [False, True]
    assert "its process ended with" in rows["failure"][0]
    assert not workers_of()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(tmp_path, how):
    command = ["sweep", "field", "--method", "none", "--jobs", "1", "--out", str(tmp_path), "--vary"]
    process = subprocess.Popen(
        [sys.executable, "-m", "gridhelm_cosim", *command, "duration=4,1000000"],
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        saved = tmp_path / "runs.jsonl"
        while not (saved.exists() and saved.read_text().endswith("\n")):
            assert process.poll() is None
            time.sleep(0.05)
        assert len(workers_of(process.pid)) == 1
        process.send_signal(getattr(signal, how))
        # The worker holds this pipe too, so its end shows that the worker has gone.
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    if how == "SIGINT":
        assert process.returncode == 1
        assert errors == "error: interrupted after 1 of 2 runs; repeat the command to resume\n"
    else:
        again = gridhelm(*command, "duration=4")
        assert again.returncode == 0 and "1 run, 1 of them done earlier" in again.stdout


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "tune.py"
    script.write_text(
        "import gridhelm_cosim\n"
        "print(gridhelm_cosim.sweep('field', changes={'duration': 4, 'method': 'none'})['rows'].tolist())\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True, timeout=120) == "[4]\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"loads.stepsize": [0.1]}}, "did you mean step_size"),
        ({"vary": {"loads.step_size": [0.1, -1]}}, "loads.step_size: must be"),
        ({"vary": {"der[2].bus": [2, 99]}}, "no bus 99"),
        ({"vary": {"method": ["pi", "PI"]}}, "given twice"),
        ({"vary": {"method": "pi"}}, "a list of values"),
        ({"vary": {"method": []}}, "missing"),
        ({"vary": {"seed": [1, 2]}}, "--seeds"),
        ({"vary": {"duration": [4]}, "changes": {"Duration": 8}}, "also set"),
        ({"seeds": 0}, "at least one"),
        ({"seeds": "5-3"}, "write a count"),
        ({"seeds": [1, 1]}, "given twice"),
        ({"seeds": [1, -1]}, "seed: must be"),
        ({"seeds": 2.5}, "neither a count"),
        ({"seeds": "0-9999999999"}, "the limit is"),
        ({"jobs": 0}, "1 or more"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        gridhelm_cosim.sweep("field", tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("seeds", "expected"), [("3", [5, 6, 7]), ("2-4", [2, 3, 4]), ("9, 1..2", [9, 1, 2]), ("3,", [3])]
)
def test_seeds(seeds, expected):
    assert [item.labels["seed"] for item in plan.make_plan("field", seeds, {}, {"seed": 5}).runs] == expected


def test_values_on_the_command_line():
    assert _values("key", "pi, 0.5,true") == ["pi", 0.5, True]
    assert _values("key", '["a", "b"], "c,d"') == [["a", "b"], "c,d"]


def test_a_users_text_is_no_formula(tmp_path):
    table.write_csv(tmp_path / "t.csv", pd.DataFrame({"name": ["=1+1", " @a", "b", -1], "q": -0.5}))
    with open(tmp_path / "t.csv", newline="") as file:
        assert [row[:2] for row in csv.reader(file)][1:] == [
            [name, "-0.5"] for name in ("'=1+1", "' @a", "b", "-1")
        ]
