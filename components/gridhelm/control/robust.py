"""The robust controller: first how the outputs should move, then the best setpoints that move them so.

docs/robust.md states both quadratic programmes. A step x is in units of the step limits, and G = S·max_step.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..layout import UNCONNECTED
from ..status import BACKED_OFF, BAD_INPUT, NO_FORECAST, NO_RESPONSE, OK, TARGET_UNREACHABLE
from .controller import Controller, Readings, Situation
from .exploration import Errors, Excitation, affordable_variance
from .loading import Loading
from .problem import Rows, StepProblem, solve
from .pv_outlook import PVOutlook
from .supervisor import Supervisor

# Samples without progress before the targets count as unreachable.
STALLED_SAMPLES = 5
# The share of each new error in the running means that tell a lasting error from a passing one.
LASTING_RATE = 0.15
# By chance, the squared mean of passing errors reaches this share of their variance.
CHANCE_MEAN = 1.0
# Until G is trusted, its variance counts up to this many times more: a weak grid lies far outside the prior.
DISTRUST = 20.0
# A limit's margin allows for the uncertain effect of a step of this size.
TYPICAL_STEP = 0.5
# Stage 2 may change an output by this share of what a full step would.
LEEWAY = 1e-3
# A curtailed array returns by at most this step, since the others must follow it.
PV_RETURN_STEP = 0.5
# A sample counts as new if this share of its readings are.
FRESH_SHARE = 0.3
# Without a reading, an output is held for this many samples, or as long as it had one if that is less.
LOST_SAMPLES = 60
# The share of the way to the dispatch that is taken in a sample, where control has stepped back.
RETREAT_RATE = 0.15
# The loop gain of the fallback integrator: stable with a delay of up to 30 periods.
INTEGRATOR_GAIN = 0.05


class Knowledge(NamedTuple):
    """What the estimator says, and the dispatch, all finite."""

    gain_variance: Floats
    output_variance: Floats
    late: Flags  # the outputs that answer too late to be controlled
    dispatch: Floats


def _certainty(situation: Situation, known: Knowledge) -> Floats:
    """From 0 to 1: how well each row of G is known, along the step that it suggests."""
    square = (situation.gain**2).sum(axis=1) + 1e-30
    return square / (square + known.gain_variance.mean(axis=1))


class RobustController(Controller):
    """Stage 1 finds the outputs' change: limits first, then the weighted targets, damped against noise.

    Stage 2 keeps that change, and spends the remaining freedom on a reference step: towards the dispatch,
    plus excitation. So neither that step nor its tuning can pull an output off its target.
    """

    STATE = (
        *Controller.STATE,
        "stalled",
        "lasting_error",
        "mean_square",
        "error_samples",
        "settled",
        "settled_for",
        "lost",
        "arrays",
        "droop",
        "excitation",
        "supervisor",
        "loading",
    )
    FILTERS_PV = True

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        inputs, outputs = self.layout.inputs, self.layout.outputs
        self.stalled = self.error_samples = 0
        self.lasting_error, self.mean_square = np.zeros((2, outputs))
        self.settled = np.zeros(outputs)  # where the outputs were last expected to settle
        self.settled_for = self.setpoints.copy()  # and with which inputs
        self.lost = np.zeros(outputs)  # samples since the last usable reading
        self.droop = np.zeros(outputs)  # the first sensitivity to active power, for the fallback integrator
        self.arrays = PVOutlook(self.layout.rating[self.layout.pv], self.setpoints[self.layout.pv])
        self.excitation = Excitation(inputs, self.random)
        self.supervisor = Supervisor(inputs, self.screen.resolution)
        self.loading = Loading(self.layout)

    def meet_other_plant(self) -> None:
        self.stalled = self.error_samples = 0
        self.supervisor = Supervisor(self.layout.inputs, self.screen.resolution)

    def upgrade(self, saved: dict[str, Any]) -> dict[str, Any]:
        return saved | {"excitation.displacement": saved["displacement"]}

    def tune(self, *arguments: Any) -> None:
        super().tune(*arguments)
        layout = self.layout
        self._aimed = self.limits.weight > 0
        self._freedom = np.ones(layout.inputs)
        self._freedom[layout.pv] = self.settings.pv_priority**-0.5
        self._firm = np.setdiff1d(np.arange(layout.ders), layout.pv)
        # The frequency, or the exchange with a utility: what all active power moves alike.
        self._balance = self._aimed & layout.prior(1.0, 1.0)[0][:, 0].astype(bool)

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    @property
    def explanation(self) -> str:
        return self.supervisor.cause if self.supervisor.authority < 1 else ""

    def clean_outputs(self, readings: Readings, outputs: Floats) -> Floats:
        noise = readings.output_noise
        if not noise @ noise < 1e6:
            noise = np.zeros_like(noise)
        # Without an estimator to say so, a repeated reading does not show the steps since it was taken.
        stale = (self.screen.repeats > 0) & (noise == 0)
        pv, inputs = self.layout.pv, self.setpoints.copy()
        measured = (np.abs(readings.pv.power) <= 2 * self.layout.rating[pv]) & (
            readings.pv.power != UNCONNECTED
        )
        inputs[pv] = np.where(measured, readings.pv.power, inputs[pv])
        moved, self.settled_for = inputs - self.settled_for, inputs
        self.settled = np.where(stale, self.settled + self.sensitivity @ moved, outputs - noise)
        return self.settled

    def pv_reserve(self, readings: Readings) -> Floats:
        return self.arrays.reserve(readings.pv.capacity_rate, readings.lag)

    def pv_start(self, power: Floats, capacity: Floats) -> Floats:
        return self.arrays.start(power, np.minimum(self.setpoints[self.layout.pv], capacity))

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        supervisor, readings, weight = self.supervisor, situation.readings, self.limits.weight
        known, status = self._screened(readings)
        std, answering = np.sqrt(known.output_variance), situation.usable & ~known.late
        measured = np.where(situation.usable, readings.outputs, 0.0)
        # Of a late output, only the reading is known.
        error = self._aimed * (situation.error + known.late * (situation.outputs - measured))
        errors = self._error_statistics(error, known)
        loading, fault = self.loading.rows(
            readings.powers, readings.available, self.connected, self.limits.max_step
        )
        situation = situation._replace(error=error * answering, usable=answering, loading=loading)
        status |= fault | self._supervise(situation, measured, std) | NO_RESPONSE * bool(known.late.any())

        released = self._released(situation, known)
        probe = self._probe(situation, known, errors)
        if supervisor.holds or supervisor.integrates or released[self._watched].all():
            return self._retreat(situation, known.dispatch, probe), status

        margin, away = self._margin(situation, known), self._away(situation, known.dispatch)
        best = self._stage_1(situation, known, errors, margin, released, away)
        status |= self._progress(situation, best, std) | self.limit_status(situation, best)
        best = self._within_radius(situation, best) if known.gain_variance.any() else best
        step = self._stage_2(situation, best, self._reference_step(situation, known, errors, away), margin)
        step = np.clip(step + probe, situation.lower, situation.upper)
        change = situation.gain @ (step + situation.offset)
        noise = np.maximum(std, supervisor.detector.noise)
        supervisor.expect(weight * situation.error, weight * change * answering, weight * noise)
        return step, status

    @property
    def _fresh_share(self) -> float:
        return float(self.screen.up_to_date.mean())

    def _supervise(self, situation: Situation, measured: Floats, std: Floats) -> int:
        supervisor, readings = self.supervisor, situation.readings
        watched, error = situation.usable & self.layout.held, self.limits.weight * situation.error
        supervisor.observe(measured, watched, std, error, self._fresh_share > FRESH_SHARE)
        if readings.lag > self.period or self.arrays.at_cloud_edge(readings.pv.capacity_rate * self.period):
            supervisor.excuse()
        if len(self._firm) and not self.droop[self._balance].all():
            self.droop = np.where(self._balance, self.sensitivity[:, self._firm].mean(axis=1), self.droop)
        return BACKED_OFF if supervisor.authority < 1 else OK

    def _released(self, situation: Situation, known: Knowledge) -> Flags:
        """The outputs that are left to the grid."""
        self.lost = (self.lost + 1) * ~(situation.usable | known.late)
        return known.late | (self.lost > np.minimum(LOST_SAMPLES, self.samples - self.lost))

    def _probe(self, situation: Situation, known: Knowledge, errors: Errors) -> Floats:
        if self._fresh_share > FRESH_SHARE:
            self.excitation.flip()
        firm_gain = situation.gain.copy()
        firm_gain[:, self.layout.pv] = 0
        return self.excitation.probing_step(known.late, firm_gain, errors)

    def _screened(self, readings: Readings) -> tuple[Knowledge, int]:
        gain_variance = (readings.sensitivity_std * self.limits.max_step) ** 2
        std, noise, dispatch, status = readings.output_std, readings.output_noise, readings.dispatch, OK
        late = std == NO_FORECAST
        output_variance = np.where(late, self.screen.resolution / 2, std) ** 2
        if not gain_variance.sum() + output_variance.sum() + noise @ noise < 1e6:
            gain_variance, output_variance = np.zeros_like(gain_variance), np.zeros_like(output_variance)
            status = BAD_INPUT
        if not dispatch @ dispatch < 1e18:
            dispatch, status = np.where(np.abs(dispatch) < 1e9, dispatch, self.setpoints), BAD_INPUT
        dispatch = np.clip(dispatch, self.limits.lowest, self.limits.highest)
        return Knowledge(gain_variance, output_variance, late & self._watched, dispatch), status

    def _error_statistics(self, error: Floats, known: Knowledge) -> Errors:
        self.error_samples += 1
        rate = max(1 / self.error_samples, LASTING_RATE)
        self.lasting_error += rate * (error - self.lasting_error)
        self.mean_square += rate * (error**2 - self.mean_square)
        variance = np.maximum(self.mean_square - self.lasting_error**2, 0.0)
        lasting = np.maximum(self.lasting_error**2 - CHANCE_MEAN * variance - known.output_variance, 0.0)
        lasting_cost = float(self.limits.weight**2 @ (lasting * ~known.late))
        return Errors(self.mean_square, variance, known.output_variance, lasting_cost, self.error_samples)

    def _room(self, situation: Situation) -> Floats:
        """Each output's distance from its nearest limit."""
        return np.minimum(
            self.limits.output_max - situation.outputs, situation.outputs - self.limits.output_min
        )

    def _margin(self, situation: Situation, known: Knowledge) -> Floats:
        """The margin to the limits. It is built up gradually, since a limit outweighs every target."""
        variance = known.output_variance + TYPICAL_STEP**2 * known.gain_variance.mean(axis=1)
        one_step = TYPICAL_STEP * np.linalg.norm(situation.gain, axis=1) * _certainty(situation, known)
        return np.minimum(
            self.settings.limit_margin * np.sqrt(variance), np.maximum(self._room(situation), 0.0) + one_step
        )

    def _away(self, situation: Situation, dispatch: Floats) -> Floats:
        """How many steps the setpoints are from the dispatch, or from what the arrays can give of it."""
        pv, possible = self.layout.pv, dispatch.copy()
        possible[pv] = np.minimum(dispatch[pv], np.maximum(situation.pv_capacity, self.limits.lowest[pv]))
        return (self.setpoints - possible) / self.limits.max_step

    def _stage_1(
        self,
        situation: Situation,
        known: Knowledge,
        errors: Errors,
        margin: Floats,
        released: Flags,
        away: Floats,
    ) -> Floats:
        """Minimise ‖W·(d − G·x)‖² + Σj λj·xj², where d is the change asked of the outputs."""
        settings, G, W = self.settings, situation.gain, self.limits.weight
        # An error counts only as far as one step can reach, so an impossible target cannot drag the others.
        reach = np.sqrt(G**2 + known.gain_variance).sum(axis=1)
        d = np.clip(self.supervisor.gain * settings.loop_gain * situation.error, -reach, reach)
        # An output whose sensitivities are barely known would ask for huge steps, perhaps the wrong way.
        d *= _certainty(situation, known)
        # Without a reading, the setpoints' effect on an output is kept, or else slowly undone.
        d = np.where(situation.usable, d, G @ situation.offset - RETREAT_RATE * released * (G @ away))

        # A full step must gain more than the noise. A lasting error is no noise, and lifts the damping.
        noise = min((W**2 * known.output_variance)[self._aimed].tolist(), default=0.0)
        lasting = (self.lasting_error**2 / (known.output_variance + 1e-18)).max()
        damping = settings.caution**2 * noise / (1 + lasting)
        caution = self._caution(situation, known, errors)
        problem = self.tracking_problem(situation, d, -situation.offset, margin, damping + caution.mean())
        base = self.step_weight(situation) + damping
        unit = np.sqrt((base + caution.mean()) / (base + caution))
        return solve(problem.in_units_of(unit), settings.solver) * unit

    def _caution(self, situation: Situation, known: Knowledge, errors: Errors) -> Floats:
        """The expected cost of not knowing G, for a full step of each input, as in cautious control.

        It is worth paying to remove a lasting error, and where moving soon teaches G.
        """
        squared_weight = self.limits.weight**2
        passing = 1 - errors.lasting_cost / (squared_weight @ errors.mean_square + 1e-30)
        difficulty = 1 - self.supervisor.ease
        risk = difficulty * (1 + DISTRUST * difficulty**2 * (1 - self.supervisor.trust))
        return risk * passing * (squared_weight * situation.usable) @ known.gain_variance

    def _within_radius(self, situation: Situation, step: Floats) -> Floats:
        """Shorten what the step adds to that which the limits and the clouds force."""
        forced = np.clip(-situation.offset, situation.lower, situation.upper)
        length = float(np.linalg.norm(step - forced))
        radius = self.supervisor.radius
        return step if length <= radius else forced + (step - forced) * (radius / length)

    def _reference_step(self, situation: Situation, known: Knowledge, errors: Errors, away: Floats) -> Floats:
        settings, pv = self.settings, self.layout.pv
        # Whatever is wrong in G turns this step into an error, which only a new sample can correct.
        home = -settings.return_rate * away * self._fresh_share
        recovery = min(settings.return_rate * settings.pv_priority, 1.0)
        home[pv] = np.where(away[pv] < 0, np.minimum(-recovery * away[pv], PV_RETURN_STEP), home[pv])
        # Only inputs whose effect on some output is less certain than is tolerated are excited.
        square = (situation.gain**2).sum(axis=1, keepdims=True) + 1e-30
        uncertainty = np.sqrt((known.gain_variance / square)[self._watched].max(axis=0, initial=0.0))
        wanted = settings.excitation * np.clip(uncertainty / settings.tolerated_uncertainty - 1, 0.0, 1.0)
        supervisor = self.supervisor
        # Excitation that goes wrong looks like noise, and must not earn itself a larger budget.
        noise = np.minimum(errors.noise_variance, supervisor.detector.noise**2)
        budget = affordable_variance(
            errors._replace(noise_variance=noise), self.limits.weight, self._room(situation), supervisor.ease
        )
        radius = supervisor.trust * supervisor.radius
        return home + self.excitation.learning_step(wanted, known.gain_variance, budget, radius)

    def _stage_2(self, situation: Situation, best: Floats, reference: Floats, margin: Floats) -> Floats:
        """Minimise Σj πj·(xj − reference j)², with G·x as in stage 1."""
        G = situation.gain
        firmness = ((G**2).sum(axis=1) + 1e-30) ** -0.5 / LEEWAY
        held = G * ((self._aimed | ~situation.usable) * firmness)[:, None]
        soft = self.limit_rows(situation, margin, firmness)
        if soft is not None:
            # Stage 1 has settled how far each limit can be kept.
            soft = Rows(soft.matrix, np.maximum(soft.bound, soft.matrix @ best))
        bounds = situation.lower, situation.upper, situation.ratings
        problem = StepProblem(held, held @ best, reference, *bounds, soft).in_units_of(self._freedom)
        return solve(problem, self.settings.solver) * self._freedom

    def _retreat(self, situation: Situation, dispatch: Floats, probe: Floats) -> Floats:
        """Go back to the dispatch. The fallback integrator, if it may act, keeps the firm DERs' power."""
        max_step, pv, firm = self.limits.max_step, self.layout.pv, self._firm
        way = (dispatch - self.setpoints) / max_step
        # All at the same pace, since only the straight way lies between two points that the grid has borne.
        step = way * min(RETREAT_RATE, 1 / (np.abs(way).max() + 1e-30)) + probe
        balance = self._balance & situation.usable & (self.droop != 0)
        if self.supervisor.integrates and balance.any():
            power = INTEGRATOR_GAIN * (situation.error[balance] / self.droop[balance]).mean()
            step[firm] += (power - step[firm] @ max_step[firm]) / max_step[firm].sum()
        # As without control, an array is asked for its dispatch, and gives what it can.
        upper = situation.upper.copy()
        asked = np.minimum(way[pv], 1.0)
        upper[pv] = np.where(situation.readings.available[pv], np.maximum(upper[pv], asked), upper[pv])
        return np.clip(step, situation.lower, upper)

    def _progress(self, situation: Situation, step: Floats, std: Floats) -> int:
        """Targets are unreachable when even the best step, time after time, leaves nearly all of an error."""
        error = situation.error
        left = (error - situation.gain @ (step + situation.offset)) * (error != 0)
        stuck = (left**2 > np.maximum((3 * std) ** 2 + 1e-8, 0.9 * error**2)).any()
        self.stalled = self.stalled + 1 if stuck and self.supervisor.gain == 1 else 0
        return TARGET_UNREACHABLE if self.stalled >= STALLED_SAMPLES else OK
