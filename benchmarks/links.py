"""Print the tables of docs/performance.md on late, slow and lossy links.

python benchmarks/links.py [--seeds N] [usable] [excessive]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from studies import ERROR_HEADER, print_table

import gridhelm_cosim
from gridhelm import status

FAULTS = sum(status.MEANINGS) & ~(status.TARGET_UNREACHABLE | status.LIMIT_UNREACHABLE)
START_UP_S, STEP_INTERVAL_S, BEGINS_S = 20, 20, 200


def links(**tables: dict[str, Any]) -> dict[str, Any]:
    return {"links": tables}


def begins(signals: str, delay: int) -> dict[str, Any]:
    return {"links": {}, "event": [{"time": BEGINS_S, "kind": "link", "signals": signals, "delay": delay}]}


USABLE = {
    "Clean": links(),
    **{f"Measurements {delay} s late": links(measurements={"delay": delay}) for delay in (1, 2, 3)},
    **{f"Setpoints {delay} s late": links(setpoints={"delay": delay}) for delay in (1, 2)},
    **{f"Setpoints lag by {lag} s": links(setpoints={"lag": lag}) for lag in (2, 5)},
    "20 % of measurements lost": links(measurements={"loss": 0.2}),
    "A scan every 4 s": links(measurements={"scan": 4}),
    "2 s late, and a lag of 2 s": links(measurements={"delay": 2}, setpoints={"lag": 2}),
    "Jitter of 0 to 2 s": links(measurements={"jitter": 2}),
    "Sensors 0, 2, 1, 3 and 1 s late": links(
        voltage_4={"delay": 2}, voltage_9={"delay": 1}, voltage_12={"delay": 3}, flow={"delay": 1}
    ),
    "From 100 s after 2 s of delay begin": begins("measurements", 2),
    "Steps of 5 mHz and 0.002 pu": links(
        frequency={"resolution": 0.005}, voltage={"resolution": 0.002}, flow={"resolution": 0.002}
    ),
}
EXCESSIVE = {
    "Measurements 10 s late": links(measurements={"delay": 10}),
    "Measurements 30 s late": links(measurements={"delay": 30}),
    "Setpoints 15 s late": links(setpoints={"delay": 15}),
    "The same, beginning at 200 s": begins("setpoints", 15),
}


class Outcome(NamedTuple):
    settled: Any
    overall: Any
    flagged: Any  # share of the samples
    first_flag: Any  # s


def measure(changes: dict[str, Any], method: str, seed: int) -> Outcome:
    try:
        result = gridhelm_cosim.run("links", method=method, seed=seed, changes=changes)
    except gridhelm_cosim.RunError:
        return Outcome(np.full(5, np.inf), np.full(5, np.inf), 1.0, np.inf)
    table = result.timeseries.set_index("time_s")
    targets = table.filter(regex="^target_")
    squared = (table[[name.removeprefix("target_") for name in targets]] - targets.to_numpy()) ** 2
    since = BEGINS_S if "event" in changes else 0
    settled = squared[
        (table.index % STEP_INTERVAL_S == 0) & (table.index > (since + 100 if since else START_UP_S))
    ]
    flags = np.bitwise_or.reduce(
        table[["controller_status", "estimator_status"]].fillna(0).to_numpy(int), axis=1
    )
    late = table.index[(flags & (status.NO_RESPONSE | status.BACKED_OFF) > 0) & (table.index > since)]
    errors = (np.sqrt(part.mean().to_numpy()) for part in (settled, squared))
    return Outcome(*errors, np.mean(flags & FAULTS > 0), min(late, default=np.inf) - since)


def outcomes(pool: Executor, changes: dict[str, Any], method: str, seeds: range) -> Outcome:
    return Outcome(*map(np.array, zip(*pool.map(partial(measure, changes, method), seeds), strict=True)))


def spread(values: Any) -> str:
    return f"{np.median(values):.2f} ({np.max(values):.1f})"


def usable(pool: Executor, seeds: range) -> None:
    clean = outcomes(pool, links(), "robust", seeds)
    print_table(ERROR_HEADER, [1e3 * np.median(clean.settled, axis=0)])

    def row(label: str, changes: dict[str, Any]) -> list[Any]:
        robust = outcomes(pool, changes, "robust", seeds) if changes != links() else clean
        overall = robust.overall[:, 0] / outcomes(pool, changes, "pi", seeds).overall[:, 0]
        ratios = robust.settled / np.median(clean.settled, axis=0)
        return [label, *map(spread, ratios.T), spread(overall), spread(100 * robust.flagged)]

    header = ["link", "f", *ERROR_HEADER[1:], "overall f ÷ `pi`'s", "flagged, %"]
    print_table(header, (row(*item) for item in USABLE.items()))


def excessive(pool: Executor, seeds: range) -> None:
    none = outcomes(pool, links(), "none", seeds)

    def row(label: str, changes: dict[str, Any]) -> list[Any]:
        robust = outcomes(pool, changes, "robust", seeds)
        flag = f"{np.median(robust.first_flag):.0f} ({robust.first_flag.max():.0f})"
        return [label, *map(spread, (robust.overall / none.overall).T), flag]

    print_table(["link", "f", *ERROR_HEADER[1:], "flag after, s"], (row(*item) for item in EXCESSIVE.items()))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (usable, excessive)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")
    with ProcessPoolExecutor() as processes:
        for name in arguments.tables or tables:
            tables[name](processes, range(arguments.seeds))
