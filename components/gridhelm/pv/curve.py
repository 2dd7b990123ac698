"""A concave polynomial P(v) on an interval, as the fitter gives it and the controller inverts it."""

from collections.abc import Sequence
from typing import NamedTuple

from .limits import UNLIMITED, VoltageLimits


def evaluate(coefficients: Sequence[float], x: float) -> tuple[float, float, float]:
    """A polynomial's value and first two derivatives."""
    value = slope = half_bend = 0.0
    for coefficient in reversed(coefficients):
        half_bend = half_bend * x + slope
        slope = slope * x + value
        value = value * x + coefficient
    return value, slope, 2 * half_bend


def guarded_newton(coefficients: Sequence[float], order: int, level: float, low: float, high: float) -> float:
    """Where the `order`th derivative, which falls from `low` to `high`, crosses `level`.

    Newton's steps stay inside a bracket that shrinks; one that would leave it is replaced by bisection.
    Without a crossing, the nearer end is returned.
    """
    if evaluate(coefficients, low)[order] <= level:
        return low
    if evaluate(coefficients, high)[order] >= level:
        return high
    x = (low + high) / 2
    for _ in range(60):
        derivatives = evaluate(coefficients, x)
        excess, slope = derivatives[order] - level, derivatives[order + 1]
        if excess > 0:
            low = x
        else:
            high = x
        newton = x - excess / slope if slope < 0 else high + 1
        if abs(newton - x) < 1e-6:
            return min(max(newton, low), high)
        x = newton if low < newton < high else (low + high) / 2
    return x


class Curve(NamedTuple):
    """The paper's equation (2), in the scaled voltage x that runs from −1 at `low` to 1 at `high`."""

    coefficients: Sequence[float]  # β0 … βd
    low: float
    high: float

    def power(self, voltage: float) -> float:
        return evaluate(self.coefficients, self._scaled(voltage))[0]

    def _scaled(self, voltage: float) -> float:
        return min(max((2 * voltage - self.low - self.high) / (self.high - self.low), -1.0), 1.0)

    def peak(self, limits: VoltageLimits = UNLIMITED) -> tuple[float, float]:
        """The scaled voltage and the power of the maximum within the limits."""
        x = guarded_newton(self.coefficients, 1, 0.0, self._scaled(limits.low), self._scaled(limits.high))
        return x, evaluate(self.coefficients, x)[0]

    def voltage_for(self, power: float, peak_x: float) -> float:
        """Step 4 of Algorithm 2, on the high-voltage side of the maximum at `peak_x`."""
        x = guarded_newton(self.coefficients, 0, power, peak_x, 1.0)
        return self.low + (x + 1) / 2 * (self.high - self.low)
