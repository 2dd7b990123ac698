"""Print the tables of the longer studies that docs/performance.md lists.

python benchmarks/studies.py [--clouds FILE]... [paper] [limit] [trip] [quiet] [long]

A cloud file is a CSV with `time_s` and one column for each of the two arrays.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial, partialmethod
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from tables import choose, print_table

import gridhelm_cosim
from gridhelm_cosim import FmuSimulator

OUTPUTS = ["frequency", "voltage_4", "voltage_9", "voltage_12", "flow_4_9"]
ERRORS = [f"settled_error.{name}" for name in OUTPUTS]
ERROR_HEADER = ["f, mHz", "V4", "V9", "V12", "flow 4-9"]
_FINALIZE = FmuSimulator.finalize


def runs(study: Any, seeds: int, **changes: Any) -> pd.DataFrame:
    table = gridhelm_cosim.sweep(study, seeds=seeds, changes=changes)
    if not table["complete"].all():
        raise SystemExit(f"a run failed: {table['failure'].dropna().iloc[0]}")
    return table.select_dtypes("number")


def paper(clouds: list[Path]) -> None:
    rows, learning = [], None
    for file in [None, *clouds[:1]]:
        for method in "none", "paper":
            medians = runs("paper", 5, method=method, **{"irradiance.file": file}).median()
            learning = medians if (file, method) == (None, "paper") else learning
            label = file.name if file else "synthetic"
            rows.append([label, method, *1e3 * medians[ERRORS], medians["violations.flow_4_9.time_s"]])
    print_table(["irradiance", "method", *ERROR_HEADER, "seconds above 0.3 pu"], rows)
    names = ["prediction_share.frequency", "excitation.smallest", "excitation.largest", "sensitivity_error"]
    print_table(names, [learning[names]] if learning is not None else [])


def limit(_: list[Path]) -> None:
    rows = []
    for method in "none", "paper", "informed", "robust":
        table = runs("limit", 10, method=method)
        share = 100 * table["violations.flow_4_9.settled_share"]
        rows.append([method, share.median(), share.max(), table["violations.flow_4_9.time_s"].median()])
    print_table(["method", "settled samples over the limit, %", "worst seed, %", "all seconds over it"], rows)


def _recovery(method: str, seed: int) -> Any:
    table = gridhelm_cosim.run("trip", method=method, seed=seed).timeseries.set_index("time_s").loc[4::4]
    targets = table.filter(regex="^target_")
    squared = (table[[name.removeprefix("target_") for name in targets]] - targets.to_numpy()) ** 2
    before = squared.loc[21:200].mean()
    return [np.sqrt(squared.loc[start : start + 40].mean() / before) for start in (230, 430)]


def trip(_: list[Path]) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for method in "informed", "robust":
            after_trip, after_reclose = np.median(
                list(pool.map(partial(_recovery, method), range(10))), axis=0
            )
            rows += [[method, "trip", *after_trip], [method, "reclose", *after_reclose]]
    print_table(["method", "30 to 70 s after the", "f", *ERROR_HEADER[1:]], rows)


def _long_run(label: str, changes: dict[str, Any]) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        result = gridhelm_cosim.run("field", folder, changes=changes)
        error, metrics = 100 * result.timeseries["sensitivity_error"][20:], result.metrics
        report = Path(folder, "report.html").stat().st_size / 1e6
    settled = 1e3 * metrics["settled_error"]["frequency"]
    return [
        label,
        result.study.method,
        settled,
        error.max(),
        error.iloc[-1],
        metrics["setpoint_excess"],
        report,
    ]


def long(_: list[Path]) -> None:
    day = {
        "duration": 86_400,
        "grid.mode": "steady",
        "irradiance.sunrise": 21_600,
        "irradiance.day_length": 43_200,
    }
    errors = ["largest sensitivity error, %", "last, %"]
    header = ["run", "method", "f, mHz", *errors, "setpoints past a limit, pu", "report, MB"]
    print_table(header, [_long_run("24 h with night", day)])


def _quiet_hour(method: str, seed: int) -> list[float]:
    """The travel in the last half hour, the last error of S, and how far S_std covers that."""
    changes = {"duration": 3600, "loads.step_size": 0, "loads.flicker": 0, "grid.mode": "steady"}
    last: dict[str, Any] = {}
    with mock.patch.object(FmuSimulator, "finalize", partialmethod(_keep_sensitivities, last)):
        table = gridhelm_cosim.run("field", method=method, seed=seed, changes=changes).timeseries
    travel = table.filter(regex="^[pq]_set_")[1800:].diff().abs().sum(axis=1).mean()
    if "S_std" not in last:
        return [travel, np.nan, np.nan]
    miss = np.subtract(last["S"], last["S_true"])
    within = np.mean(np.abs(miss) <= 3 * np.array(last["S_std"]))
    return [travel, 100 * np.linalg.norm(miss) / np.linalg.norm(last["S_true"]), 100 * within]


def _keep_sensitivities(simulator: FmuSimulator, last: dict[str, Any]) -> None:
    """The results hold only the frequency's row of S, so the whole is read as the run ends."""
    for name, ports in ("Estimator", ["S", "S_std"]), ("Grid", ["S_true"]):
        if name in simulator.instances:
            last |= simulator.read(name, ports)
    _FINALIZE(simulator)


def quiet(_: list[Path]) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for method in "pi", "robust":
            found = np.array(list(pool.map(partial(_quiet_hour, method), range(10))))
            worst = [*found[:, :2].max(axis=0), found[:, 2].min()]
            rows += [[method, "median", *np.median(found, axis=0)], [method, "worst", *worst]]
    print_table(["method", "seed", "travel, pu/s", "sensitivity error, %", "within 3 S_std, %"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (paper, limit, trip, quiet, long)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clouds", action="append", type=Path, default=[], metavar="FILE")
    arguments = choose(parser, tables)
    for name in arguments.tables:
        tables[name](arguments.clouds)
