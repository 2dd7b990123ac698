"""The robust fitter: it samples several times in a control period, probes, scans, and holds the power."""

import math
from typing import Any

from ..status import BAD_INPUT, FROZEN, OK, SOLVER_FAILED
from . import string_filter as at
from .fitter import DARK_VOLTAGE, Cadence, Fitter, FitterSettings, Nameplate
from .hypotheses import Hypotheses
from .misfit import MisfitMonitor
from .noise import NoiseLearner
from .scan import Scan, Schedule
from .steering import Steering, probe_sign
from .string_filter import Innovation, StringFilter, StringNoise, StringSample, shade_of
from .upgrade import from_format_1

NIGHT_S = 600.0
# A controller may miss the expected step of its voltage by this share of it.
STEP_ERROR = 0.1
# A voltage that the fitter neither moves nor can foresee may step this far in any sample.
FREE_VOLTAGE = 0.2
# The model's own error, over the capacity: without shade, in a shade (twice that in a new one), and while it
# does not explain the samples.
MODEL_ERROR, SHADE_ERROR, MISFIT_ERROR = 0.005, 0.02, 0.08
# A scan that finds less power than the first has met twilight. Less than the second is no power at all.
DIM_POWER, OFF_POWER = 0.01, 0.001
# A filter that blames this much noise on the voltage's sensor, and thrice the first guess, has lost its way.
LOST_NOISE = 0.04
# Even the hottest array stays above this voltage at open circuit, unless it is twilight.
TWILIGHT_VOLTAGE = 0.62


class ProbingFitter(Fitter):
    """Between two control instants, `trim` keeps the array at its setpoint while the light changes.

    Small probes tell the curve's slope, and so the light, whatever the cells' temperature. They cannot show
    a maximum elsewhere on the curve. That takes a scan.
    """

    STATE = (
        *Fitter.STATE,
        "hypotheses",
        "learner",
        "monitor",
        "scan",
        "schedule",
        "steering",
        "darkness",
        "last_voltage",
        "last_power",
        "probed_repeats",
        "expected_setpoint",
        "last_offset",
        "answered",
        "open_samples",
    )

    def __init__(self, nameplate: Nameplate, cadence: Cadence, settings: FitterSettings) -> None:
        super().__init__(nameplate, cadence, settings)
        peak_voltage = nameplate.peak_voltage / nameplate.open_circuit_voltage
        self.hypotheses = Hypotheses(peak_voltage, cadence.period, self.limits)
        self.learner = NoiseLearner(settings.noise, settings.cloud_speed)
        self.monitor = MisfitMonitor(cadence.cycle, cadence.cycle * cadence.period)
        self.scan = Scan(cadence.cycle, self.limits)
        self.schedule = Schedule(cadence)
        self.steering = Steering(cadence, self.limits)
        self.darkness = NIGHT_S  # s of darkness since the last daylight
        self.last_voltage = self.last_power = -1.0
        self.probed_repeats = 0
        self.expected_setpoint = 0.0  # the controller's voltage, as the published curve has it; 0 if unknown
        self.last_offset = 0.0
        self.answered = True  # whether the last scan moved the voltage in time; not so behind a slow link
        self.open_samples = 0  # in a row; after a period at open circuit, the array may be switched off

    @property
    def dark_voltage(self) -> float:
        """A scan itself goes nearly as low as night does."""
        return DARK_VOLTAGE / 3 if self.scan.count else DARK_VOLTAGE

    @property
    def _in_touch(self) -> bool:
        """Whether the voltage seems to follow the trim and the probe. If not, the trim would wind up."""
        return self.answered and self.open_samples < max(self.cadence.cycle, 3)

    def upgrade(self, saved: dict[str, Any]) -> dict[str, Any]:
        return from_format_1(saved, self.hypotheses) if saved["format"] == 1 else saved

    def learn(self, index: int, voltage: float, power: float, power_set: float) -> int:
        tracking = 0 <= power_set < 10
        stale = self._staleness(voltage, power, tracking)
        if stale is not None:
            self.miss(index)
            return stale
        try:
            status = self._follow(index % self.cadence.cycle, voltage, power, power_set if tracking else None)
        except (ArithmeticError, ValueError):
            status, self.probe = SOLVER_FAILED, math.nan
        lost = self.learner.voltage > max(LOST_NOISE, 3 * self.settings.noise) ** 2
        if lost or not math.isfinite(self.probe):
            # Samples that no string gives have led the filter astray. It starts again, as after a night.
            self.darkness = NIGHT_S
            self.trim = self.probe = self.steering.probed = self.last_offset = 0.0
            self.learner, self.scan.count = NoiseLearner(self.settings.noise, self.settings.cloud_speed), 0
            status |= SOLVER_FAILED
        return status if math.isfinite(power_set) else status | BAD_INPUT

    def _follow(self, phase: int, voltage: float, power: float, power_set: float | None) -> int:
        twilight = power < DIM_POWER and voltage < TWILIGHT_VOLTAGE and not self.scan.count
        if twilight or self.darkness >= NIGHT_S:  # by morning the cells have cooled, and the shade has moved
            self.hypotheses.restart(voltage, power, twilight)
            self.monitor.reset()
            self.schedule.first, self.expected_setpoint = True, 0.0
        self.darkness = 0.0

        string, stepped = self.hypotheses.filters[0], phase == 1 % self.cadence.cycle
        sample = self._sample(string, voltage, power, stepped, power_set)
        noise = self.learner.noise(self.settings.knee_drift)
        by_voltage, by_power = self.hypotheses.take(sample, noise)
        self.open_samples = 0 if by_power else self.open_samples + 1
        scanned = self.scan.count > 0
        if scanned:
            self._go_on_scanning(phase, sample, by_power, noise)
        elif not twilight and (by_power or self._in_touch):
            self.learner.learn(by_voltage, by_power, stepped, string.mean.item(at.RESPONSE))
            if by_power and not self.hypotheses.contested:
                self.monitor.take(phase, by_power)

        if power_set is not None or phase == 0:
            self.steering.power = max(power, 0.0) if power_set is None else power_set
        status = OK if phase else self._begin_period(string, sample, twilight)
        self.steering.follow(string, self.probe * self.answered, scanned or self.scan.count > 0)
        if self.scan.count:
            point = self.scan.next_voltage(self.scans) if phase < self.cadence.cycle - 1 else None
            self.trim, self.probe = 0.0, self.steering.visit(string, point)
        else:
            trimming = power_set is not None and self._in_touch
            self.trim, self.probe = self.steering.hold(
                string, phase, trimming, self.capacity_std, self.settings
            )
        return status

    def _begin_period(self, string: StringFilter, sample: StringSample, twilight: bool) -> int:
        monitor = self.monitor
        if not self.hypotheses.contested:
            monitor.review(string)
        status, uncertain = self._publish(string)
        alarm, doubt = (sign and self.answered for sign in (monitor.alarm, uncertain or monitor.suspicion))
        if self.schedule.begins(self.settings, alarm, doubt, sample.voltage, twilight):
            self.scan.begin(string, sample)
            self.scans += 1
        return status

    def miss(self, index: int) -> None:
        phase = index % self.cadence.cycle
        self._lose_sight()
        self.capacity_rate = 0.0
        if phase == 0:
            self.trim = 0.0
        # Probing goes on, because only that makes a noiseless sensor move again.
        self.probe = probe_sign(phase, self.cadence.cycle) * 0.1 * self.settings.probe_max

    def darken(self) -> None:
        self.darkness += self.cadence.period
        self._lose_sight()

    def _lose_sight(self) -> None:
        self.scan.count, self.expected_setpoint, self.steering.probed = 0, 0.0, 0.0
        self.hypotheses.forget_light(self.cadence.period * self.settings.knee_drift**2)

    def _sample(
        self, string: StringFilter, voltage: float, power: float, stepped: bool, power_set: float | None
    ) -> StringSample:
        """The controller is expected to set the voltage that gives its setpoint on the published curve."""
        offset, step, variance = self.trim + self.probe * self.answered, 0.0, self.learner.wander
        # A host that steps the fitter once in a period may also delay the voltage, by an unknown time.
        unmoved = power_set is None and not self.settings.probe_max
        if unmoved or self.cadence.cycle < 3 or not self._in_touch:
            variance = FREE_VOLTAGE**2
        elif stepped:
            variance += self.learner.setpoint
        if stepped and power_set is not None and self.capacity:
            expected = self.limits.clip(self.steering.voltage_for(power_set, string.branches())[0])
            step = expected - (self.expected_setpoint or string.mean.item(at.SETPOINT))
            variance += (STEP_ERROR * step) ** 2 if self.expected_setpoint else step**2
            self.expected_setpoint = expected
        if power < OFF_POWER and not self._in_touch:
            offset = 0.0
        offset_step, self.last_offset = offset - self.last_offset, offset
        return StringSample(voltage, power, offset, offset_step, step, variance)

    def _go_on_scanning(
        self, phase: int, sample: StringSample, power: Innovation | None, noise: StringNoise
    ) -> None:
        scan, hypotheses, schedule = self.scan, self.hypotheses, self.schedule
        scan.add(sample)
        if phase == 1 and power and hypotheses.proven and scan.confirms_one_knee(sample, power):
            scan.count = 0
        elif phase == 0 or scan.count > self.cadence.cycle:
            before, samples = scan.end()
            if max(sample.power for sample in samples) < DIM_POWER:
                return
            if scan.was_answered(samples) != self.answered:
                self.answered, self.darkness = not self.answered, NIGHT_S  # all that was learned is wrong
            elif self.answered:
                hypotheses.challenge(before, samples, noise, schedule.first, self.monitor.alarm)
        else:
            return
        schedule.note_result(shade_of(hypotheses.means[0]) - shade_of(scan.mean))
        self.monitor.reset()

    def _staleness(self, voltage: float, power: float, tracking: bool) -> int | None:
        """The status, if this sample is old news: one half of it repeats, or both do under probing."""
        same_voltage, same_power = voltage == self.last_voltage, power == self.last_power
        self.last_voltage, self.last_power = voltage, power
        if power <= 0 or not (same_voltage or same_power):
            self.probed_repeats = 0
            return None
        # Without probing, a steady voltage is normal.
        self.probed_repeats += bool(self.probe and tracking) or not same_voltage
        if self.probed_repeats < 2:
            return None
        return FROZEN if self.probed_repeats >= max(self.cadence.cycle, 4) else OK

    def _publish(self, string: StringFilter) -> tuple[int, bool]:
        """The capacity is the highest maximum, and the curve is the branch on which the power is held.

        Returns the status, and whether the capacity is less certain than is tolerated.
        """
        peaks = string.peaks()
        highest, held = max(peaks), self.steering.choose(peaks)
        variance, points = self.hypotheses.capacity_variance(highest), held.branch.samples(held.diode)
        if not math.isfinite(variance + highest.power + points[1].sum()):
            raise ArithmeticError("the filter has diverged")
        suspect = self.monitor.alarm or self.monitor.suspicion or not self.answered
        error = SHADE_ERROR * (2 - self.schedule.calm) if len(peaks) > 1 else MODEL_ERROR
        error = MISFIT_ERROR if suspect else error
        self.capacity = min(highest.power, 1.0)
        self.capacity_rate = highest.power * string.mean.item(at.TREND) if highest.power < 1 else 0.0
        self.capacity_std = min(math.sqrt(variance + (error * highest.power) ** 2), 1.0)
        return self.fit(*points), variance > self.settings.tolerated_error**2
