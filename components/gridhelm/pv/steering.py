"""The trim and the probe: where the robust fitter wants the DC voltage, and how a lagging link gets there."""

import math

from . import string_filter as at
from .fitter import Cadence, FitterSettings
from .limits import VoltageLimits
from .string_curve import CurveBranch, Peak
from .string_filter import StringFilter, bypass_voltage

# Near the maximum a probe of any power would be wide; this much voltage costs about 0.1 % of the rating.
MAX_PROBE_VOLTAGE = 0.012
# At open circuit an array teaches nothing. So one that is to give nothing is probed about this little power.
LEAST_PROBE, LEAST_POWER = 0.005, 0.007
# Enough to cross from one branch to the other.
MAX_TRIM_VOLTAGE = 0.6
# A slower link is not driven harder than one with this response.
SLOWEST_RESPONSE = 0.3
# The power changes branch this far below the top of the high-voltage one, and comes back twice as far below.
BRANCH_MARGIN = 0.015
# Above this share of the capacity, finding the maximum first is quicker than failing to reach the power.
NEAR_PEAK = 0.97


def probe_sign(phase: int, cycle: int) -> int:
    """+ − − + …, which sums to zero and is blind to a trend. A cycle ends without a probe, so that the
    grid has settled when the controller measures it."""
    return (1, -1, -1, 1)[phase % 4] if phase < (cycle - 1) // 2 * 2 else 0


class Steering:
    """To go from v to w in one sample, a link that goes the share β of its way is sent v + (w − v)/β."""

    STATE = ("power", "capacity", "bypassing", "probed")

    def __init__(self, cadence: Cadence, limits: VoltageLimits) -> None:
        self._cadence, self._limits = cadence, limits
        self.power = 0.0  # to be held
        self.capacity = 0.0
        self.bypassing = False  # whether the power is held on the branch that bypasses the shaded modules
        self.probed = 0.0  # how far probing has moved the lagging voltage

    def choose(self, peaks: list[Peak]) -> Peak:
        """The branch for the coming period: in shade, the high-voltage one while it has the power."""
        bright, dim = peaks[0], peaks[-1]
        self.capacity = max(bright.power, dim.power)
        valley = bypass_voltage(bright.branch, dim.branch) * dim.branch.light if len(peaks) > 1 else 0.0
        if bright.power <= dim.power or self.power < min(valley, dim.power - 2 * BRANCH_MARGIN):
            self.bypassing = False
        elif self.power > dim.power - BRANCH_MARGIN:
            self.bypassing = True
        return bright if self.bypassing else dim

    def voltage_for(self, power: float, branches: tuple[CurveBranch, ...]) -> tuple[float, float]:
        """The voltage that gives this power, or else the most, and the slope −dp/dv there."""
        branch = branches[0 if self.bypassing else -1]
        peak = branch.peak(self._limits) if power > NEAR_PEAK * self.capacity or len(branches) > 1 else None
        held = None if peak and power >= peak.power else branch.voltage_for(power)
        return held or ((peak or branch.peak(self._limits)).voltage, 0.0)

    def hold(
        self, string: StringFilter, phase: int, trimming: bool, capacity_std: float, settings: FitterSettings
    ) -> tuple[float, float]:
        """The trim that holds the power, and a small probe."""
        x = string.mean.tolist()
        response, trim = _drivable_response(x), 0.0
        wanted, slope = self.voltage_for(self.power, string.branches(ahead=self._cadence.period))
        # At phase 0 the controller sets a new voltage, which replaces the trim.
        if trimming and phase:
            unprobed = x[at.VOLTAGE] - self.probed
            trim = self._limits.clip(unprobed + (wanted - unprobed) / response) - x[at.SETPOINT]
            trim = min(max(trim, -MAX_TRIM_VOLTAGE), MAX_TRIM_VOLTAGE)

        # No command may lie beyond open circuit: it would be cut off, and so move the mean.
        room = max(0.9 * self.power * response / (2 - response), LEAST_PROBE)
        size = min(max(2 * capacity_std, settings.probe_min), settings.probe_max, room)
        lift = (
            min(LEAST_POWER - self.power, settings.probe_max) if slope and self.power < LEAST_POWER else 0.0
        )
        widest = MAX_PROBE_VOLTAGE / 2 if x[at.SHADED] else MAX_PROBE_VOLTAGE  # in shade, knees are sharper
        target = (probe_sign(phase, self._cadence.cycle) * size - lift) / (slope + 1e-9)
        return trim, self._probe(x[at.SETPOINT] + trim, min(max(target, -widest), widest), response)

    def visit(self, string: StringFilter, voltage: float | None) -> float:
        """The probe that takes a scan to this voltage, or with None back to the controller's."""
        x = string.mean.tolist()
        setpoint, response = x[at.SETPOINT], _drivable_response(x)
        if voltage is None:
            return self._probe(setpoint, 0.0, response)
        # Overshoot would take the voltage too low to be told from night.
        response += 2 * math.sqrt(abs(string.covariance[at.RESPONSE, at.RESPONSE]))
        return self._probe(setpoint, voltage - setpoint, min(response, 1.0))

    def follow(self, string: StringFilter, probe: float, scanning: bool) -> None:
        """Note what the last probe has done. In a scan there is no trim, so the samples show it."""
        x = string.mean.item
        response = min(max(x(at.RESPONSE), SLOWEST_RESPONSE), 1.0)
        self.probed = (
            x(at.VOLTAGE) - x(at.SETPOINT) if scanning else self.probed + response * (probe - self.probed)
        )

    def _probe(self, base: float, target: float, response: float) -> float:
        clip = self._limits.clip
        offset = min(max(self.probed + (target - self.probed) / response, -1.0), 1.0)
        return clip(base + offset) - clip(base)


def _drivable_response(x: list[float]) -> float:
    """Driving a late link harder would make it ring, so that counts as one without a lag."""
    response = min(max(x[at.RESPONSE], SLOWEST_RESPONSE), 1.0)
    return response + min(max(x[at.LATENESS] / response, 0.0), 1.0) * (1 - response)
