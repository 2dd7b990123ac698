"""The controller's view of the PV arrays: what each can give, and the DC voltage that gets it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..layout import UNCONNECTED
from ..pv.curve import Curve
from ..pv.limits import UNLIMITED, VoltageLimits
from ..status import BAD_INPUT, OK

# The start-up sweep, as shares of the way from the curve's maximum to its open-circuit end.
SWEEP = (0.0, 0.25, 0.6, 0.45)


@dataclass
class PVReadings:
    """One entry per array: its own measurements, and what its fitter says."""

    power: Floats  # pu, or UNCONNECTED
    voltage: Floats  # V
    capacity: Floats  # pu
    capacity_rate: Floats  # pu/s
    curve: Floats  # one row of coefficients per array, all zero if there is no curve
    curve_low: Floats  # V
    curve_high: Floats  # V


class _Anchored(NamedTuple):
    curve: Curve
    peak_x: float
    miss: float  # measured less fitted power at the present voltage


class PVTracker:
    """Each curve is shifted to pass through the array's present point, so a fit's offset does no harm.

    A curve that is `filtered` already passes through that point, with the noise removed, and is left alone.
    A shift would turn 1 % of noise in the voltage into 8 % of the power, and a late reading into a cloud.
    """

    STATE = ("voltage_set",)

    def __init__(
        self,
        rating: Floats,
        voltage_start: Floats,
        limits: Sequence[VoltageLimits] = (),
        filtered: bool = False,
    ) -> None:
        self.rating = rating.tolist()
        self.limits = limits or [UNLIMITED] * len(rating)
        self.filtered = filtered
        self.voltage_set = np.array([*map(VoltageLimits.clip, self.limits, voltage_start.tolist())], float)
        self.floor = np.zeros(len(rating))  # each array's power at its highest voltage
        self._curves: list[_Anchored | None] = []

    def observe(self, pv: PVReadings, setpoints: Floats, ahead: float) -> tuple[Floats, Floats, int]:
        """Each array's present power, the most that it can give in `ahead` seconds, and the status."""
        powers, capacities, status = pv.power.tolist(), pv.capacity.tolist(), OK
        curves = map(Curve, pv.curve.tolist(), pv.curve_low.tolist(), pv.curve_high.tolist())
        self._curves = []
        readings = zip(curves, pv.voltage.tolist(), pv.capacity_rate.tolist(), self.rating, strict=True)
        for array, (curve, voltage, rate, rating) in enumerate(readings):
            power, capacity = powers[array], capacities[array]
            measured = power != UNCONNECTED and -0.1 * rating <= power <= 2 * rating
            if not (-0.1 * rating <= capacity <= 10 * rating and abs(rate) <= rating):
                capacity, rate, status = float(setpoints[array]), 0.0, BAD_INPUT
            if not measured:
                status |= OK if power == UNCONNECTED else BAD_INPUT
                powers[array] = min(float(setpoints[array]), max(capacity, 0.0))

            size, anchored, floor = sum(map(abs, curve.coefficients)), None, 0.0
            if not (size <= 1e4 * rating and 0 <= curve.low <= curve.high < 1e6 and math.isfinite(voltage)):
                status = BAD_INPUT
            elif size and curve.low < curve.high:
                peak_x, peak = curve.peak(self.limits[array])
                margin = 0.25 * (curve.high - curve.low)
                near = measured and curve.low - margin <= voltage <= curve.high + margin
                miss = power - curve.power(voltage) if near and not self.filtered else 0.0
                anchored = _Anchored(curve, peak_x, miss)
                capacity = min(capacity + max(miss, 0.0), peak + miss)
                if self.limits[array].high < curve.high:
                    floor = curve.power(self.limits[array].high) + miss
            self._curves.append(anchored)
            capacities[array] = min(max(capacity + rate * ahead, 0.0), rating)
            self.floor[array] = min(max(floor, 0.0), capacities[array])
        return np.array(powers), np.array(capacities), status

    def track(self, power: Floats) -> None:
        """Set the voltages that give these powers. An array without a curve keeps its voltage."""
        for array, (anchored, wanted) in enumerate(zip(self._curves, power.tolist(), strict=True)):
            if anchored:
                voltage = anchored.curve.voltage_for(wanted - anchored.miss, anchored.peak_x)
                self.voltage_set[array] = self.limits[array].clip(voltage)

    def sweep(self, sample: int) -> None:
        """Set the voltages of the start-up sweep, which gives the fitters' first windows their spread."""
        for array, anchored in enumerate(self._curves):
            if anchored:
                ends = anchored.curve.voltage_for(math.inf, anchored.peak_x), anchored.curve.high
                peak, highest = map(self.limits[array].clip, ends)
                self.voltage_set[array] = peak + SWEEP[sample % len(SWEEP)] * (highest - peak)
