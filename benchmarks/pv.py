"""Print the tables of docs/pv.md.

python benchmarks/pv.py --clouds FILE... [--draw N] [strings] [beyond] [studies]

A cloud file is a CSV with `time_s` and one column of irradiance for each of two arrays.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import itertools
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tables import print_table

from studies import runs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gridhelm.pv.fitter import FitterSettings
from rigs.pv_strings import Case, Shade, Sky, follow, listed, read_clouds

SETPOINTS = (0.05, 0.12, 0.25, 0.5, 1.0)
# The modules on which the fitter's constants were chosen. No table uses them.
TUNED_ON = (
    "Canadian_Solar_Inc__CS5P_220M",
    "SunPower_SPR_X21_345",
    "First_Solar__Inc__FS_6385",
    "Solar_Frontier_SF130_S_1500",
    "Miasole_FLEX_03_290W",
    "Bangkok_Solar_BS_52",
)
HEADER = ["runs", "median", "95th percentile", "within 3 std", "largest shift", "scans per hour"]


def skies(file: Path, crystalline: bool, shaded: bool, random: Any) -> Iterator[Sky]:
    """Modules drawn from the table: fewer under a long file. A shade covers the middle 3/5 of the run."""
    table, light = listed().drop(columns=[*TUNED_ON]), read_clouds(file)
    names = table.columns[table.loc["Technology"].str.contains("c-Si") == crystalline]
    for name in random.choice(names, 12 if len(light) < 1000 else 3, replace=False):
        share, left, ramp = (
            random.choice(values) for values in ([0.1, 0.25, 0.4, 0.5], [0.2, 0.3, 0.5], [0, 20])
        )
        shade = Shade(share, left, 0.2 * len(light), 0.8 * len(light), ramp)
        yield Sky(name, light, warming_time=random.choice([150, 300, 600]), shades=(shade,) * shaded)


def drawn_case(sky: Sky, setpoint: float, random: Any) -> Case:
    choices = [0.001, 0.003, 0.01], [0.0, 0.1, 0.2], [0.95, 1.0, 1.05], [0.85, 1.0, 1.15]
    return Case(sky, setpoint, *(float(random.choice(values)) for values in choices), random.integers(2**31))


def scores(case: Case, settings: FitterSettings | None = None) -> list[float]:
    """In % of the rating, or of the periods. With a shade, only the time under it counts."""
    trace = follow(case, settings)
    time = np.arange(1, len(trace.error) + 1)
    start, end = case.sky.shades[0][2:4] if case.sky.shades else (0, np.inf)
    counted = (start <= time) & (time <= end)
    error = np.abs(trace.error[counted])
    return [
        *100 * np.percentile(error, [50, 95]),
        100 * np.mean(error <= 3 * trace.std[counted]),
        100 * np.abs(trace.shift[~trace.scanned]).max(),
        3600 * trace.scanned.mean(),
    ]


def summary(rows: Iterable[list[float]]) -> list[str]:
    """The median run, and the worst in brackets."""
    table = np.array([*rows])
    worst = np.where(np.arange(table.shape[1]) == 2, table.min(axis=0), table.max(axis=0))
    cells = zip(np.median(table, axis=0), worst, (1, 1, 0, 1, 0), strict=True)
    return [str(len(table)), *(f"{usual:.{digits}f} ({last:.{digits}f})" for usual, last, digits in cells)]


def strings(clouds: list[Path], draw: int) -> None:
    rows, hardest = [], {file: [] for file in clouds}
    for number, (shaded, file, crystalline) in enumerate(
        itertools.product((False, True), clouds, (True, False))
    ):
        random, table = np.random.default_rng([draw, number]), []
        for sky in skies(file, crystalline, shaded, random):
            cases = [drawn_case(sky, setpoint, random) for setpoint in SETPOINTS]
            table += map(scores, cases)
            if not shaded:
                hardest[file].append(scores(replace(cases[0], noise=0.01, lag=0.2)))
        missed = sum(row[0] > (2, 5)[shaded] or row[1] > (8, 15)[shaded] for row in table)
        labels = "shaded" if shaded else "hot", "crystalline" if crystalline else "thin film", file.name
        rows.append([*labels, *summary(table), str(missed)])
    for file, table in hardest.items():
        missed = sum(row[0] > 2 or row[1] > 8 for row in table)
        rows.append(["hardest", "both", file.name, *summary(table), str(missed)])
    print_table(["strings", "cells", "clouds", *HEADER, "runs off target"], rows)


def beyond(clouds: list[Path], draw: int) -> None:
    """Plants and settings that the fitter is not made for, under the first cloud file."""
    random = np.random.default_rng([draw, 100])
    drawn = [
        sky for crystalline in (True, False) for sky in [*skies(clouds[0], crystalline, False, random)][:4]
    ]
    cases = [drawn_case(sky, setpoint, random) for sky in drawn for setpoint in SETPOINTS]
    two_shades = Shade(0.2, 0.6, 40), Shade(0.2, 0.25, 40)
    variants: dict[str, tuple[dict[str, Any], dict[str, Any], dict[str, Any]]] = {
        "As in the first table": ({}, {}, {}),
        "DC voltage limited to 0.76 to 0.9 of the rated open circuit": ({}, {"window": (0.76, 0.9)}, {}),
        "A DC lag of 0.5 s": ({}, {"lag": 0.5}, {}),
        "Commands act one sample late": ({}, {"late": True}, {}),
        "A setpoint of 0": ({}, {"setpoint": 0.0}, {}),
        "Cells heat without any lag": ({"warming_time": 0}, {}, {}),
        "Two depths of shade at once": ({"shades": two_shades}, {}, {}),
        "`sweep_interval = 0`": ({}, {}, {"sweep_interval": 0}),
        "`probe_max = 0`": ({}, {}, {"probe_max": 0}),
    }
    rows = []
    for label, (sky, changes, settings) in variants.items():
        changed = (replace(case, sky=replace(case.sky, **sky), **changes) for case in cases)
        rows.append([label, *summary(scores(case, FitterSettings(**settings)) for case in changed)])
    print_table(["case", *HEADER], rows)


def studies(clouds: list[Path], _: int) -> None:
    names = [
        "capacity_error.median",
        "capacity_error.percentile_95",
        "probing.mean_cost",
        "pv_energy.lost_share",
    ]
    measured = {"irradiance.file": clouds[0], "duration": len(read_clouds(clouds[0])) - 1}
    cases = ("field", "synthetic", {}), ("field", clouds[0].name, measured), ("summer", "synthetic", {})
    rows = []
    for (study, sky, changes), method in itertools.product(cases, ("paper", "robust")):
        table = runs(study, 5, method=method, **changes)
        worst = 100 * table["capacity_error.percentile_95"].max()
        medians = table.median()
        errors = 100 * medians[names]
        figures = (
            *errors[:2],
            worst,
            *errors[2:],
            medians["probing.scans"],
            1e3 * medians["settled_error.frequency"],
        )
        rows.append([study, sky, method, *figures])
    header = [
        "median",
        "95th percentile",
        "its worst seed",
        "probing's cost",
        "energy lost",
        "scans",
        "f, mHz",
    ]
    print_table(["study", "clouds", "method", *header], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (strings, beyond, studies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--clouds", action="append", type=Path, required=True, metavar="FILE")
    parser.add_argument("--draw", type=int, default=0, help="seed of the modules, the plants and the noise")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in arguments.tables or tables:
        tables[name](arguments.clouds, arguments.draw)
