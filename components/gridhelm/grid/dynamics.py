"""The inverters' differential equations, integrated against the AC network.

The equations are stiff, but nearly linear between two steps of the inputs. An exponential Runge-Kutta
method (ETD2RK; Cox and Matthews, 2002) solves the linear part exactly, mode by mode. A step's error is
judged by what is left of it at the end of the interval, because only that instant is reported.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Floats, Indices
from .inverter import Oscillators
from .newton import ChordSolver, NoSolution, PowerEquations, Triplets, factorise

MAX_STEPS = 20_000
# Linearising again pays once an interval has taken this many steps.
STEPS_PER_LINEARISATION = 12


class Modes(NamedTuple):
    """The linearised dynamics."""

    rates: Complexes  # eigenvalues, 1/s
    project: Complexes  # from the inverters' dw/dt, viewed as floats, to modal coordinates
    shapes: Complexes  # from modal coordinates back to the inverters' w, viewed as floats, in the real part
    network: Floats  # from there to every bus's w
    slowest: float  # the smallest rate of decay, 1/s


class Dynamics(ChordSolver):
    """The state is w at the inverters' buses; the chord solver finds w at all others."""

    STATE = ("anchor", "linearised_at")

    def __init__(
        self,
        equations: PowerEquations,
        formers: Indices,
        oscillators: Oscillators,
        start: Complexes,
        tolerance: float,
        utility_slip: float | None = None,
    ) -> None:
        super().__init__(start, max(0.1 * tolerance, equations.rounding))
        self.equations = equations
        self.formers = formers
        self.oscillators = oscillators
        self.tolerance = tolerance
        self.utility_slip = utility_slip
        self.linearised_at = np.zeros((2, equations.buses), complex)  # w, and the power beyond the schedule
        self.linearised_at[0] = start
        self._states = np.column_stack([2 * formers, 2 * formers + 1]).ravel()
        self._algebraic = np.ones(2 * equations.buses)
        self._algebraic[self._states] = 0
        self._scheduled = self._surplus = np.zeros(equations.buses, complex)
        self._modes: Modes | None = None

    def residual(self, unknowns: Complexes) -> Floats:
        self._surplus = self.equations.power(unknowns) - self._scheduled
        return self._surplus.view(np.float64) * self._algebraic

    def jacobian(self, unknowns: Complexes) -> Triplets:
        rows, columns, values = self.equations.jacobian(unknowns)
        return (
            np.concatenate([rows, self._states]),
            np.concatenate([columns, self._states]),
            np.concatenate([values * self._algebraic[rows], np.ones(len(self._states))]),
        )

    def evaluate(self, guess: Complexes, scheduled: Complexes) -> tuple[Complexes, Floats, float]:
        """Every bus's w, the inverters' dw/dt, and the slip of the frame: the utility's, or their mean."""
        self._scheduled = scheduled
        log_voltage = self.solve(guess)
        rate = self.oscillators.rate(np.exp(2 * log_voltage.real[self.formers]), self._surplus[self.formers])
        slip = float(rate.sum().imag) / len(rate) if self.utility_slip is None else self.utility_slip
        rate -= 1j * slip
        return log_voltage, rate.view(np.float64), slip

    def advance(
        self, log_voltage: Complexes, scheduled: Complexes, duration: float
    ) -> tuple[Complexes, float]:
        """The w and the slip after `duration` seconds of constant setpoints and loads."""
        log_voltage, rate, slip = self.evaluate(log_voltage, scheduled)
        modes = self._linearised()
        left = duration
        step = left if left * modes.slowest < 3 else 0.4 * left
        for attempt in range(1, MAX_STEPS):
            try:
                moved, error = self._step(log_voltage, rate, modes, step, left - step)
                if error <= 1:
                    log_voltage, rate, slip = self.evaluate(moved, scheduled)
                    left -= step
            except NoSolution:
                error = np.inf
            if left <= 0:
                return log_voltage, slip
            step *= min(4.0, max(0.2, 0.8 / (error + 1e-12) ** 0.5))
            step = left if step >= left else min(step, 0.6 * left)
            if step < 1e-9 * duration:
                break
            if (
                attempt % STEPS_PER_LINEARISATION == 0
                and np.abs(log_voltage - self.linearised_at[0]).max() > 0.01
            ):
                self.linearised_at = np.array([log_voltage, self.equations.power(log_voltage) - scheduled])
                self._modes = None
                modes = self._linearised()
        raise NoSolution

    def _step(
        self, log_voltage: Complexes, rate: Floats, modes: Modes, step: float, after: float
    ) -> tuple[Complexes, float]:
        """A guess of w one step on, and the error left `after` seconds later as a share of the tolerance."""
        exponent = modes.rates * step
        growth = np.expm1(exponent)
        first = growth / modes.rates
        modal_rate = modes.project.dot(rate)
        trial = log_voltage + self._move(modes, first * modal_rate)
        if not np.abs(trial - log_voltage).max() < 1:
            raise NoSolution
        trial, trial_rate, _ = self.evaluate(trial, self._scheduled)
        nonlinear = modes.project.dot(trial_rate) - (growth + 1) * modal_rate
        correction = (first - step) / exponent * nonlinear
        remains = self._move(modes, correction * np.exp(modes.rates * after))
        error = float(np.abs(remains).max()) / self.tolerance
        if not after:
            return trial + remains, error
        move = self._move(modes, correction)
        # Decay forgives an error only while the state stays near enough to the linearisation.
        return trial + move, max(error, float(np.abs(move).max()) / 0.02)

    @staticmethod
    def _move(modes: Modes, modal: Complexes) -> Complexes:
        return modes.network.dot(modes.shapes.dot(modal).real).view(np.complex128)

    def _linearised(self) -> Modes:
        if self._modes is None:
            self._modes = self._find_modes()
        return self._modes

    def _find_modes(self) -> Modes:
        """The eigenvectors of d(dw/dt)/dw at the inverters' buses, with the network solved.

        With g = gain/E² and s = S − S_set, dw/dt = 2ξ(E*² − E²) − j·g·conj(s). A move of w changes s through
        the network, which gives −g·(dQ + j·dP). A move of an inverter's own ln E also changes E² by 2E²
        and g by −2g, which gives −4ξE² + 2j·g·conj(s).
        """
        log_voltage, surplus = self.linearised_at
        size, states = len(self._algebraic), len(self._states)
        unit_moves = np.zeros((size, states))
        unit_moves[self._states, np.arange(states)] = 1
        moves = factorise(self.jacobian(log_voltage), size)(unit_moves)
        rows, columns, values = self.equations.jacobian(log_voltage)
        power = sparse.csr_array((values, (rows, columns)), shape=(size, size))[self._states].dot(moves)

        squared = np.exp(2 * log_voltage.real[self.formers])
        gain = self.oscillators.gain / squared
        rate = -gain[:, None] * (power[1::2] + 1j * power[::2])
        own = np.arange(len(gain))
        rate[own, 2 * own] += 2j * gain * surplus[self.formers].conj() - 4 * self.oscillators.xi * squared
        matrix = np.empty((states, states))
        matrix[::2], matrix[1::2] = rate.real, rate.imag
        if self.utility_slip is None:
            # The frame never moves the mean angle, so that mode may have any rate; zero would divide badly.
            matrix[1::2] -= rate.imag.mean(axis=0)
            matrix[1::2, 1::2] -= 4 * self.oscillators.xi.mean() / len(gain)
        rates, vectors = np.linalg.eig(matrix)
        rates, vectors = rates.astype(complex), vectors.astype(complex)
        return Modes(rates, np.linalg.inv(vectors), vectors, moves, float(-rates.real.max()))
