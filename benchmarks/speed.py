"""Print the speed table of docs/speed.md. Needs the extra `benchmark`, and an idle machine.

python benchmarks/speed.py [--repeats N] [control] [solvers] [large] [steady] [dynamics] [mosaik]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import control_steps
import grid_steps
from tables import choose
from timing import HEADER, Comparison

import gridhelm_cosim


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


ROWS: dict[str, Callable[[int], Iterable[Comparison]]] = {
    "control": control_steps.small_grid,
    "solvers": control_steps.solvers,
    "large": lambda repeats: control_steps.large_grid(repeats, drafted("case118", voltages=27, flows=12)),
    "steady": lambda repeats: (grid_steps.steady(repeats, drafted(f"case{size}")) for size in (14, 118, 300)),
    "dynamics": grid_steps.dynamics,
    "mosaik": whole_run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = choose(parser, ROWS)
    print(HEADER)
    for name in arguments.tables:
        for comparison in ROWS[name](arguments.repeats):
            print(comparison.row(), flush=True)
