"""Print the CPU seconds of some work, with the gridhelm on PYTHONPATH. speed.py runs this for two commits.

python benchmarks/whole.py WORK STUDY
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections.abc import Callable
from time import process_time

from control_steps import Replay

import gridhelm_cosim
from gridhelm_cosim.drivers.instance import Instance
from gridhelm_cosim.export.cache import cached_fmu
from gridhelm_cosim.export.secondary_control import secondary_control_part
from gridhelm_cosim.system import control_parts


def secondary_control(name: str) -> float:
    """For a period, with the measurements that the separate FMUs met in a run."""
    study = gridhelm_cosim.load_study(name, {"duration": 120})
    replay = Replay(study, ("PVFitter", "Controller"))
    ticks: dict[float, dict[str, object]] = {}
    fitters = [part for part in replay.parts if part != "Controller"]
    for part, inputs, time, _ in replay.calls:
        if part == "Controller":
            ticks[time] |= {port: inputs[port] for port in ("y", "y_ref")}
        else:
            entry = f"[{fitters.index(part) + 1}]"
            ticks.setdefault(time, {}).update(
                {port + entry: inputs[port] for port in ("pv_voltage", "pv_power")}
            )
    part = secondary_control_part(study, control_parts(study))
    fmu = Instance(cached_fmu(part.component, part.config), part.name, part.start)
    began = process_time()
    for time, inputs in ticks.items():
        fmu.set(inputs)
        fmu.step(time, study.period / study.fitter.samples)
        fmu.get(["u", "pv_voltage_set", "status"])
    return (process_time() - began) / study.periods


def separate_fmus(name: str) -> float:
    """For a period."""
    study = gridhelm_cosim.load_study(name, {"duration": 60, "grid.mode": "steady"})
    return Replay(study, ("Estimator", "Controller")).through_fmus()


def run(name: str) -> float:
    gridhelm_cosim.run(name, duration=2)
    began = process_time()
    gridhelm_cosim.run(name)
    return process_time() - began


def sweep(name: str) -> float:
    """With its worker's start."""
    gridhelm_cosim.run(name, duration=2)
    began = sum(os.times()[:4])
    gridhelm_cosim.sweep(name, seeds=2, changes={"duration": 200}, jobs=1)
    return sum(os.times()[:4]) - began


WORKS: dict[str, Callable[[str], float]] = {
    work.__name__: work for work in (secondary_control, separate_fmus, run, sweep)
}

if __name__ == "__main__":
    print(WORKS[sys.argv[1]](sys.argv[2]))
