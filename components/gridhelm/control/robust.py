"""The robust controller: first what can be reached, then the calmest way to reach it."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..status import BAD_INPUT, OK, TARGET_UNREACHABLE
from .controller import Controller, Readings, Situation
from .problem import StepProblem, solve

# Samples without progress before the targets count as unreachable.
STALLED_SAMPLES = 5


class RobustController(Controller):
    """Stage 1 finds the best change of the outputs: limits first, then the weighted targets.

    Stage 2 finds the step nearest to a wish (towards the dispatch, plus excitation) that makes this
    change, to within what noise and the uncertainty of S let one tell apart.
    """

    STATE = (*Controller.STATE, "stalled")

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.stalled = 0

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def clean_outputs(self, readings: Readings, outputs: Floats) -> Floats:
        noise = readings.output_noise
        return outputs - noise if noise.dot(noise) < 1e6 else outputs

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        settings, gain = self.settings, situation.gain
        gain_variance, output_std, dispatch, status = self._screened(situation.readings)
        # The variance of the outputs' response to one full step of a typical input.
        response_variance = gain_variance.sum(axis=1) / gain.shape[1]
        margin = settings.limit_margin * np.sqrt(output_std**2 + 0.25 * response_variance)

        best = solve(
            self.tracking_problem(situation, situation.error, -situation.offset, margin), settings.solver
        )
        change = gain.dot(best)
        status |= self._progress(situation, change, output_std) | self.limit_status(situation, best)

        gain_squared = (gain * gain).sum(axis=1) + 1e-30
        blur = np.sqrt(settings.caution**2 * (output_std**2 + response_variance) + 1e-6 * gain_squared)
        held = ((self.limits.weight > 0) | ~situation.usable) / blur
        soft = self.limit_rows(situation, margin, 10 / blur)
        if soft is not None:
            # Stage 1 has settled how far each limit can be kept.
            soft = soft._replace(bound=np.maximum(soft.bound, soft.matrix.dot(best)))
        wish = settings.return_rate * (dispatch - self.setpoints) / self.limits.max_step
        wish += self._excitation(gain_variance, gain_squared)
        problem = StepProblem(
            gain * held[:, None],
            change * held,
            wish,
            situation.lower,
            situation.upper,
            situation.ratings,
            soft,
        )
        return solve(problem, settings.solver), status

    def _screened(self, readings: Readings) -> tuple[Floats, Floats, Floats, int]:
        """The variance of the gain, the outputs' standard deviation, the dispatch, and the status."""
        gain_variance = (readings.sensitivity_std * self.limits.max_step) ** 2
        output_std, noise, dispatch = readings.output_std, readings.output_noise, readings.dispatch
        status = OK
        if not gain_variance.sum() + output_std.dot(output_std) + noise.dot(noise) < 1e6:
            gain_variance, output_std, status = (
                np.zeros_like(gain_variance),
                np.zeros_like(output_std),
                BAD_INPUT,
            )
        if not dispatch.dot(dispatch) < 1e18:
            dispatch, status = np.where(np.abs(dispatch) < 1e9, dispatch, self.setpoints), BAD_INPUT
        return (
            gain_variance,
            output_std,
            np.minimum(np.maximum(dispatch, self.limits.lowest), self.limits.highest),
            status,
        )

    def _excitation(self, gain_variance: Floats, gain_squared: Floats) -> Floats:
        """A random step of each input whose effect on some output is less certain than is tolerated."""
        settings = self.settings
        doubt = np.sqrt((gain_variance / gain_squared[:, None]).max(axis=0)) / settings.tolerated_uncertainty
        size = settings.excitation * np.minimum(np.maximum(doubt - 1, 0.0), 1.0)
        return np.copysign(size, self.random.random(len(size)) - 0.5)

    def _progress(self, situation: Situation, change: Floats, output_std: Floats) -> int:
        """Targets are unreachable when even the best step, time after time, leaves most of a real error."""
        weight = self.limits.weight
        error = situation.error * weight
        left = error - (change + situation.gain.dot(situation.offset)) * weight
        real = np.count_nonzero(np.abs(left) > (3 * output_std + 1e-4) * weight)
        self.stalled = self.stalled + 1 if real and left.dot(left) > 0.5 * error.dot(error) else 0
        return TARGET_UNREACHABLE if self.stalled >= STALLED_SAMPLES else OK
