"""The curve that the robust fitter learns: a string of modules, of which some may be in shade.

Voltage is in units of the nameplate's open-circuit voltage, and power in units of the rating. Modules in the
light L, whose diodes are at the voltage d, have the current and the voltage

    i = L·(1 − g·d) − D·exp((d − u)/a)        v = d − R·i

with the softness a, the series resistance R and the shunt g. In the full light, u is the open-circuit
voltage, so D = L·(1 − g·u). In shade, a share f of the modules has only s·L. Both groups carry the same
current and add their voltages, until the shaded ones cannot carry it and are bypassed. That gives two
branches with a knee each.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .limits import VoltageLimits
from .shape import MARGIN, NODES

# Near a maximum, the diodes take about this share of the light's current.
PEAK_LOSS = 0.05


class CurveBranch(NamedTuple):
    """On a branch, one group of modules limits the current. Its diode voltage d names the branch's points."""

    light: float  # on that group
    open_circuit: float  # u
    open_loss: float  # D
    softness: float  # a
    resistance: float  # R
    shunt: float  # g
    share: float = 1.0  # of the modules that are in that group
    brighter: float = 0.0  # the light on the others; 0 if they are bypassed

    def point(self, diode: float) -> tuple[float, float, float, float]:
        """The voltage, the current, the stiffness −dv/di, and the group's conductance −di/dd."""
        light, u, open_loss, a, resistance, g, share, brighter = self
        loss = open_loss * math.exp((diode - u) / a)
        current, conductance = light * (1 - g * diode) - loss, loss / a + g * light
        voltage, stiffness = share * (diode - resistance * current), share * (1 / conductance + resistance)
        if brighter:
            diode, loss = self.diodes_at(brighter, current)
            voltage += (1 - share) * (diode - resistance * current)
            stiffness += (1 - share) * (1 / (loss / a + g * brighter) + resistance)
        return voltage, current, stiffness, conductance

    def diodes_at(self, light: float, current: float) -> tuple[float, float]:
        """The diodes' voltage and current, in modules that carry `current` in this light."""
        _, u, open_loss, a, _, g, _, _ = self
        # The diodes' current, over `scale`, is Wright's ω, which solves ω + ln ω = z.
        scale = g * light * a
        offset = math.log(scale / open_loss)
        z = (light * (1 - g * u) - current) / scale - offset
        log_omega = math.log(z - math.log(z)) if z > 1 else z - 1 if z > -1 else z
        for _ in range(2):
            omega = math.exp(log_omega)
            log_omega += (z - omega - log_omega) / (1 + omega)
        return u + a * (log_omega + offset), scale * math.exp(log_omega)

    def voltage_at(self, light: float, current: float) -> float:
        """What a whole string in this light would have at this current; 0 if it would be bypassed."""
        return max(self.diodes_at(light, current)[0] - self.resistance * current, 0.0)

    def open_diode(self) -> float:
        return self.diodes_at(self.light, 0.0)[0] if self.brighter else self.open_circuit

    def diode_near(self, voltage: float, current: float) -> float:
        """The diode voltage at this voltage, or at open circuit. `current` is a guess of the current."""
        diode = highest = self.open_diode()
        if not self.brighter:
            diode = min(voltage / self.share + self.resistance * current, highest)
        for _ in range(20):  # the voltage is convex in d, so Newton's steps approach from above
            reached, _, stiffness, conductance = self.point(diode)
            before, diode = diode, min(diode + (voltage - reached) / (stiffness * conductance), highest)
            if abs(diode - before) < 0.1 * self.softness:
                break
        return diode

    def peak(self, limits: VoltageLimits) -> "Peak":
        """The maximum within the limits. Without them, it is where v/i = −dv/di, or else at the bypass."""
        light, u, open_loss, a, _, g, share, _ = self
        loss = PEAK_LOSS * share * light
        for _ in range(3):  # contracts by about a/v each time
            diode = u + a * math.log(loss / open_loss) if loss > 0 else 0.0
            voltage, current, stiffness, conductance = self.point(diode)
            own_stiffness = max(voltage / current - stiffness + share / conductance, 5 * share * a / light)
            loss = a * (share / own_stiffness - g * light)
        if not limits.low <= voltage <= limits.high:
            diode = self.diode_near(limits.clip(voltage), current)
            voltage, current, _, _ = self.point(diode)
        return Peak(max(voltage * current, 0.0), voltage, diode, self)

    def voltage_for(self, power: float) -> tuple[float, float] | None:
        """The voltage above the maximum that gives `power`, and the slope −dp/dv there; None if none does."""
        diode = self.open_diode()
        # The current is at least power/u, which saves the first steps.
        headroom = 1 - power / (self.open_circuit * self.light)
        if headroom <= 0:
            return None
        diode += self.softness * math.log(headroom) if self.share == 1 else 0.0
        for _ in range(30):  # the power is concave in d, so Newton's steps approach from above
            voltage, current, stiffness, conductance = self.point(diode)
            missing, slope = power - voltage * current, voltage / stiffness - current
            if slope <= 0 or diode < 0:
                return None
            step = missing / (slope * stiffness * conductance)
            if step < 0.05 * self.softness:
                break
            diode -= step
        return voltage - missing / slope, slope

    def samples(self, peak_diode: float) -> tuple[Floats, Floats]:
        """Nine points (voltages, powers), from below the maximum up to open circuit."""
        light, u, open_loss, a, resistance, g, share, brighter = self
        last = self.open_diode()
        diode = last + min(peak_diode - MARGIN - last, -2 * a) * NODES
        if brighter:
            voltage, current, _, _ = np.array([*map(self.point, diode.tolist())]).T
        else:
            current = light - light * g * diode - open_loss * np.exp((diode - u) / a)
            voltage = share * (diode - resistance * current)
        return voltage, voltage * current

    def gradient(
        self, light: float, diode: float, current: float
    ) -> tuple[float, float, float, float, float]:
        """For modules in this light, ∂v/∂(ln L, u, a, g, ln s) at a fixed current: ∂i/∂(…) over −∂i/∂d."""
        _, u, open_loss, a, _, g, _, _ = self
        loss = open_loss * math.exp((diode - u) / a)
        conductance, leak = loss / a + g * light, loss / (1 - g * u)
        return (
            current / conductance,
            (loss / a + g * leak) / conductance,
            loss * (diode - u) / (a * a * conductance),
            (u * leak - light * diode) / conductance,
            (current + loss) / conductance,
        )


class Peak(NamedTuple):
    power: float
    voltage: float
    diode: float
    branch: CurveBranch
