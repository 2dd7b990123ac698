"""The robust fitter: it samples several times in a control period, probes, and holds the power."""

import math

from ..status import BAD_INPUT, FROZEN, OK
from .fitter import Cadence, Fitter, FitterSettings, Nameplate
from .shape import Shape
from .shape_bank import ShapeBank

# Near the maximum a probe of any power would be wide; this much voltage costs about 0.1 % of the rating.
MAX_PROBE_VOLTAGE = 0.012
MAX_TRIM_VOLTAGE = 0.15
# The controller's step, which is not known yet when a sweep starts, as a share of the rating.
CONTROL_STEP = 0.1
# A sweep goes this far below the maximum's voltage, where the current tells the light whatever the shape.
SWEEP_OVERSHOOT = 0.06
TWILIGHT_POWER, TWILIGHT_VOLTAGE = 0.02, 0.85
NIGHT_S = 600.0


def probe_sign(phase: int, cycle: int) -> int:
    """+ − − + …, which sums to zero and is blind to a trend. A cycle ends without a probe, so that the
    grid has settled when the controller measures it."""
    return (1, -1, -1, 1)[phase % 4] if phase < (cycle - 1) // 2 * 2 else 0


class ProbingFitter(Fitter):
    """Between two control instants, `trim` keeps the array at its setpoint while the light changes.

    Small probes tell the curve's slope. Far from the maximum that says little of the capacity, so a
    sweep spends one sample past the maximum, and gives the surplus energy back within the same period.
    """

    STATE = (
        *Fitter.STATE,
        "bank",
        "darkness",
        "last_voltage",
        "last_power",
        "probed_repeats",
        "base_power",
        "sweeping",
        "surplus",
        "since_sweep",
    )

    def __init__(self, nameplate: Nameplate, cadence: Cadence, settings: FitterSettings) -> None:
        super().__init__(nameplate, cadence, settings)
        self.bank = ShapeBank(self.nominal)
        self.darkness = NIGHT_S  # s of darkness since the last daylight
        self.last_voltage = self.last_power = -1.0
        self.probed_repeats = 0
        self.base_power = self.surplus = 0.0
        self.sweeping = False
        self.since_sweep = -1.0  # s; negative before the first

    def learn(self, index: int, voltage: float, power: float, power_set: float) -> int:
        settings, period, phase = self.settings, self.cadence.period, index % self.cadence.cycle
        tracking = 0 <= power_set < 10
        stale = self._staleness(voltage, power, tracking)
        if stale is not None:
            self.miss(index)
            return stale
        if self.darkness:
            self._wake(voltage, power)
        drifts = settings.cloud_speed, settings.knee_drift
        unprobed_voltage = self.bank.take(voltage, power, period, drifts, settings.noise) - self.probe

        status = OK if math.isfinite(power_set) else BAD_INPUT
        if phase == 0:
            status |= self._publish()
            self.base_power, self.surplus = max(power, 0.0), 0.0
            self.sweeping = self._sweep_is_due(curtailed=power_set < power + settings.tolerated_error)
        elif tracking:
            self.base_power = power_set
        coming = self.bank.best.shape(ahead=period)
        peak = coming.peak()
        wanted, slope = coming.voltage_for(self.base_power, peak)
        # At phase 0 the controller sets a new voltage, which replaces the trim.
        trim = self.trim + wanted - unprobed_voltage if tracking and phase else 0.0
        self.trim = min(max(trim, -MAX_TRIM_VOLTAGE), MAX_TRIM_VOLTAGE)
        if not self.sweeping:
            self.probe = self._small_probe(phase, slope)
        elif phase == 0:
            self.probe = peak[0] - SWEEP_OVERSHOOT - wanted
        else:
            self.probe = self._repayment(phase, power, coming, peak) - wanted
        return status

    def miss(self, index: int) -> None:
        phase = index % self.cadence.cycle
        self.bank.forget_light(self.cadence.period, self.settings.knee_drift)
        self.capacity_rate, self.sweeping = 0.0, False
        if phase == 0:
            self.trim = 0.0
        # Probing goes on, because only that makes a noiseless sensor move again.
        self.probe = probe_sign(phase, self.cadence.cycle) * 0.1 * self.settings.probe_max

    def darken(self) -> None:
        self.sweeping = False
        self.darkness += self.cadence.period
        self.bank.forget_light(self.cadence.period, self.settings.knee_drift)

    def _wake(self, voltage: float, power: float) -> None:
        """Twilight teaches no shape. After a night the cells have cooled, so learning starts afresh."""
        if power < TWILIGHT_POWER and voltage < TWILIGHT_VOLTAGE:
            self.bank.forget_light(0.0, 0.0)
            return
        if self.darkness >= NIGHT_S:
            self.bank.restart()
            self.since_sweep = -1.0
        self.darkness = 0.0

    def _small_probe(self, phase: int, slope: float) -> float:
        settings = self.settings
        # A probe beyond zero power would be cut off, and so move the mean.
        size = min(
            max(2 * self.capacity_std, settings.probe_min), settings.probe_max, self.base_power + 0.005
        )
        return probe_sign(phase, self.cadence.cycle) * min(size / (slope + 1e-9), MAX_PROBE_VOLTAGE)

    def _sweep_is_due(self, curtailed: bool) -> bool:
        """At the start; later only if the capacity is in doubt and the surplus can be given back."""
        settings, cycle = self.settings, self.cadence.cycle
        if cycle < 3 or self.darkness or not (settings.sweep_interval and settings.probe_max):
            return False
        if self.since_sweep >= 0:
            self.since_sweep += cycle * self.cadence.period
            surplus = min(self.capacity + 2 * self.capacity_std, 1.1) - self.base_power
            repayable = surplus <= (cycle - 2) * (self.base_power - CONTROL_STEP)
            doubtful = min(self.capacity_std, self.capacity - self.base_power) > settings.tolerated_error
            if not (curtailed and repayable and doubtful and self.since_sweep >= settings.sweep_interval):
                return False
        self.since_sweep = 0.0
        return True

    def _repayment(self, phase: int, power: float, coming: Shape, peak: tuple[float, float]) -> float:
        """The voltage that spreads the sweep's surplus over the period, sparing its last sample if it can."""
        base = min(self.base_power, peak[1])
        self.surplus += power - base
        left = max(self.cadence.cycle - 1 - phase, 1)
        if phase == self.cadence.cycle - 1 and abs(self.surplus) < 0.01:
            self.surplus = 0.0
        return coming.voltage_for(max(base - self.surplus / left, 0.0), peak)[0]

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

    def _publish(self) -> int:
        shape = self.bank.best.shape()
        voltage, power = shape.peak()
        trend, spread = self.bank.best.light_statistics()
        self.capacity = min(power, 1.0)
        self.capacity_rate = power * trend if power < 1 else 0.0
        self.capacity_std = min(power * math.hypot(spread, self.bank.disagreement()), 1.0)
        return self.fit(*shape.samples(voltage))
