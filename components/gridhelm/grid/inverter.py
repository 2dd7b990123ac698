"""The Andronov-Hopf grid-forming inverter of Lu et al. (ECCE 2019), in per unit.

With κv = V_nom, κi = 3 V_nom / S_rated and w = ln E + jδ, the paper's equation (1) becomes

    dw/dt = 2ξ (E*² − E²) − j·gain·conj(S − S_set) / E²,    gain = 1 / (C·S_rated),

in a frame that turns at the nominal frequency.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Flags, Floats, Indices


@dataclass(frozen=True)
class Oscillators:
    """The constants of several inverters."""

    nominal_squared: Floats  # E*², pu²
    xi: Floats  # ξ, 1/s
    gain: Floats  # rad/s per pu

    def rate(self, squared: Floats, surplus: Complexes) -> Complexes:
        """dw/dt, given E² and the power S − S_set delivered beyond the setpoint."""
        return 2 * self.xi * (self.nominal_squared - squared) - 1j * self.gain / squared * surplus.conj()

    def surplus(self, squared: Floats, rate: Complexes) -> Complexes:
        """The S − S_set that goes with a given dw/dt."""
        return (1j * squared / self.gain * (rate - 2 * self.xi * (self.nominal_squared - squared))).conj()

    def among(self, chosen: Flags | Indices) -> "Oscillators":
        return Oscillators(self.nominal_squared[chosen], self.xi[chosen], self.gain[chosen])

    def in_parallel(self, group: Indices) -> "Oscillators":
        """One inverter for each group on a common bus.

        They share w, and `surplus` is linear in 1/gain, ξ/gain and ξE*²/gain, so these three add.
        """
        size, speed, level = (
            np.bincount(group, term / self.gain) for term in (1.0, self.xi, self.xi * self.nominal_squared)
        )
        return Oscillators(level / speed, speed / size, 1 / size)

    def steady_surplus(self, squared: Floats, slip: float) -> Complexes:
        """The S − S_set at which E rests and δ turns at `slip` rad/s."""
        return squared / self.gain * (2j * self.xi * (self.nominal_squared - squared) - slip)

    def steady_surplus_slope(self, squared: Floats, slip: float) -> Complexes:
        """The derivative of `steady_surplus` by ln E."""
        return 2 * squared / self.gain * (2j * self.xi * (self.nominal_squared - 2 * squared) - slip)
