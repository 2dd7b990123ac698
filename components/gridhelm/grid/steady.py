"""The grid at rest: a power flow in which the grid-forming inverters share the slack by their droops.

While a utility is connected, it sets the frequency and takes the slack. Machines share it too: beyond their
schedule they give −Re(k)·slip + j·Im(k)·(1 − |V|), where k is their `stiffness` at each bus.
"""

import numpy as np

from ..arrays import Complexes, Floats, Indices
from .inverter import Oscillators
from .newton import ChordSolver, PowerEquations, Triplets, inverse_entries


def droop_power(stiffness: Complexes, voltage: Floats, slip: float) -> Complexes:
    return 1j * stiffness.imag * (1 - voltage) - stiffness.real * slip


class SteadyState(ChordSolver):
    """Unknowns are each bus's w, then one number whose real part is the slip ω − ω* in rad/s."""

    def __init__(
        self,
        equations: PowerEquations,
        formers: Indices,
        oscillators: Oscillators,
        start: Complexes,
        utility_slip: float | None = None,
        stiffness: Complexes | None = None,
    ):
        super().__init__(np.append(start, 0), max(1e-9, equations.rounding))
        self.equations = equations
        self.formers = formers
        self.oscillators = oscillators
        self.utility_slip = utility_slip
        self._machine_buses = np.zeros(0, np.intp) if stiffness is None else np.flatnonzero(stiffness)
        self._stiffness = np.zeros(0, complex) if stiffness is None else stiffness[self._machine_buses]
        self._scheduled = np.zeros(equations.buses, complex)

    def settle(self, log_voltage: Complexes, slip: float, scheduled: Complexes) -> tuple[Complexes, float]:
        """The w and slip at rest, given each bus's setpoints less its load."""
        self._scheduled = scheduled
        slip = slip if self.utility_slip is None else self.utility_slip
        unknowns = self.solve(np.concatenate([log_voltage, [slip]]))
        return unknowns[:-1], float(unknowns[-1].real)

    def response(
        self, log_voltage: Complexes, slip: float, rows: Indices, buses: Indices
    ) -> tuple[Complexes, Floats]:
        """d(w) at these buses and d(slip), per unit of scheduled power, for each of these residual rows."""
        matrix, last = self.jacobian(np.append(log_voltage, slip)), 2 * len(log_voltage)
        moves = inverse_entries(matrix, last + 2, np.concatenate([2 * buses, 2 * buses + 1, [last]]), rows)
        return moves[: len(buses)] + 1j * moves[len(buses) : -1], moves[-1].copy()

    def residual(self, unknowns: Complexes) -> Floats:
        squared = np.exp(2 * unknowns.real[self.formers])
        residual = np.zeros(len(unknowns), complex)
        residual[:-1] = self.equations.power(unknowns[:-1]) - self._scheduled
        residual[self.formers] -= self.oscillators.steady_surplus(squared, unknowns[-1].real)
        if len(self._machine_buses):
            voltage = np.exp(unknowns.real[self._machine_buses])
            residual[self._machine_buses] -= droop_power(self._stiffness, voltage, unknowns[-1].real)
        return residual.view(np.float64)

    def jacobian(self, unknowns: Complexes) -> Triplets:
        squared = np.exp(2 * unknowns.real[self.formers])
        slope = np.zeros(self.equations.buses, complex)
        slope[self.formers] = -self.oscillators.steady_surplus_slope(squared, unknowns[-1].real)
        slope[self._machine_buses] += 1j * self._stiffness.imag * np.exp(unknowns.real[self._machine_buses])
        rows, columns, values = self.equations.jacobian(unknowns[:-1], slope)
        # The two last rows keep still the slip's unused imaginary part, and the slip or else one angle.
        slip, sharing = 2 * self.equations.buses, np.append(self.formers, self._machine_buses)
        held = 2 * sharing[0] + 1 if self.utility_slip is None else slip
        return (
            np.concatenate([rows, 2 * sharing, [slip, slip + 1]]),
            np.concatenate([columns, np.full(len(sharing), slip), [held, slip + 1]]),
            np.concatenate([values, squared / self.oscillators.gain, self._stiffness.real, [1, 1]]),
        )
