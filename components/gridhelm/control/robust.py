"""The robust controller: first how the outputs should move, then the best setpoints that move them so."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..status import BAD_INPUT, OK, TARGET_UNREACHABLE
from .controller import Controller, Readings, Situation
from .problem import Rows, StepProblem, solve

# Samples without progress before the targets count as unreachable.
STALLED_SAMPLES = 5
# The share of each new error in the running mean that tells a lasting error from noise.
LASTING_RATE = 0.1
# Stage 2 may change an output by this share of what a full step would.
LEEWAY = 1e-3
# An output's error is halved when its gain is √this times the uncertainty of one of its sensitivities.
DOUBT_WEIGHT = 4.0


class RobustController(Controller):
    """Stage 1 finds the outputs' change: limits first, then the weighted targets, damped against noise.

    Stage 2 keeps that change, and spends the remaining freedom on a wish: towards the dispatch, plus
    excitation. So neither the wish nor its tuning can pull an output off its target.
    """

    STATE = (*Controller.STATE, "stalled", "lasting_error", "displacement")

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.stalled = 0
        self.displacement = np.zeros(self.layout.inputs)
        self.lasting_error = np.zeros(self.layout.outputs)

    def tune(self, *arguments: Any) -> None:
        super().tune(*arguments)
        settings, pv = self.settings, self.layout.pv
        self._aimed = self.limits.weight > 0
        self._freedom = np.ones(self.layout.inputs)
        self._freedom[pv] = settings.pv_priority**-0.5
        self._return_rate = settings.return_rate / self.limits.max_step

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def clean_outputs(self, readings: Readings, outputs: Floats) -> Floats:
        noise = readings.output_noise
        return outputs - noise if noise.dot(noise) < 1e6 else outputs

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        settings, gain = self.settings, situation.gain
        gain_variance, output_variance, dispatch, status = self._screened(situation.readings)
        # The variance of each output's response to a full step of a typical input.
        doubt, gain_squared = gain_variance.sum(axis=1) / gain.shape[1], (gain * gain).sum(axis=1) + 1e-30
        margin = settings.limit_margin * np.sqrt(output_variance + 0.25 * doubt)

        # An error counts only as far as one step can reach, so an impossible target cannot drag the others.
        reach = np.abs(gain).sum(axis=1)
        error = np.minimum(np.maximum(settings.loop_gain * situation.error, -reach), reach)
        # An output whose sensitivities are barely known would ask for huge steps, perhaps the wrong way.
        error *= gain_squared / (gain_squared + DOUBT_WEIGHT * doubt)
        damping = self._damping(situation.error, output_variance)
        best = solve(
            self.tracking_problem(situation, error, -situation.offset, margin, damping), settings.solver
        )
        change = gain.dot(best)
        status |= self._progress(situation, change, output_variance) | self.limit_status(situation, best)

        wish = self._return_rate * (dispatch - self.setpoints) + self._excitation(gain_variance, gain_squared)
        firmness = gain_squared**-0.5 / LEEWAY
        held = (self._aimed | ~situation.usable) * firmness
        soft = self.limit_rows(situation, margin, firmness)
        if soft is not None:
            # Stage 1 has settled how far each limit can be kept.
            soft = Rows(soft.matrix, np.maximum(soft.bound, soft.matrix.dot(best)))
        bounds = situation.lower, situation.upper, situation.ratings
        problem = StepProblem(gain * held[:, None], change * held, wish, *bounds, soft).in_units_of(
            self._freedom
        )
        step = solve(problem, settings.solver) * self._freedom
        return np.minimum(np.maximum(step, situation.lower), situation.upper), status

    def _screened(self, readings: Readings) -> tuple[Floats, Floats, Floats, int]:
        """The variances of the gain and of the next outputs, the dispatch, and the status."""
        gain_variance = (readings.sensitivity_std * self.limits.max_step) ** 2
        output_variance, noise, dispatch = readings.output_std**2, readings.output_noise, readings.dispatch
        status = OK
        if not gain_variance.sum() + output_variance.sum() + noise.dot(noise) < 1e6:
            gain_variance, output_variance = np.zeros_like(gain_variance), np.zeros_like(output_variance)
            status = BAD_INPUT
        if not dispatch.dot(dispatch) < 1e18:
            dispatch, status = np.where(np.abs(dispatch) < 1e9, dispatch, self.setpoints), BAD_INPUT
        dispatch = np.minimum(np.maximum(dispatch, self.limits.lowest), self.limits.highest)
        return gain_variance, output_variance, dispatch, status

    def _damping(self, error: Floats, output_variance: Floats) -> float:
        """A full step must gain more than the noise. A lasting error is no noise, and lifts the damping."""
        self.lasting_error += LASTING_RATE * (error * self._aimed - self.lasting_error)
        noise = (self.limits.weight**2 * output_variance)[self._aimed].tolist()
        lasting = max((self.lasting_error**2 / (output_variance + 1e-18)).tolist())
        return self.settings.caution**2 * min(noise, default=0.0) / (1 + lasting)

    def _excitation(self, gain_variance: Floats, gain_squared: Floats) -> Floats:
        """A random step of each input whose effect on some output is less certain than is tolerated.

        Each step takes the last one back, so excitation is no random walk.
        """
        settings = self.settings
        doubt = np.sqrt((gain_variance / gain_squared[:, None]).max(axis=0)) / settings.tolerated_uncertainty
        size = np.minimum(np.maximum(doubt - 1, 0.0), 1.0) * (settings.excitation * self._freedom)
        before, self.displacement = self.displacement, np.copysign(size, self.random.random(len(size)) - 0.5)
        return self.displacement - before

    def _progress(self, situation: Situation, change: Floats, output_variance: Floats) -> int:
        """Targets are unreachable when even the best step, time after time, leaves nearly all of an error."""
        error = situation.error * self._aimed
        left = error - (change + situation.gain.dot(situation.offset)) * self._aimed
        stuck = np.count_nonzero(left**2 > np.maximum(9 * output_variance + 1e-8, 0.9 * error**2))
        self.stalled = self.stalled + 1 if stuck else 0
        return TARGET_UNREACHABLE if self.stalled >= STALLED_SAMPLES else OK
