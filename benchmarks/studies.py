"""Print the tables of docs/performance.md.

python benchmarks/studies.py [--clouds FILE]... [paper] [limit] [trip] [capacity] [long] [drift] [grids]

A cloud file is a CSV with `time_s` and one column for each of the two arrays.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from grid_steps import plant_of
from scipy.optimize import minimize

import gridhelm_cosim

OUTPUTS = ["frequency", "voltage_4", "voltage_9", "voltage_12", "flow_4_9"]
ERRORS = [f"settled_error.{name}" for name in OUTPUTS]
ERROR_HEADER = ["f, mHz", "V4", "V9", "V12", "flow 4-9"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (cell if isinstance(cell, str) else "–" if pd.isna(cell) else f"{cell:.3g}" for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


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
    for method in "none", "paper", "exact", "robust":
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
        for method in "exact", "robust":
            after_trip, after_reclose = np.median(
                list(pool.map(partial(_recovery, method), range(10))), axis=0
            )
            rows += [[method, "trip", *after_trip], [method, "reclose", *after_reclose]]
    print_table(["method", "30 to 70 s after the", "f", *ERROR_HEADER[1:]], rows)


def capacity(clouds: list[Path]) -> None:
    cases: dict[str, dict[str, Any]] = {
        "synthetic": {},
        "synthetic, cells heating by 25 K": {"irradiance.heating": 25},
    }
    for file in clouds:
        cases[file.name] = {"irradiance.file": file, "duration": pd.read_csv(file)["time_s"].max().item()}
    names = [
        "capacity_error.median",
        "capacity_error.percentile_95",
        "probing.mean_cost",
        "probing.largest_shift",
    ]
    rows = (
        [label, method, *100 * runs("field", 10, method=method, **changes).median()[names]]
        for label, changes in cases.items()
        for method in ("paper", "robust")
    )
    print_table(
        ["irradiance", "method", "median, %", "95th percentile, %", "mean cost, %", "largest shift, %"], rows
    )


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
    hour = {"duration": 3600, "loads.step_size": 0, "loads.flicker": 0}
    labels = ["24 h with night", "1 h of constant loads", "1 h of constant loads"]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(_long_run, labels, [day, hour, hour | {"method": "paper"}]))
    errors = ["largest sensitivity error, %", "last, %"]
    print_table(["run", "method", "f, mHz", *errors, "setpoints past a limit, pu", "report, MB"], rows)


def nearest_dispatch(study: gridhelm_cosim.Study) -> tuple[Any, float]:
    """The setpoints nearest to the dispatch that meet the targets at base load, and their distance."""
    plant, dispatch, load = plant_of(study)
    start, targets = dispatch.view(float), np.array([output.target for output in study.outputs.values()])
    rating = np.array([der.rating for der in study.der])

    def error(setpoints: Any) -> Any:
        plant.advance(plant.schedule(setpoints.copy().view(complex), load), None)
        return 100 * (plant.outputs() - targets)

    constraints = [
        {"type": "eq", "fun": error},
        {"type": "ineq", "fun": lambda setpoints: rating - np.hypot(setpoints[::2], setpoints[1::2])},
    ]
    bounds = [bound for der in study.der for bound in (der.p_range, der.q_range)]
    options: Any = {"method": "SLSQP", "bounds": bounds, "constraints": constraints, "options": {"eps": 1e-5}}
    found = minimize(lambda setpoints: np.sum((setpoints - start) ** 2), start, **options)
    return found.x.reshape(-1, 2), float(np.sqrt(found.fun))


def drift(_: list[Path]) -> None:
    setpoints, distance = nearest_dispatch(gridhelm_cosim.load_study("field"))
    print(f"\nThe nearest setpoints that meet the targets are {distance:.2f} pu from the dispatch.")
    changes = {
        f"der[{number}].{power}": int(100 * value) / 100
        for number, pair in enumerate(setpoints, 1)
        for power, value in zip("pq", pair, strict=True)
    }
    rows = (
        [method, *runs("field", 10, method=method, **changes).median()[["drift", "travel"]]]
        for method in ("paper", "robust", "exact")
    )
    print_table(["method, dispatched there", "drift, pu", "travel, pu/s"], rows)


def grids(_: list[Path]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in "case14", "case39", "case118":
            study = gridhelm_cosim.init(case, Path(folder, f"{case}.toml")).study
            tables = {
                method: runs(study, 10, method=method, duration=600) for method in ("exact", "none", "robust")
            }
            for method in "none", "robust":
                ratios = (tables[method] / tables["exact"]).median()
                kinds = (
                    ratios.filter(like=f"settled_error.{kind}") for kind in ("frequency", "voltage", "flow")
                )
                spans = (
                    " to ".join(dict.fromkeys(f"{value:.2g}" for value in (kind.min(), kind.max())))
                    for kind in kinds
                )
                rows.append(
                    [
                        case,
                        method,
                        *spans,
                        *100 * tables[method].median()[["sensitivity_error", "inverter_loading"]],
                    ]
                )
    print_table(
        ["grid", "method", "frequency", "voltages", "flows", "sensitivity error, %", "highest loading, %"],
        rows,
    )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (paper, limit, trip, capacity, long, drift, grids)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--clouds", action="append", type=Path, default=[], metavar="FILE")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in arguments.tables or tables:
        tables[name](arguments.clouds)
