"""What all controllers share: screening, the limits that no setpoint leaves, and the PV voltages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..layout import UNCONNECTED, Layout
from ..pv.limits import VoltageLimits
from ..screening import output_screen
from ..settings import setting
from ..status import BAD_INPUT, DER_UNAVAILABLE, LIMIT_UNREACHABLE, OK, SOLVER_FAILED
from .charge import Charge, Stores
from .loading import LoadingRows
from .problem import SOLVERS, Rows, SolverFailed, StepProblem, solve
from .pv_power import find_capacity, with_headroom
from .pv_tracking import PVReadings, PVTracker
from .ratings import Ratings

# A one-sided limit at or beyond this value is no limit.
NO_LIMIT = 1e9
# With ρ = 0 and more inputs than outputs the optimum is not unique. This weight picks the smallest step.
SMALLEST_STEP_WEIGHT = 1e-8
# An input matters to a limit if its step does this share of what the strongest does.
MATTERS = 0.2


@dataclass(frozen=True)
class ControllerSettings:
    solver: str = setting("daqp", "Solver of the control step", choices=tuple(SOLVERS), tunable=False)
    effort_weight: float = setting(0.0, "Weight ρ of the squared step", 0, 1e6)
    limit_weight: float = setting(100.0, "How much more an excess over a limit counts than an error", 1, 1e3)
    target_excitation: float = setting(0.5, "paper: a1, the largest share taken off the targets", 0, 1)
    bound_excitation: float = setting(0.4, "paper: a2, the largest share taken off the step limits", 0, 1)
    pv_excitation: float = setting(0.1, "paper: a3, the largest share taken off the PV limits", 0, 1)
    null_step: float = setting(0.5, "paper: the largest α, over the step limit", 0, 10)
    excitation_window: int = setting(21, "paper: samples in the excitation tests", 1, 10_000, tunable=False)
    input_threshold: float = setting(
        0.1, "paper: threshold of the tests on inputs, over the step limit²", 0, 1e6
    )
    target_threshold: float = setting(1e-6, "paper: threshold of the test on the targets' errors", 0, 1e6)
    sweep_samples: int = setting(4, "paper: samples in the PV start-up sweep", 0, 1000, tunable=False)
    dither: float = setting(0.2, "dither: the largest added noise, over the step limit", 0, 1)
    loop_gain: float = setting(0.8, "robust: share of the error that a step corrects", 0.01, 1)
    caution: float = setting(2.0, "robust: what a full step must gain, in standard deviations", 0, 100)
    effort_price: float = setting(
        0.008, "robust: the least change of a voltage that is worth a DER's rating", 0, 1e3
    )
    return_rate: float = setting(0.05, "robust: share of the way to the policy taken in a sample", 0, 1)
    pv_priority: float = setting(10.0, "robust: how much more an array's curtailment counts", 1, 1e3)
    excitation: float = setting(0.8, "robust: the largest excitation, over the step limit", 0, 1)
    tolerated_uncertainty: float = setting(0.1, "robust: relative uncertainty of S left unexcited", 1e-3, 10)
    limit_margin: float = setting(3.0, "robust: margin to one-sided limits, in standard deviations", 0, 100)
    frozen_samples: int = setting(
        3, "robust: repeats after which a reading may be frozen; 0 for never", 0, 10**6
    )


@dataclass(frozen=True)
class Limits:
    """Per input, the range and the largest step in pu. Per output, the one-sided limits and the weight."""

    lowest: Floats
    highest: Floats
    max_step: Floats
    output_min: Floats
    output_max: Floats
    weight: Floats
    share: Floats | None = None  # each DER's part of the balance; default: its rating
    cost: Floats | None = None  # of each DER's next MWh when idle, and below that its rise up to the rating
    stores: Stores | None = None

    def only_for(self, outputs: Flags) -> "Limits":
        """Without the other outputs' weights and limits."""
        low, high = (
            np.where(outputs, self.output_min, -NO_LIMIT),
            np.where(outputs, self.output_max, NO_LIMIT),
        )
        return replace(self, output_min=low, output_max=high, weight=self.weight * outputs)


@dataclass
class Readings:
    """The inputs of one sample."""

    outputs: Floats
    targets: Floats
    sensitivity: Floats
    sensitivity_std: Floats
    output_noise: Floats
    output_std: Floats
    dispatch: Floats
    available: Flags
    enabled: bool
    pv: PVReadings
    powers: Floats | None = None  # each DER's measured P, and below that its Q
    lag: float = 0.0  # s, of a typical output's answer
    reached: Floats | None = None  # the setpoints that slow or stuck DERs have come to
    leash: Floats | None = None  # how far from those the next may be; 0 for any
    soc: Floats | None = None  # of each DER


class Situation(NamedTuple):
    """One step's facts, all finite. A step x is in units of the step limits."""

    readings: Readings
    gain: Floats  # the outputs' change per unit of x
    outputs: Floats  # as measured, or filtered; meaningless where not usable
    error: Floats  # target less output; 0 where either is lost
    usable: Flags
    lower: Floats
    upper: Floats
    offset: Floats  # how far the real inputs move when x is 0: PV power catching up with its setpoint
    ratings: Rows | None
    pv_power: Floats
    pv_capacity: Floats
    loading: LoadingRows | None = None
    lean: Rows | None = None  # on lowering the voltages; each row has the length 1
    ranges: Floats | None = None  # the lowest and the highest setpoints that the DERs allow now, in pu
    charge: Charge | None = None


class ControlLaw:
    """The plain one-step optimisation, with no excitation. The methods override `decide`."""

    STATE: tuple[str, ...] = (
        "connected",
        "setpoints",
        "sensitivity",
        "expected",
        "samples",
        "screen",
        "tracker",
        "random",
        "charge",
    )
    FILTERS_PV = False  # whether sensor noise is kept out of the arrays' curves

    def __init__(
        self,
        layout: Layout,
        limits: Limits,
        settings: ControllerSettings,
        start: Floats,
        pv_voltage_start: Floats,
        period: float = 1.0,
        seed: int = 0,
        pv_voltage_limits: Sequence[VoltageLimits] = (),
    ) -> None:
        self.layout = layout
        self.period = period
        self.setpoints = start.copy()
        self.sensitivity = np.zeros((layout.outputs, layout.inputs))  # the last sound one
        self.expected = np.zeros(layout.outputs)
        self.samples = 0
        self._absurd_targets = np.zeros(layout.outputs, bool)
        self.screen = output_screen(layout)
        self.tracker = PVTracker(
            layout.rating[layout.pv], pv_voltage_start, pv_voltage_limits, self.FILTERS_PV
        )
        self.random = np.random.default_rng([seed, 1])
        self.charge = Charge(layout, limits.stores, period) if limits.stores else None
        self.tune(limits, settings)

    @property
    def connected(self) -> bool:
        """The state of the utility's breaker, which decides the outputs that count."""
        return self.layout.connected

    @connected.setter
    def connected(self, closed: bool) -> None:
        if closed != self.connected:
            self.layout = replace(self.layout, connected=closed)
            self.tune(self._all_limits, self.settings)
            self.meet_other_plant()

    def meet_other_plant(self) -> None:
        """The breaker has moved."""

    def tune(self, limits: Limits, settings: ControllerSettings) -> None:
        self._all_limits, limits = limits, limits.only_for(self.layout.held)
        self.limits, self.settings = limits, settings
        if self.charge and limits.stores:
            self.charge.stores = limits.stores
        self._ratings = Ratings(self.layout.rating, limits.max_step, self.layout.is_power)
        capped, floored = (
            np.flatnonzero(limits.output_max < NO_LIMIT),
            np.flatnonzero(limits.output_min > -NO_LIMIT),
        )
        # Every one-sided limit is written as sign·output ≤ value.
        self._limited = np.concatenate([capped, floored])
        self._limit_sign = np.repeat([1.0, -1.0], [len(capped), len(floored)])
        self._limit_value = np.concatenate([limits.output_max[capped], -limits.output_min[floored]])
        self._watched = limits.weight > 0
        self._watched[self._limited] = True
        heaviest = float(limits.weight.max()) or 1.0
        self._limit_weight = settings.limit_weight * heaviest
        self._effort_weight = settings.effort_weight * float(np.mean(limits.max_step**2))
        self._smallest_step_weight = SMALLEST_STEP_WEIGHT * heaviest**2

    @property
    def patience(self) -> int:
        """The repeats after which a reading may be frozen; 0 if this controller does not look."""
        return 0

    def trouble(self) -> dict[int, Any]:
        """For some flags of the last status, their cause, or which outputs or DERs they are about."""
        return {BAD_INPUT: self._absurd_targets}

    def update(self, readings: Readings) -> int:
        """Take one sample, set `setpoints` and `tracker.voltage_set`, and return the status."""
        status = OK
        if self.charge and readings.soc is not None:
            status = self.charge.observe(readings.soc, readings.powers, self.setpoints, readings.available)
        if (readings.pv.capacity == UNCONNECTED).any():
            return status | self._step_without_capacity(readings)
        return status | self._step(readings)

    def _step_without_capacity(self, readings: Readings) -> int:
        pv, sent, limits = self.layout.pv, self.setpoints.copy(), self.limits
        rating = self.layout.rating[pv]
        capacity, sunlit = find_capacity(readings.pv.capacity, readings.pv.power, sent[pv], rating)
        sunlit &= readings.enabled & readings.available[pv]
        self.setpoints[pv] = np.where(sunlit, np.maximum(capacity, limits.lowest[pv]), sent[pv])
        status = self._step(replace(readings, pv=replace(readings.pv, capacity=capacity)))
        circle = np.sqrt(np.maximum(rating**2 - self.setpoints[self.layout.ders + pv] ** 2, 0.0))
        most = np.fmin(readings.dispatch[pv], np.minimum(limits.highest[pv], circle))
        asked = with_headroom(self.setpoints[pv], capacity, sunlit, most, rating)
        self.setpoints[pv] = np.clip(asked, sent[pv] - limits.max_step[pv], sent[pv] + limits.max_step[pv])
        self.setpoints = self._ratings.enforce(sent, self.setpoints)
        return status

    def _step(self, readings: Readings) -> int:
        situation, status = self._assess(readings)
        step = None
        if readings.enabled:
            try:
                step, verdict = self.decide(situation)
            except (SolverFailed, np.linalg.LinAlgError):
                step, verdict = np.clip(0.0, situation.lower, situation.upper), SOLVER_FAILED
            status |= verdict
            moved = self.setpoints + step * self.limits.max_step
            # Rounding must not carry a setpoint past a bound that its step respected.
            moved = np.minimum(moved, np.maximum(self.limits.highest, self.setpoints))
            moved = np.maximum(moved, np.minimum(self.limits.lowest, self.setpoints))
            self.setpoints = (
                moved if situation.ratings is None else self._ratings.enforce(self.setpoints, moved)
            )
        self.expected = situation.gain.dot(situation.offset if step is None else step + situation.offset)
        self.drive_arrays()
        self.samples += 1
        return status

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        """The step, and the status."""
        problem = self.tracking_problem(situation, situation.error, -situation.offset)
        step = solve(problem, self.settings.solver)
        return step, self.limit_status(situation, step)

    def drive_arrays(self) -> None:
        self.tracker.track(self.setpoints[self.layout.pv])

    def step_weight(self, situation: Situation) -> float:
        """ρ, for a step in units of its limits."""
        size = float(np.vdot(situation.gain, situation.gain))
        return self._effort_weight + self._smallest_step_weight * size + 1e-30

    def tracking_problem(self, situation: Situation, error: Floats, centre: Floats) -> StepProblem:
        """Minimise ‖weight·(error − predicted change)‖² + ρ‖step − centre‖², with the limits ahead."""
        weight = self.limits.weight
        gain = situation.gain * weight[:, None]
        scale = self.step_weight(situation) ** -0.5
        target = error * weight - gain.dot(situation.offset)
        soft = self.limit_rows(situation, None, scale * self._limit_weight)
        return StepProblem(
            gain * scale, target * scale, centre, situation.lower, situation.upper, situation.ratings, soft
        )

    def limit_rows(
        self, situation: Situation, margin: Floats | None = None, weight: Floats | float = 1.0
    ) -> Rows | None:
        """The one-sided limits that this step could cross, each times its output's `weight`.

        The DERs' measured powers and the lean follow, as firm as the firmest output's limit would be.
        """
        loading, others = situation.loading, [situation.lean] if situation.lean else []
        if loading:
            others.append(Rows(loading.matrix, loading.hard if margin is None else loading.soft))
        rows = self._output_rows(situation, margin, weight)
        if not others:
            return rows
        firmness = (weight * np.linalg.norm(situation.gain, axis=1)).max()
        every = [Rows(firmness * matrix, firmness * bound) for matrix, bound in others]
        return Rows(*map(np.concatenate, zip(*filter(None, [rows, *every]), strict=True)))

    def _output_rows(
        self, situation: Situation, margin: Floats | None, weight: Floats | float
    ) -> Rows | None:
        if not len(self._limited):
            return None
        gain = situation.gain[self._limited]
        room = self._limit_value - self._limit_sign * (
            situation.outputs[self._limited] + gain.dot(situation.offset)
        )
        if margin is not None:
            # An excess counts only as far as the inputs that matter to it can mend it. The rest would go to
            # their bounds for next to nothing.
            fall = -self._limit_sign[:, None] * gain * (situation.upper > situation.lower)
            matters = np.abs(fall) >= MATTERS * np.abs(fall).max(axis=1, keepdims=True)
            mendable = np.vecdot(matters, np.maximum(fall * situation.lower, fall * situation.upper))
            room = np.maximum(room - margin[self._limited], -np.maximum(mendable, 0.0))
        near = (room < np.abs(gain).sum(axis=1)) & situation.usable[self._limited]
        if not np.count_nonzero(near):
            return None
        if isinstance(weight, np.ndarray):
            weight = weight[self._limited[near]]
        return Rows(gain[near] * (weight * self._limit_sign[near])[:, None], weight * room[near])

    def limit_status(self, situation: Situation, step: Floats) -> int:
        rows = self.limit_rows(situation)
        return OK if rows is None or (rows.matrix.dot(step) - rows.bound).max() < 1e-4 else LIMIT_UNREACHABLE

    def _assess(self, readings: Readings) -> tuple[Situation, int]:
        limits, pv, setpoints = self.limits, self.layout.pv, self.setpoints
        usable, status = self.screen.check(readings.outputs, self.expected, self.patience)
        outputs = self.clean_outputs(
            readings, np.where(usable, readings.outputs, 0.0) if status else readings.outputs
        )
        aimed, _ = self.screen.in_range(readings.targets)
        self._absurd_targets = ~aimed & (limits.weight > 0)
        status |= BAD_INPUT if self._absurd_targets.any() else OK
        # An absurd target is replaced by the nominal frequency, or else by the output's present value.
        targets = np.where(aimed, readings.targets, np.append(self.layout.frequency_hz, outputs[1:]))
        # A lost output is held where it is. Leaving it free would let the other aims move it.
        error = np.where(usable & (np.abs(outputs) < 1e9), targets - outputs, 0.0)
        if np.vdot(readings.sensitivity, readings.sensitivity) < 1e12:
            self.sensitivity = readings.sensitivity.copy()
        else:
            status |= BAD_INPUT
        gain = self.sensitivity * limits.max_step

        power, capacity, pv_status = self.tracker.observe(readings.pv, setpoints[pv], self.period)
        lowest, highest = limits.lowest.copy(), limits.highest.copy()
        lowest[pv] = np.clip(self.tracker.floor, lowest[pv], highest[pv])
        highest[pv] = np.maximum(np.minimum(highest[pv], capacity - self.pv_reserve(readings)), lowest[pv])
        if np.count_nonzero(readings.available) < self.layout.ders:
            # A lost DER ramps to zero, so that it comes back gently.
            there, idle = np.tile(readings.available, 2), np.clip(self.layout.input_centre, lowest, highest)
            lowest, highest = np.where(there, lowest, idle), np.where(there, highest, idle)
            gain *= there
            status |= DER_UNAVAILABLE
        if self.charge:
            self.charge.taper(lowest, highest, limits.max_step)
        ranges = np.array([lowest, highest])
        bounds = np.minimum(np.maximum((ranges - setpoints) / limits.max_step, -1.0), 1.0)
        lower, upper = bounds[0], bounds[1]

        # A cloud can outrun the step limit. The array then gives its capacity, whatever the setpoint says.
        offset, asked, pv_step = np.zeros(len(setpoints)), setpoints[pv], limits.max_step[pv]
        offset[pv] = (
            np.minimum(asked, capacity - upper[pv] * pv_step) - self.pv_start(power, capacity)
        ) / pv_step
        ratings = self._ratings.rows(setpoints)
        situation = Situation(
            readings, gain, outputs, error, usable, lower, upper, offset, ratings, power, capacity
        )
        return situation._replace(ranges=ranges, charge=self.charge), status | pv_status

    def pv_reserve(self, readings: Readings) -> Floats | float:
        """How much of each array's capacity is not to be asked for."""
        return 0.0

    def pv_start(self, power: Floats, capacity: Floats) -> Floats:
        """The power from which each array is expected to go to its setpoint."""
        return power

    def clean_outputs(self, readings: Readings, outputs: Floats) -> Floats:
        """The outputs to act on, given the measured ones."""
        return outputs
