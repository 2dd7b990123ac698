"""The control components, fed the inputs that they met in a real run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from time import process_time
from typing import Any, NamedTuple
from unittest import mock

import cvxpy
import numpy as np
import osqp
import parameterised
from timing import Comparison, agree, alternate

import gridhelm_cosim
from gridhelm.control import problem
from gridhelm.fmi.loader import slave_class
from gridhelm.fmi.ports import group_names
from gridhelm.pv import concave, fitter
from gridhelm_cosim.drivers.instance import Instance
from gridhelm_cosim.export.cache import cached_fmu
from gridhelm_cosim.system import assemble

OSQP_TOLERANCE = 1e-5  # what CVXPY gives it; its own default is 1e-3


@contextmanager
def usual_tolerances() -> Iterator[None]:
    """gridhelm asks CVXPY and OSQP for many more digits than a user would, which slows them down.

    The thresholds of infeasibility stay, since at its own Clarabel calls some of the problems infeasible.
    """
    solve, setup = cvxpy.Problem.solve, osqp.OSQP.setup

    def solve_by_default(self: Any, **options: Any) -> Any:
        return solve(
            self, **{name: value for name, value in options.items() if not name.startswith("tol_gap")}
        )

    def set_up(self: Any, *matrices: Any, **options: Any) -> Any:
        return setup(self, *matrices, **options | {"eps_abs": OSQP_TOLERANCE, "eps_rel": OSQP_TOLERANCE})

    with (
        mock.patch.object(cvxpy.Problem, "solve", solve_by_default),
        mock.patch.object(osqp.OSQP, "setup", set_up),
    ):
        yield


class Call(NamedTuple):
    part: str
    inputs: dict[str, Any]
    time: float
    size: float


class Replay:
    def __init__(self, study: gridhelm_cosim.Study, components: tuple[str, ...]) -> None:
        system = assemble(study)
        self.periods = study.periods + 1
        self.parts = {part.name: part for part in system.parts if part.component in components}
        self.outputs = {
            name: [*dict.fromkeys(link.output for link in system.links if link.source == name), "status"]
            for name in self.parts
        }
        self.fmu_setpoints: Any = None
        self.calls: list[Call] = []
        inputs: dict[str, Any] = {}
        real_set, real_step = Instance.set, Instance.step

        def note_inputs(instance: Instance, values: dict[str, Any]) -> None:
            inputs[instance.name] = values
            real_set(instance, values)

        def note_step(instance: Instance, time: float, size: float) -> None:
            if instance.name in self.parts:
                self.calls.append(Call(instance.name, inputs[instance.name], time, size))
            real_step(instance, time, size)

        with mock.patch.multiple(Instance, set=note_inputs, step=note_step):
            gridhelm_cosim.run(study)

    def through_fmus(self) -> float:
        """Seconds per period for setting all inputs, stepping, and getting all outputs."""
        fmus = {
            name: Instance(cached_fmu(part.component, part.config), name, part.start)
            for name, part in self.parts.items()
        }
        began = process_time()
        for name, inputs, time, size in self.calls:
            fmu = fmus[name]
            fmu.set(inputs)
            fmu.step(time, size)
            fmu.get(self.outputs[name])
        seconds = process_time() - began
        self.fmu_setpoints = fmus["Controller"].get(["u"])["u"]
        for fmu in fmus.values():
            fmu.close()
        return seconds / self.periods

    def numerical(self, solver: str | None = None) -> float:
        """Seconds per period in the components' own code, with no FMI calls."""
        slaves, places, seconds = {}, {}, 0.0
        for name, part in self.parts.items():
            own = (
                solver
                and part.component != "Estimator"
                and (solver == "cvxpy" or part.component == "Controller")
            )
            slave = slave_class(part.component)(
                part.config | {"start": part.start | ({"solver": solver} if own else {})}
            )
            slave.exit_initialization_mode()
            slaves[name] = slave
            places[name] = group_names(
                [item for port in slave.variables.ports.values() for item, _ in port.elements()]
            )
        for name, inputs, time, size in self.calls:
            for port, value in inputs.items():
                slaves[name].variables.numbers[places[name][port]] = value
            began = process_time()
            slaves[name].advance(time, size)
            seconds += process_time() - began
        self.setpoints = slaves["Controller"].variables["u"]
        return seconds / self.periods

    def theirs(self, solver: str) -> float:
        with usual_tolerances():
            return self.numerical(solver)

    def with_parameters(self) -> float:
        with (
            mock.patch.dict(problem.SOLVERS, cvxpy=parameterised.solve_step),
            mock.patch.object(fitter, "fit_concave", parameterised.fit),
        ):
            return self.theirs("cvxpy")

    def largest_difference(self, solver: str = "cvxpy") -> float:
        """From their answers as they were timed. At tight tolerances, the two sides must agree."""
        agree(self._difference(solver), 1e-3, f"our solvers and {solver}")
        with usual_tolerances():
            return self._difference(solver)

    def _difference(self, other: str) -> float:
        """In pu, over every problem of the replay."""
        differences, ours = [], problem.SOLVERS["daqp"]
        largest_step = max(self.parts["Controller"].start["max_step"])

        def check_step(posed: problem.StepProblem) -> Any:
            step = ours(posed)
            differences.append(largest_step * np.abs(step - problem.solve(posed, other)).max())
            return step

        def check_fit(basis: Any, power: Any, solver: str) -> Any:
            fitted = concave.fit_concave(basis, power, solver)
            differences.append(np.abs(basis @ (fitted - concave.fit_concave(basis, power, "cvxpy"))).max())
            return fitted

        with (
            mock.patch.dict(problem.SOLVERS, daqp=check_step),
            mock.patch.object(fitter, "fit_concave", check_fit),
        ):
            self.numerical()
        if self.fmu_setpoints is not None:
            agree(np.abs(self.setpoints - self.fmu_setpoints).max(), 0.0, "FMUs and plain code")
        return max(differences)


def small_grid(repeats: int) -> Iterator[Comparison]:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    for name, target in ("paper", "40"), ("field", "20"):
        study = gridhelm_cosim.load_study(name, {"duration": 120})
        replay = Replay(study, ("Estimator", "PVFitter", "Controller"))
        works = replay.through_fmus, partial(replay.theirs, "cvxpy"), replay.with_parameters
        ours, rebuilt, compiled = alternate(repeats, *works)
        work = f"Whole control step, IEEE 14, `{study.method}`, through the FMUs"
        yield Comparison(work, "CVXPY, rebuilt", ours, rebuilt, target, replay.largest_difference())
        yield Comparison("the same", "CVXPY with parameters", ours, compiled, "", None)


def solvers(repeats: int) -> Iterator[Comparison]:
    replay = Replay(gridhelm_cosim.load_study("paper", {"duration": 120}), ("Controller",))
    ours, theirs = alternate(repeats, replay.numerical, partial(replay.theirs, "osqp"))
    work = "Controller with DAQP, IEEE 14, `paper`"
    yield Comparison(work, "with OSQP", ours, theirs, "2", replay.largest_difference("osqp"))


def large_grid(repeats: int, drafted: gridhelm_cosim.Study) -> Iterator[Comparison]:
    for method in "paper", "robust":
        study = gridhelm_cosim.load_study(drafted, {"duration": 60, "method": method, "grid.mode": "steady"})
        replay = Replay(study, ("Estimator", "Controller"))
        ours, fmus, theirs = alternate(
            repeats, replay.numerical, replay.through_fmus, partial(replay.theirs, "cvxpy")
        )
        size = f"{len(study.der)} DERs and {len(study.outputs)} outputs"
        work = f"Estimator and controller, IEEE 118 with {size}, `{method}`, numerical code"
        yield Comparison(work, "CVXPY, rebuilt", ours, theirs, "5", replay.largest_difference())
        yield Comparison("the same, through the FMUs", "CVXPY, rebuilt", fmus, theirs, "", None)
