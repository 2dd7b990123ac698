"""Print how time and memory grow with the grid and with the length of a run, for docs/speed.md. Linux only.

python benchmarks/scale.py [growth] [largest] [ders] [commands]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import process_time
from typing import Any, ClassVar

import numpy as np
from loop import ROOT
from tables import choose, print_table

import gridhelm_cosim

FOLDER = ROOT / "build" / "scale"
LARGEST, LARGEST_S = ("case9241pegase", "case_ACTIVSg10k"), 120
VOLTAGES, DROOPS = 13, {"frequency_droop": 0.6, "voltage_droop": 0.06}
CONTROL = "Controller", "Estimator"
RUN_HEADER = ["grid", "DERs", "outputs", "simulated, s", "set-up, s", "× real time", "peak MB"]
RUN_HEADER += [f"{part.lower()}'s step, ms: 99 %" for part in CONTROL]


class LinearGrid:
    """Droops, and a random S for the voltages."""

    loads: ClassVar = {f"load_{number}": (1.0, 0.3) for number in range(VOLTAGES)}

    def __init__(self, site: Any) -> None:
        self.start, self.S = site.u_start, site.S_guess.copy()
        self.S[1:] *= np.random.default_rng(0).exponential(size=self.S[1:].shape)

    def step(self, time: float, size: float, inputs: Any) -> Any:
        loads = np.append(0.01 * (inputs.load_p - 1).sum(), 0.05 * (inputs.load_q - 0.3))
        return np.append(60, np.ones(VOLTAGES)) + self.S @ (inputs.u - self.start) - loads


def in_a_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _megabytes() -> str:
    return str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)


def _draft(case: str) -> tuple[Path, float, str]:
    """The file, and the CPU seconds and the memory that it took with no FMU in the cache."""
    with tempfile.TemporaryDirectory() as os.environ["GRIDHELM_CACHE"]:
        path = gridhelm_cosim.init(case, FOLDER / f"{case}.toml", force=True).path
    return path, process_time(), _megabytes()


def _run(study: Any, duration: float, method: str = "robust") -> tuple[list[Any], Any, Any]:
    """The cells of RUN_HEADER, the timing and the metrics."""
    loaded = gridhelm_cosim.load_study(study, {"duration": duration, "method": method})
    marks = [process_time()]
    result = gridhelm_cosim.run(loaded, progress=lambda *_: marks.append(process_time()))
    sizes = map(str, (len(loaded.der), len(loaded.outputs), duration))
    steps = [1e3 * result.timing[part]["percentile_99"] for part in CONTROL if part in result.timing]
    cells = [*sizes, marks[1] - marks[0], duration / (marks[-1] - marks[1]), _megabytes(), *steps]
    return cells, result.timing, result.metrics


def growth() -> Iterator[list[Any]]:
    yield RUN_HEADER
    for duration in 600, 6000:
        yield ["`field`", *in_a_new_process(_run, "field", duration)[0]]
    for case in "case39", "case118", "case300", "case1354pegase":
        yield [case, *in_a_new_process(_run, in_a_new_process(_draft, case)[0], 120)[0]]


def largest() -> Iterator[list[Any]]:
    yield [*RUN_HEADER, "`init`, s", "`init`, MB", "settled ÷ `none`", "all voltages, pu", "under `none`"]
    for case in LARGEST:
        path, *drafting = in_a_new_process(_draft, case)
        (cells, _, ours), (_, _, none) = (
            in_a_new_process(_run, path, LARGEST_S, each) for each in ("robust", "none")
        )
        ratios = [
            error / none["settled_error"][name] for name, error in ours["settled_error"].items() if error
        ]
        spans = ("{lowest:.3f} to {highest:.3f}".format(**run["voltage_range"]) for run in (ours, none))
        yield [case, *cells, *drafting, np.exp(np.log(ratios).mean()), *spans]


def ders() -> Iterator[list[Any]]:
    """The same outputs, on a plant that only answers: with fewer DERs, a large grid would collapse."""
    yield ["DERs", "outputs", "estimator and controller, ms for a step"]
    for count in 100, 1000:
        study = {
            "der": [{"bus": bus, "kind": "forming", "rating": 1, "p": 0.5} | DROOPS for bus in range(count)],
            "voltage": [{"bus": bus, "target": 1.0} for bus in range(VOLTAGES)],
            "noise": {"frequency": 0.001, "voltage": 0.001},
            "plant": {"python": LinearGrid},
        }
        cells, timing, metrics = in_a_new_process(_run, study, 60)
        yield [*cells[:2], 1e3 * sum(timing[part]["total"] for part in CONTROL) / (metrics["rows"] + 1)]


def commands() -> Iterator[list[Any]]:
    def seconds(*arguments: str) -> float:
        began = sum(os.times()[2:4])
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return sum(os.times()[2:4]) - began

    yield ["command, with cached FMUs", "seconds"]
    for label, *arguments in [
        ("`gridhelm --help`", "-m", "gridhelm_cosim", "--help"),
        (
            "A run of one period, without a report",
            "-c",
            "import gridhelm_cosim as g; g.run('field', duration=1)",
        ),
        ("Its imports alone", "-c", "import gridhelm_cosim.simulation.running, daqp"),
        ("`gridhelm run`, with its report", "-m", "gridhelm_cosim", "run", "--out", str(FOLDER / "results")),
    ]:
        yield [label, min(seconds(*arguments) for _ in range(4))]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (growth, largest, ders, commands)}
    for name in choose(argparse.ArgumentParser(description=__doc__), tables).tables:
        rows = tables[name]()
        print_table(next(rows), rows)
