"""The paper's controllers: Algorithms 1 and 2, and the added noise that it argues against.

See Zholbaryssov and Domínguez-García, arXiv 2102.01797.
"""

from typing import Any

import numpy as np

from ..arrays import Floats
from .controller import ControlLaw, Situation
from .problem import solve


class SweepingController(ControlLaw):
    """Starts with a sweep of the arrays' voltages, for the window fitter."""

    def drive_arrays(self) -> None:
        if self.samples < self.settings.sweep_samples:
            self.tracker.sweep(self.samples)
        else:
            super().drive_arrays()


class DitherController(SweepingController):
    """Δu = φ* + n, with uniform noise n at every step."""

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        step, status = super().decide(situation)
        noise = self.settings.dither * self.random.uniform(-1, 1, len(step))
        return np.clip(step + noise, situation.lower, situation.upper), status


class PaperController(SweepingController):
    """Algorithm 2, which is Algorithm 1 when there is no PV. It solves for x = φ + αν directly."""

    STATE = (*ControlLaw.STATE, "steps", "errors", "pv_floors", "pv_ceilings")

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        layout, length = self.layout, self.settings.excitation_window
        self.steps = ExcitationWindow(layout.inputs, length)
        self.errors = ExcitationWindow(layout.outputs, length)
        self.pv_floors = ExcitationWindow(len(layout.pv), length)
        self.pv_ceilings = ExcitationWindow(len(layout.pv), length)

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        settings = self.settings
        error = self.excite_target(situation.error)
        lower, upper = self.excite_pv_limits(situation)
        # The step limits less η1 and η2.
        below, above = 1 - settings.bound_excitation * self.random.random((2, len(lower)))
        nudge = self.null_step(situation.gain, np.minimum(below, above))
        problem = self.tracking_problem(situation, error, nudge - situation.offset)._replace(
            lower=np.minimum(np.maximum(nudge - below, lower), upper),
            upper=np.maximum(np.minimum(nudge + above, upper), lower),
        )
        step = solve(problem, settings.solver)
        self.steps.add(step + situation.offset)
        return step, self.limit_status(situation, step)

    def excite_target(self, error: Floats) -> Floats:
        """Δy* + w, with one draw for each output: a single draw would excite no new direction."""
        self.errors.add(error)
        if self.errors.is_exciting(self.settings.target_threshold):
            return error
        return error * (1 - self.settings.target_excitation * self.random.random(len(error)))

    def excite_pv_limits(self, situation: Situation) -> tuple[Floats, Floats]:
        """The bounds on x, with ζ taken off the arrays' incremental capacities where those are too steady."""
        pv, settings = self.layout.pv, self.settings
        lower, upper, step_size = situation.lower, situation.upper, self.limits.max_step[pv]
        floor, ceiling = (
            -situation.pv_power / step_size,
            (situation.pv_capacity - situation.pv_power) / step_size,
        )
        self.pv_floors.add(floor)
        self.pv_ceilings.add(ceiling)
        if not self.pv_ceilings.is_exciting(settings.input_threshold):
            ceiling -= (
                settings.pv_excitation * self.random.random(len(pv)) * np.abs(ceiling) + situation.offset[pv]
            )
            upper = upper.copy()
            upper[pv] = np.maximum(np.minimum(upper[pv], ceiling), lower[pv])
        if not self.pv_floors.is_exciting(settings.input_threshold):
            floor += (
                settings.pv_excitation * self.random.random(len(pv)) * np.abs(floor) - situation.offset[pv]
            )
            lower = lower.copy()
            # Forcing a step up could break a rating; standing still never does.
            lower[pv] = np.minimum(np.maximum(lower[pv], np.minimum(floor, 0.0)), upper[pv])
        return lower, upper

    def null_step(self, gain: Floats, room: Floats) -> Floats:
        """αν, or zeros while the steps are exciting anyway. α shrinks until x = 0 stays feasible."""
        if self.steps.is_exciting(self.settings.input_threshold):
            return np.zeros(len(room))
        nudge = self.settings.null_step * self.random.random() * null_direction(gain, self.random)
        return nudge / max(1.0, float((np.abs(nudge) / room).max()))


class ExcitationWindow:
    """The last samples of a sequence. There are always more than it has dimensions, or no test could pass."""

    STATE = ("samples", "count")

    def __init__(self, dimensions: int, length: int) -> None:
        self.samples = np.zeros((max(length, 2 * dimensions + 1), dimensions))
        self.count = 0
        self._identity = np.eye(dimensions)

    def add(self, sample: Floats) -> None:
        self.samples[self.count % len(self.samples)] = sample
        self.count += 1

    def is_exciting(self, threshold: float) -> bool:
        """Whether Σ x·xᵀ > threshold·I."""
        try:
            np.linalg.cholesky(self.samples.T.dot(self.samples) - threshold * self._identity)
        except np.linalg.LinAlgError:
            return False
        return True


def null_direction(matrix: Floats, random: np.random.Generator) -> Floats:
    """A random unit vector ν with matrix·ν = 0, or zeros if there is none."""
    direction = random.standard_normal(matrix.shape[1])
    gram = matrix.dot(matrix.T)
    # The ridge lets rows be dependent, as those of the starting estimate are.
    gram += (1e-14 * gram.trace() + 1e-100) * np.eye(len(gram))
    direction -= np.linalg.solve(gram, matrix.dot(direction)).dot(matrix)
    length = direction.dot(direction) ** 0.5
    return direction / length if length > 1e-3 else np.zeros_like(direction)
