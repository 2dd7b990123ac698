"""Print the speed table of docs/speed.md. Needs the extra `benchmark`. Times are CPU times.

python benchmarks/speed.py [--repeats N] [control] [solvers] [large] [steady] [dynamics] [mosaik] [release]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import control_steps
import grid_steps
from loop import ROOT, checkout
from tables import choose
from timing import HEADER, Comparison

import gridhelm_cosim
from control import RELEASE


def drafted(case: str, **options: int) -> gridhelm_cosim.Study:
    with tempfile.TemporaryDirectory() as folder:
        return gridhelm_cosim.init(case, Path(folder, "study.toml"), **options).study


def whole_run(repeats: int) -> Iterator[Comparison]:
    timings = [gridhelm_cosim.run("field").timing for _ in range(repeats)]
    runs = [timing.pop("run") for timing in timings]
    steps = [sum(times["total"] for times in timing.values()) for timing in timings]
    yield Comparison(
        "The components' own steps in `field`", "the whole mosaik run", steps, runs, "at most 2", None
    )


def python_on(source: Path, *arguments: str | Path) -> str:
    """What Python prints, with the gridhelm of this checkout."""
    path = os.pathsep.join(str(source / part) for part in ("components", "scenarios"))
    return subprocess.check_output(
        [sys.executable, *arguments], env=os.environ | {"PYTHONPATH": path}, text=True
    )


def against_release(repeats: int) -> Iterator[Comparison]:
    def seconds(source: Path, *work: str | Path) -> float:
        return float(python_on(source, Path(__file__).with_name("whole.py"), *work))

    large = ROOT / "build" / "case118-40.toml"
    options = "--voltages", "27", "--flows", "12", "--force", "--out", large
    python_on(checkout(RELEASE), "-m", "gridhelm_cosim", "init", "case118", *options)
    for label, target, *work in [
        ("A period of SecondaryControl.fmu, IEEE 14", "1.67", "secondary_control", "field"),
        ("Estimator and controller, IEEE 118, `robust`, through the FMUs", "2", "separate_fmus", large),
        ("A run of `field`", "2", "run", "field"),
        ("A sweep of `field`: 2 runs of 200 s", "2", "sweep", "field"),
    ]:
        # Each process warms itself up.
        turns = [[seconds(source, *work) for source in (ROOT, checkout(RELEASE))] for _ in range(repeats)]
        ours, theirs = map(list, zip(*turns, strict=True))
        yield Comparison(label, f"commit {RELEASE}", ours, theirs, target, None)


ROWS: dict[str, Callable[[int], Iterable[Comparison]]] = {
    "control": control_steps.small_grid,
    "solvers": control_steps.solvers,
    "large": lambda repeats: control_steps.large_grid(repeats, drafted("case118", voltages=27, flows=12)),
    "steady": lambda repeats: (grid_steps.steady(repeats, drafted(f"case{size}")) for size in (14, 118, 300)),
    "dynamics": grid_steps.dynamics,
    "mosaik": whole_run,
    "release": against_release,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = choose(parser, ROWS)
    print(HEADER)
    for name in arguments.tables:
        for comparison in ROWS[name](arguments.repeats):
            print(comparison.row(), flush=True)
