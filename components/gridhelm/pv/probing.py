"""The robust fitter: it samples several times in a control period, probes, and holds the power."""

import math

from ..status import BAD_INPUT, FROZEN, OK
from .fitter import Cadence, Fitter, FitterSettings, Nameplate
from .shape_filter import LIGHT, TREND, ShapeFilter

# Near the maximum a probe of any power would be wide; this much voltage costs about 0.1 % of the rating.
MAX_PROBE_VOLTAGE = 0.012
MAX_TRIM_VOLTAGE = 0.15


def probe_sign(phase: int, cycle: int) -> int:
    """+ − − + …, which sums to zero and is blind to a trend. A cycle ends without a probe, so that the
    grid has settled when the controller measures it."""
    return (1, -1, -1, 1)[phase % 4] if phase < (cycle - 1) // 2 * 2 else 0


class ProbingFitter(Fitter):
    """Between two control instants, `trim` keeps the array at its setpoint while the light changes."""

    STATE = (*Fitter.STATE, "filter", "last_voltage", "last_power", "probed_repeats")

    def __init__(self, nameplate: Nameplate, cadence: Cadence, settings: FitterSettings) -> None:
        super().__init__(nameplate, cadence, settings)
        self.filter = ShapeFilter(self.nominal)
        self.last_voltage = self.last_power = -1.0
        self.probed_repeats = 0

    def learn(self, index: int, voltage: float, power: float, power_set: float) -> int:
        settings, (period, cycle) = self.settings, (self.cadence.period, self.cadence.cycle)
        stale = self._staleness(voltage, power, tracking=power_set >= 0)
        if stale is not None:
            self.miss(index)
            return stale
        self.filter.predict(period, settings.cloud_speed, settings.knee_drift)
        clean_voltage = self.filter.correct(voltage, power, settings.noise)

        phase, status = index % cycle, OK
        if phase == 0:
            status = self._publish()
        coming = self.filter.shape(ahead=period)
        tracking = 0 <= power_set < 10
        wanted, slope = coming.voltage_for(
            power_set if tracking and phase else max(power, 0.0), coming.peak()
        )
        # At phase 0 the controller sets a new voltage, which replaces the trim.
        trim = self.trim + wanted - (clean_voltage - self.probe) if tracking and phase else 0.0
        self.trim = min(max(trim, -MAX_TRIM_VOLTAGE), MAX_TRIM_VOLTAGE)
        # A probe beyond zero power would be cut off, and so move the mean.
        size = min(max(2 * self.capacity_std, settings.probe_min), settings.probe_max, max(power, 0.0) + 0.01)
        self.probe = probe_sign(phase, cycle) * min(size / (slope + 1e-9), MAX_PROBE_VOLTAGE)
        return status if math.isfinite(power_set) else status | BAD_INPUT

    def miss(self, index: int) -> None:
        self.filter.forget_light(self.cadence.period, 0.1 * self.settings.knee_drift)
        self.capacity_rate = 0.0
        if index % self.cadence.cycle == 0:
            self.trim = 0.0
        # Probing goes on, because only that makes a noiseless sensor move again.
        self.probe = (
            probe_sign(index % self.cadence.cycle, self.cadence.cycle) * 0.1 * self.settings.probe_max
        )

    def darken(self) -> None:
        self.filter.forget_light(self.cadence.period, self.settings.knee_drift)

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
        shape = self.filter.shape()
        voltage, power = shape.peak()
        per_light = power / shape.light
        self.capacity = min(power, 1.0)
        self.capacity_rate = per_light * float(self.filter.mean[TREND]) if power < 1 else 0.0
        self.capacity_std = min(per_light * math.sqrt(abs(self.filter.covariance[LIGHT, LIGHT])), 1.0)
        return self.fit(*shape.samples(voltage))
