import asyncio
import json
import os
import signal
import subprocess
import sys
import time

import mosaik
import pandas as pd
import pytest

from gridhelm_cosim import run
from gridhelm_cosim.drivers.adapter import FmuSimulator
from gridhelm_cosim.studies import METHODS


def start(*arguments, **options):
    command = [sys.executable, "-m", "gridhelm_cosim", "run", "field", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM"])
def test_a_signal_keeps_the_rows_and_marks_the_run_incomplete(tmp_path, how):
    process = start("--method", "none", "--duration", 100_000, "--out", tmp_path)
    try:
        while not any(path.read_text().count("\n") > 1 for path in tmp_path.glob("*.partial")):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(getattr(signal, how))
        errors = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    metrics, rows = (
        json.loads((tmp_path / "metrics.json").read_text()),
        pd.read_csv(tmp_path / "timeseries.csv"),
    )
    assert not metrics["complete"] and metrics["rows"] == len(rows) > 0
    assert process.returncode == 1
    assert errors == f"error: interrupted at t = {len(rows)} s; the rows so far are in {tmp_path}\n"


def test_two_runs_at_once_on_an_empty_cache(tmp_path):
    environment = os.environ | {"GRIDHELM_CACHE": str(tmp_path / "cache")}
    free = start("--duration", 4, "--out", tmp_path / "free", env=environment)
    paced = start("--duration", 4, "--out", tmp_path / "paced", "--speed", 1e9, env=environment)
    (_, free_errors), (printed, paced_errors) = free.communicate(timeout=120), paced.communicate(timeout=120)
    assert (free.returncode, paced.returncode, free_errors, paced_errors) == (0, 0, "", "")
    assert "Missed deadlines: 20 of 20" in printed
    for name in "timeseries.csv", "metrics.json", "report.html":
        assert (tmp_path / "free" / name).read_bytes() == (tmp_path / "paced" / name).read_bytes()


def scaled_plant(fmus):
    ports = {"y[2]": {"name": "y[2]", "scale": 1.01}}
    return {"plant": {"fmu": str(fmus["Grid"]), "ports": ports}}


@pytest.mark.parametrize("method", [*METHODS, "scaled"])
def test_our_mosaik_options_change_no_result(method, monkeypatch, fmus):
    changes = scaled_plant(fmus) if method == "scaled" else {"method": method}
    fast = run("field", duration=6, changes=changes)

    class PlainWorld(mosaik.World):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options | {"cache": False})

        def run(self, until, **options):
            super().run(until, **options | {"lazy_stepping": True})

    monkeypatch.setattr(mosaik, "World", PlainWorld)
    assert run("field", duration=6, changes=changes).timeseries.equals(fast.timeseries)


@pytest.mark.parametrize("method", ["none", "robust"])
def test_the_recorder_keeps_up(method, monkeypatch):
    step, reached, lags = FmuSimulator.step, [], []

    def watched(self, time, inputs, max_advance):
        reached.append(time * self._resolution)
        return step(self, time, inputs, max_advance)

    monkeypatch.setattr(FmuSimulator, "step", watched)
    run("field", method=method, duration=40, progress=lambda done, total: lags.append(max(reached) - done))
    assert max(lags) <= 1


def test_a_run_within_a_notebooks_event_loop():
    async def cell():
        return run("field", duration=2)

    assert asyncio.run(cell()).metrics["complete"]
