"""Print the tables of docs/microgrids.md.

python benchmarks/microgrid.py [--seeds N] [--first SEED] [--set KEY=VALUE]... [switching] [ratings]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from typing import Any

import numpy as np
import pandas as pd

import gridhelm_cosim
from gridhelm_cosim.results.metrics import is_settled
from gridhelm_cosim.studies.files import parse_value

BAND_HZ = 0.02
# How long the frequency is watched after a planned opening, unless the loads step sooner.
WATCHED_S = 5


def switching_figures(study: gridhelm_cosim.Study, table: pd.DataFrame) -> dict[str, float]:
    """Of each kind of event, the worst."""
    table = table.set_index("time_s")
    closed, frequency, interval = table["breaker_closed"], table["frequency_hz"], study.loads.step_interval
    figures = []
    for event in study.event:
        if event.kind not in ("island", "reconnect"):
            continue
        after = closed[closed.index > event.time]
        switched = after.index[after == (event.kind == "reconnect")].min()
        # The load step after the switching.
        end = np.ceil(switched / interval) * interval
        if event.kind == "reconnect":
            figures.append({"reconnection, s": np.nan_to_num(switched - event.time, nan=np.inf)})
        elif event.planned:
            before = frequency[frequency.index < switched].iloc[-1]
            move = (frequency.loc[switched : min(switched + WATCHED_S, end)] - before).abs().max()
            figures.append({"planned: wait, s": switched - event.time, "planned: move, mHz": 1e3 * move})
        else:
            error = (frequency - table["target_frequency_hz"]).loc[switched:end].abs()
            last = error.index[error > BAND_HZ].max()
            back = np.inf if last == end else np.nan_to_num(last + study.period - event.time)
            figures.append({"unplanned: peak, mHz": 1e3 * error.max(), "unplanned: back in 20 mHz, s": back})
    return pd.DataFrame(figures).max().to_dict()


def switching(seeds: range, changes: dict[str, Any]) -> None:
    rows = {}
    for method in "none", "pi", "robust":
        runs = []
        for seed in seeds:
            study = gridhelm_cosim.load_study("microgrid", changes | {"method": method, "seed": seed})
            result = gridhelm_cosim.run(study, report=False)
            errors, violations = result.metrics["settled_error"], result.metrics["violations"]
            runs.append(
                {
                    "settled exchange error, 0.001 pu": 1e3 * errors["exchange"],
                    "settled frequency error, mHz": 1e3 * errors["frequency"],
                    "settled samples beyond a limit, %": 100
                    * max(v["settled_share"] for v in violations.values()),
                    **switching_figures(study, result.timeseries),
                }
            )
        rows[method] = pd.DataFrame(runs)
    print_spread(rows)


def ratings(seeds: range, changes: dict[str, Any]) -> None:
    rows = {}
    for label, wired in ("setpoints only", False), ("measured powers", True):
        runs = []
        for seed in seeds:
            study = gridhelm_cosim.load_study(
                "field", changes | {"grid.measured_powers": wired, "seed": seed}
            )
            result = gridhelm_cosim.run(study, report=False)
            table, errors = result.timeseries, result.metrics["settled_error"]
            loading = np.max(
                [
                    np.hypot(*(table[f"inverter_{der.label}_{power}_pu"] for power in "pq")) / der.rating
                    for der in study.der
                ],
                axis=0,
            )
            settled = loading[is_settled(study, table["time_s"].to_numpy())]
            runs.append(
                {
                    "settled samples above a rating, %": 100 * (settled > 1).mean(),
                    "highest settled loading, %": 100 * settled.max(),
                    "highest loading, %": 100 * loading.max(),
                    "settled frequency error, mHz": 1e3 * errors["frequency"],
                    "settled error of voltage 4, 0.001 pu": 1e3 * errors["voltage_4"],
                }
            )
        rows[label] = pd.DataFrame(runs)
    print_spread(rows)


def print_spread(columns: dict[str, pd.DataFrame]) -> None:
    """Each cell is the median over the seeds, and the worst seed."""
    print("\n| | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name in next(iter(columns.values())):
        cells = (f"{runs[name].median():.4g} ({runs[name].max():.4g})" for runs in columns.values())
        print(f"| {name} | {' | '.join(cells)} |".replace("inf", "never"), flush=True)


if __name__ == "__main__":
    tables = {"switching": switching, "ratings": ratings}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    changed = {key: parse_value(value) for key, _, value in (item.partition("=") for item in options.set)}
    for table_name in options.tables:
        tables[table_name](range(options.first, options.first + options.seeds), changed)
