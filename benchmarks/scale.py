"""Print how time and memory grow with the grid and with the length of a run, for docs/speed.md. Linux only.

python benchmarks/scale.py
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import multiprocessing
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import gridhelm_cosim


def _run(study: str, duration: float) -> list[Any]:
    loaded = gridhelm_cosim.load_study(study, {"duration": duration})
    began = perf_counter()
    timing = gridhelm_cosim.run(loaded).timing
    start_up = perf_counter() - began - timing["run"]
    steps = [
        1e3 * timing[part][figure]
        for part in ("Controller", "Estimator")
        for figure in ("percentile_99", "worst")
    ]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = [start_up, timing["run"], duration / timing["run"], megabytes, *steps]
    return [len(loaded.der), len(loaded.outputs), duration, *(f"{figure:.3g}" for figure in figures)]


def in_a_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _draft(case: str, path: str) -> None:
    gridhelm_cosim.init(case, path)


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def start_up(folder: str) -> None:
    def seconds(*arguments: str) -> float:
        began = perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return perf_counter() - began

    commands = {
        "gridhelm --help": ["-m", "gridhelm_cosim", "--help"],
        "a run of one period, without a report": [
            "-c",
            "import gridhelm_cosim as g; g.run('field', duration=1)",
        ],
        "its imports alone": ["-c", "import gridhelm_cosim.simulation.running, daqp"],
        "gridhelm run": ["-m", "gridhelm_cosim", "run", "--out", folder],
    }
    print("\n| command, with cached FMUs | seconds |\n|---|---|")
    for label, arguments in commands.items():
        print_row(label, f"{min(seconds(*arguments) for _ in range(4)):.2f}")


if __name__ == "__main__":
    steps = "controller, ms: 99 %", "worst", "estimator, ms: 99 %", "worst"
    header = (
        "grid",
        "DERs",
        "outputs",
        "simulated, s",
        "set-up, s",
        "run, s",
        "× real time",
        "peak MB",
        *steps,
    )
    print_row(*header)
    print("|---" * len(header) + "|")
    with tempfile.TemporaryDirectory() as folder:
        for duration in 600, 6000:
            print_row("`field`", *in_a_new_process(_run, "field", duration))
        for case in "case39", "case118", "case300", "case1354pegase":
            path = str(Path(folder, f"{case}.toml"))
            in_a_new_process(_draft, case, path)
            print_row(case, *in_a_new_process(_run, path, 120))
        start_up(folder)
