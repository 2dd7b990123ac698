"""The robust controller: first how the outputs should move, then the cheapest setpoints that move them so.

docs/robust.md states both quadratic programmes. A step x is in units of the step limits, and G = S·max_step.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..layout import UNCONNECTED
from ..status import BACKED_OFF, BAD_INPUT, NO_FORECAST, NO_RESPONSE, NOT_FOLLOWING, OK, TARGET_UNREACHABLE
from .caution import Caution
from .controller import ControlLaw, Readings, Situation
from .effort import Effort
from .excitation import Excitation, budget
from .guards import Lean, fleet_bounds, leash_bounds
from .knowledge import Errors, Knowledge
from .loading import APPROACH, Loading
from .policy import Policy, Standing
from .problem import Rows, StepProblem, solve
from .pv_outlook import PVOutlook
from .supervisor import Supervisor

# A DER does not follow once that has been so for the first number of samples. A target is out of reach after
# the second, which is longer because an output whose row of S is still being learned stalls for a while too.
STRAINED_SAMPLES, STALLED_SAMPLES = 5, 10
# The share of each new error in the running means that tell a lasting error from a passing one.
LASTING_RATE = 0.15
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


class RobustController(ControlLaw):
    """Stage 1 finds the outputs' change: limits first, then the weighted targets, as far as G is known.

    Stage 2 makes that change with the setpoints that are nearest to the operator's policy, plus excitation.
    So neither the policy nor the excitation can pull an output off a target that is worth its effort.
    """

    STATE = (
        *ControlLaw.STATE,
        "stalls",
        "strains",
        "lasting_error",
        "mean_square",
        "error_samples",
        "settled",
        "settled_for",
        "lost",
        "arrays",
        "excitation",
        "supervisor",
        "loading",
        "lean",
    )
    FILTERS_PV = True

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        layout = self.layout
        self.error_samples = 0
        self.stalls = np.zeros(layout.outputs)  # samples in a row in which a step left the error
        self.strains = np.zeros(layout.ders)  # and in which a setpoint was at the end of its leash
        self.lasting_error, self.mean_square = np.zeros((2, layout.outputs))
        self.settled = np.zeros(layout.outputs)  # where the outputs were last expected to settle
        self.settled_for = self.setpoints.copy()  # and with which inputs
        self.lost = np.zeros(layout.outputs)  # samples since the last usable reading
        self.arrays = PVOutlook(layout.rating[layout.pv], self.setpoints[layout.pv])
        self.excitation = Excitation(layout.twin_inputs, self.random)
        self.supervisor = Supervisor(self.screen.resolution)
        self.loading, self.lean = Loading(layout), Lean(layout)

    def meet_other_plant(self) -> None:
        self.error_samples, self.supervisor = 0, Supervisor(self.screen.resolution)

    def upgrade(self, saved: dict[str, Any]) -> dict[str, Any]:
        if saved["format"] == 1:
            saved["excitation.displacement"] = saved["displacement"]
        if saved["format"] <= 2 and saved["stalled"]:
            # One count stood for all outputs, and raised the flag at 5. It stays as near to the flag.
            saved["stalls"] = np.full(len(saved["expected"]), saved["stalled"] - 5.0 + STALLED_SAMPLES)
        return saved

    def tune(self, *arguments: Any) -> None:
        super().tune(*arguments)
        self._aimed = self.limits.weight > 0
        self.policy = Policy(self.layout, self.limits)
        self.effort = Effort(self.layout, self.limits, self.settings.pv_priority)
        self.caution = Caution(self.layout, self.limits, self.effort.unit, self.settings.caution)

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def trouble(self) -> dict[int, Any]:
        return super().trouble() | self._held_back() | {BACKED_OFF: self.supervisor.cause}

    def update(self, readings: Readings) -> int:
        pooled = self.layout.pooled
        return super().update(
            replace(
                readings,
                sensitivity=pooled(readings.sensitivity),
                sensitivity_std=pooled(readings.sensitivity_std),
            )
        )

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
        supervisor, readings, W = self.supervisor, situation.readings, self.limits.weight
        known, status = self._screened(readings)
        std, answering = np.sqrt(known.output_variance), situation.usable & ~known.late
        measured = np.where(situation.usable, readings.outputs, 0.0)
        # Of a late output, only the reading is known.
        error = self._aimed * (situation.error + known.late * (situation.outputs - measured))
        errors = self._learn_errors(error, known)
        released = self._released(situation.usable, known.late)
        loading, fault = self.loading.rows(
            readings.powers, readings.available, self.connected, self.limits.max_step
        )
        leash = self._leash(readings)
        situation = _within(
            situation._replace(error=error * answering, usable=answering, loading=loading), leash
        )

        standing = self.policy.standing(situation, self.setpoints, known.dispatch)
        self.lean.observe(situation.outputs, answering, self.expected, standing.away)

        fresh = self.screen.up_to_date.mean()
        is_new = fresh > FRESH_SHARE
        supervisor.observe(measured, answering & self.layout.held, std, W * situation.error, is_new)
        status |= fault | (BACKED_OFF if supervisor.authority < 1 else OK)
        status |= NO_RESPONSE if known.late.any() else OK
        if is_new:
            self.excitation.flip()
        probe = self._probe(situation, known, errors)
        if supervisor.holds or released[self._watched].all():
            return self._retreat(situation, known.dispatch, probe), status

        step, verdict = self._two_stages(situation, known, errors, standing, released, fresh)
        change = situation.gain @ (step + situation.offset)
        self._count_stalls(situation.error, change, std)
        self._count_strains(step, leash)
        status |= verdict | sum(flag for flag, which in self._held_back().items() if which.any())
        supervisor.expect(situation.error, change * answering, W)
        return np.clip(step + probe, situation.lower, situation.upper), status

    def _two_stages(
        self,
        situation: Situation,
        known: Knowledge,
        errors: Errors,
        standing: Standing,
        released: Flags,
        fresh: float,
    ) -> tuple[Floats, int]:
        max_step = self.limits.max_step
        per_pu = (self.limits.highest > self.limits.lowest) / max_step
        S, S_variance = situation.gain * per_pu, known.gain_variance * per_pu**2
        price = self.settings.effort_price
        given_up = self.effort.given_up(situation.error, standing.departure, S, S_variance, price)
        situation = self._guarded(situation._replace(error=situation.error - given_up), S, standing.away)

        # A step goes a share of the way to a limit's margin, from either side.
        room = self._room(situation)
        margin = APPROACH * self.settings.limit_margin * np.sqrt(self._noise(known)) + (1 - APPROACH) * room
        # Without a reading, the setpoints' effect on an output is kept, or else slowly undone.
        blind = situation.gain @ situation.offset - RETREAT_RATE * released * (S @ standing.away)
        best = self._stage_1(situation, known, errors, margin, blind, fresh * standing.departure / max_step)
        excitation = self._learning_step(situation, known, errors, room)
        reference = self._reference(situation, standing, best, excitation, fresh)
        step = self._stage_2(situation, best, reference, margin)
        return step, self.limit_status(situation._replace(lean=None), best)

    def _guarded(self, situation: Situation, S: Floats, away: Floats) -> Situation:
        layout, limits = self.layout, self.limits
        if not layout.connected:
            situation = situation._replace(lean=self.lean.rows(S, away, limits.max_step))
        if layout.is_power.all():
            return situation
        inside = (self.setpoints > limits.lowest) & (self.setpoints < limits.highest)
        free = inside & np.tile(situation.readings.available, 2)
        return _within(situation, fleet_bounds(layout, away, free) / limits.max_step)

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

    def _learn_errors(self, error: Floats, known: Knowledge) -> Errors:
        self.error_samples += 1
        rate = max(1 / self.error_samples, LASTING_RATE)
        self.lasting_error += rate * (error - self.lasting_error)
        self.mean_square += rate * (error**2 - self.mean_square)
        variance = np.maximum(self.mean_square - self.lasting_error**2, 0.0)
        lasting = np.maximum(self.lasting_error**2 - variance - known.output_variance, 0.0)
        cost = float(self.limits.weight**2 @ (lasting * ~known.late))
        return Errors(self.error_samples, self.lasting_error, self.mean_square, variance, cost)

    def _released(self, usable: Flags, late: Flags) -> Flags:
        """The outputs that are left to the grid."""
        self.lost = (self.lost + 1) * ~(usable | late)
        return late | (self.lost > np.minimum(LOST_SAMPLES, self.samples - self.lost))

    def _leash(self, readings: Readings) -> Floats:
        """The lowest and the highest step that keep each setpoint near what its DER does."""
        if readings.leash is None or readings.reached is None or not readings.leash.any():
            return np.array([[-np.inf], [np.inf]])
        return (
            leash_bounds(self.layout, self.setpoints, readings.reached, readings.leash) / self.limits.max_step
        )

    def _probe(self, situation: Situation, known: Knowledge, errors: Errors) -> Floats:
        # Spares a healthy sample the copy of G.
        if not (known.late.any() or self.excitation.probe.any()):
            return self.excitation.probe
        firm_gain = situation.gain.copy()
        firm_gain[:, self.layout.pv] = 0
        return self.excitation.probing_step(known.late, firm_gain, known.output_variance, errors.variance)

    def _noise(self, known: Knowledge) -> Floats:
        """Its variance. Moves that go wrong look like noise, and must not call for still larger ones."""
        return np.minimum(known.output_variance, self.supervisor.detector.noise**2)

    def _room(self, situation: Situation) -> Floats:
        """Each output's distance from its nearest limit."""
        room = np.minimum(
            self.limits.output_max - situation.outputs, situation.outputs - self.limits.output_min
        )
        return np.maximum(room, 0.0)

    def _stage_1(
        self,
        situation: Situation,
        known: Knowledge,
        errors: Errors,
        margin: Floats,
        blind: Floats,
        departure: Floats,
    ) -> Floats:
        """Minimise ‖W·(d − G·x)‖² + Σj λj·(xj − cj)², where d is the change asked of the outputs."""
        settings, G, W = self.settings, situation.gain * self.effort.serves, self.limits.weight
        # An error counts only as far as one step can reach, so an impossible target cannot drag the others.
        # The authority comes after that, or it would not shrink the full steps of a large swing.
        reach = self.caution.reach(situation, known, errors)
        d = self.supervisor.authority * np.clip(settings.loop_gain * situation.error, -reach, reach)
        d = np.where(situation.usable, d, blind) - situation.gain @ situation.offset

        weight, homing = self.caution.cost(situation, known, errors, d, self.step_weight(situation))
        centre = -situation.offset - homing * departure
        scale = weight.mean() ** -0.5
        unit, limits = weight**-0.5 / scale, self.limit_rows(situation, margin, scale * self._limit_weight)
        bounds = situation.lower, situation.upper, situation.ratings, limits
        problem = StepProblem(scale * W[:, None] * G, scale * W * d, centre, *bounds)
        return solve(problem.in_units_of(unit), settings.solver) * unit

    def _reference(
        self, situation: Situation, standing: Standing, best: Floats, excitation: Floats, fresh: float
    ) -> Floats:
        """The step that stage 2 would like: towards the policy, and with as much balance as `best`."""
        settings, pv, max_step = self.settings, self.layout.pv, self.limits.max_step
        departure, sharing = standing.departure / max_step, standing.sharing / max_step
        # Whatever is wrong in G turns the way home into an error, which only a new sample can correct.
        step = -settings.return_rate * fresh * departure
        recovery = min(settings.return_rate * settings.pv_priority, 1.0)
        step[pv] = np.where(
            departure[pv] < 0, np.minimum(-recovery * departure[pv], PV_RETURN_STEP), step[pv]
        )
        step += excitation
        if situation.charge:
            # What a taper takes from a store is a part of the balance, too.
            step = np.clip(step, situation.lower, situation.upper)
        balance = (situation.gain * self.effort.serves)[self.layout.balance].sum(axis=0)
        if answer := balance @ sharing:
            step += sharing * (balance @ (best - step)) / answer
        return step

    def _learning_step(self, situation: Situation, known: Knowledge, errors: Errors, room: Floats) -> Floats:
        settings, movable = self.settings, situation.upper > situation.lower
        # Only inputs whose effect on some output is less certain than is tolerated are excited.
        square = situation.gain**2 @ movable + 1e-30
        # Of the voltages with only limits, one that hardly answers need not be known better than the rest.
        limited = self.layout.is_voltage & ~self._aimed
        square[limited] = square[limited].max(initial=0.0)
        needed = known.gain_variance * (self.effort.serves | ~self._aimed[:, None])
        uncertainty = np.sqrt((needed / square[:, None])[self._watched].max(axis=0, initial=0.0))
        wanted = (
            settings.excitation
            * np.clip(uncertainty / settings.tolerated_uncertainty - 1, 0.0, 1.0)
            * movable
        )
        allowed = budget(errors, self._noise(known), room, self.limits.weight, self.layout.inputs)
        return self.excitation.learning_step(wanted, known.gain_variance, allowed, known.output_variance)

    def _stage_2(self, situation: Situation, best: Floats, reference: Floats, margin: Floats) -> Floats:
        """Minimise the effort of x − reference, with G·x as in stage 1."""
        G, unit = (
            situation.gain,
            self.effort.units(situation.outputs, situation.usable) / self.limits.max_step,
        )
        unit /= np.sqrt(np.mean(unit**2))
        firmness = (((G * unit) ** 2).sum(axis=1) + 1e-30) ** -0.5 / LEEWAY
        held = (G * self.effort.serves * firmness[:, None])[self._aimed | ~situation.usable]
        soft = self.limit_rows(situation, margin, firmness)
        if soft is not None:
            # Stage 1 has settled how far each limit can be kept.
            soft = Rows(soft.matrix, np.maximum(soft.bound, soft.matrix @ best))
        problem = StepProblem(
            held, held @ best, reference, situation.lower, situation.upper, situation.ratings, soft
        )
        return solve(problem.in_units_of(unit), self.settings.solver) * unit

    def _retreat(self, situation: Situation, dispatch: Floats, probe: Floats) -> Floats:
        """Go back to the dispatch."""
        pv, way = self.layout.pv, (dispatch - self.setpoints) / self.limits.max_step
        # All at the same pace, since only the straight way lies between two points that the grid has borne.
        step = way * min(RETREAT_RATE, 1 / (np.abs(way).max() + 1e-30)) + probe
        # As without control, an array is asked for its dispatch, and gives what it can.
        upper = situation.upper.copy()
        asked = np.minimum(way[pv], 1.0)
        upper[pv] = np.where(situation.readings.available[pv], np.maximum(upper[pv], asked), upper[pv])
        return np.clip(step, situation.lower, upper)

    def _count_stalls(self, error: Floats, change: Floats, std: Floats) -> None:
        """A target is given up when the step, time after time, leaves nearly all of its error."""
        left = (error - change) * (error != 0)
        stuck = left**2 > np.maximum((3 * std) ** 2 + 1e-8, 0.9 * error**2)
        self.stalls = (self.stalls + 1) * stuck * (self.supervisor.authority == 1)

    def _count_strains(self, step: Floats, leash: Floats) -> None:
        taut = (step <= leash[0] + 1e-6) | (step >= leash[1] - 1e-6)
        self.strains = (self.strains + 1) * taut.reshape(2, -1).any(axis=0)

    def _held_back(self) -> dict[int, Flags]:
        """The DERs that do not follow, and the targets that are given up."""
        return {
            NOT_FOLLOWING: self.strains >= STRAINED_SAMPLES,
            TARGET_UNREACHABLE: self.stalls >= STALLED_SAMPLES,
        }


def _within(situation: Situation, bounds: Floats) -> Situation:
    """With the step kept within these bounds too, as far as its own allow."""
    lower, upper = np.clip(bounds, situation.lower, situation.upper)
    return situation._replace(lower=lower, upper=upper)
