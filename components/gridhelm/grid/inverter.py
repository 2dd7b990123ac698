"""The Andronov-Hopf grid-forming inverter of Lu et al. (ECCE 2019), in per unit.

With κv = V_nom, κi = 3 V_nom / S_rated and w = ln E + jδ, the paper's equation (1) becomes

    dw/dt = 2ξ (E*² − E²) − j·gain·conj(S − S_set) / E²,    gain = 1 / (C·S_rated),

in a frame that turns at the nominal frequency.
"""

from dataclasses import dataclass

from ..arrays import Complexes, Floats


@dataclass(frozen=True)
class Oscillators:
    """The constants of several inverters."""

    nominal_squared: Floats  # E*², pu²
    xi: Floats  # ξ, 1/s
    gain: Floats  # rad/s per pu

    def rate(self, squared: Floats, surplus: Complexes) -> Complexes:
        """dw/dt, given E² and the power S − S_set delivered beyond the setpoint."""
        return 2 * self.xi * (self.nominal_squared - squared) - 1j * self.gain / squared * surplus.conj()

    def steady_surplus(self, squared: Floats, slip: float) -> Complexes:
        """The S − S_set at which E rests and δ turns at `slip` rad/s."""
        return squared / self.gain * (2j * self.xi * (self.nominal_squared - squared) - slip)

    def steady_surplus_slope(self, squared: Floats, slip: float) -> Complexes:
        """The derivative of `steady_surplus` by ln E."""
        return 2 * squared / self.gain * (2j * self.xi * (self.nominal_squared - 2 * squared) - slip)
