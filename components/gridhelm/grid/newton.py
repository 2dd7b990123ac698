"""Newton's method on the power-flow equations, reusing one factorisation for as long as it serves.

Voltages are held as w = ln V = ln|V| + jθ. Viewed as floats, w alternates ln|V| and θ, and a vector
of complex powers alternates P and Q.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Complexes, Floats, Indices

Triplets = tuple[Indices, Indices, Floats]
Solve = Callable[[Floats], Floats]

# Up to this many buses, dense products beat the call overhead of sparse ones.
DENSE_BUSES = 60
# So many right-hand sides of a large network still fit into the processor's cache.
BLOCK = 32


class NoSolution(Exception):
    """The iteration did not converge."""


class PowerEquations:
    """The power that the network draws from each bus, and its derivatives.

    `source` is a constant current into each bus: a utility's Norton equivalent, with `admittance`.
    """

    def __init__(self, admittance: sparse.csr_array, source: Complexes | None = None) -> None:
        self.source = source
        self.buses = admittance.shape[0]
        self.admittance = admittance.toarray() if self.buses <= DENSE_BUSES else admittance
        self.rounding = 1e-14 * float(np.linalg.norm(admittance.data))
        self._entries = admittance.tocoo()
        every = np.arange(self.buses)
        rows = 2 * np.concatenate([self._entries.row, every])
        columns = 2 * np.concatenate([self._entries.col, every])
        self._rows = np.concatenate([rows, rows + 1, rows, rows + 1])
        self._columns = np.concatenate([columns, columns, columns + 1, columns + 1])

    def power(self, log_voltage: Complexes) -> Complexes:
        voltage = np.exp(log_voltage)
        current = self.admittance.dot(voltage)
        return voltage * (current if self.source is None else current - self.source).conj()

    def jacobian(self, log_voltage: Complexes, shunt_slope: Complexes | float = 0.0) -> Triplets:
        """d(power)/dw, with `shunt_slope` added to each bus's derivative by its own ln|V|."""
        voltage, entries = np.exp(log_voltage), self._entries
        mutual = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        power = self.power(log_voltage)
        by_size = np.concatenate([mutual, power + shunt_slope])
        by_angle = 1j * np.concatenate([-mutual, power])
        values = np.concatenate([by_size.real, by_size.imag, by_angle.real, by_angle.imag])
        return self._rows, self._columns, values


def factorise(matrix: Triplets, size: int) -> Solve:
    rows, columns, values = matrix
    try:
        if size <= 2 * DENSE_BUSES:
            return np.linalg.inv(
                np.bincount(rows * size + columns, values, size * size).reshape(size, size)
            ).dot
        assembled = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        return splu(assembled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
    except (np.linalg.LinAlgError, RuntimeError):
        raise NoSolution from None


def inverse_entries(matrix: Triplets, size: int, rows: Indices, columns: Indices) -> Floats:
    """Of the matrix's inverse, by one solution for each column, or for each row if they are fewer."""
    if len(rows) < len(columns):
        return inverse_entries((matrix[1], matrix[0], matrix[2]), size, columns, rows).T
    solve, entries = factorise(matrix, size), np.empty((len(rows), len(columns)))
    for first in range(0, len(columns), BLOCK):
        units = np.equal.outer(columns[first : first + BLOCK], np.arange(size)).astype(float)
        entries[:, first : first + BLOCK] = solve(units.T)[rows]
    return entries


class ChordSolver(ABC):
    """Drives `residual` to zero with the Jacobian at `anchor`, and moves the anchor when that stalls.

    The anchor is state and the factorisation only a cache of it, so a restored solver repeats exactly.
    """

    STATE: tuple[str, ...] = ("anchor",)

    def __init__(self, anchor: Complexes, tolerance: float) -> None:
        self.anchor = anchor.copy()
        self._squared_tolerance = tolerance**2
        self._solve: Solve | None = None

    @abstractmethod
    def residual(self, unknowns: Complexes) -> Floats: ...

    @abstractmethod
    def jacobian(self, unknowns: Complexes) -> Triplets: ...

    def factorised(self) -> Solve:
        if self._solve is None:
            self._solve = factorise(self.jacobian(self.anchor), 2 * len(self.anchor))
        return self._solve

    def move_anchor(self, unknowns: Complexes) -> None:
        self.anchor, self._solve = unknowns.copy(), None

    def solve(self, guess: Complexes) -> Complexes:
        """The solution nearest to `guess`. The last call of `residual` is made at that solution."""
        solve, unknowns, before = self.factorised(), guess.copy(), np.inf
        floats = unknowns.view(np.float64)
        while True:
            residual = self.residual(unknowns)
            size = residual.dot(residual)
            if size < self._squared_tolerance:
                return unknowns
            if not size < 0.09 * before:
                return self._solve_damped(guess)
            before = size
            floats -= solve(residual)

    def _solve_damped(self, guess: Complexes) -> Complexes:
        unknowns, kept = guess.copy(), (self.anchor, self._solve)
        for _ in range(30):
            residual = self.residual(unknowns)
            size = residual.dot(residual)
            if size < self._squared_tolerance:
                return unknowns
            if not np.isfinite(size):
                break
            self.move_anchor(unknowns)
            step = self.factorised()(residual).view(np.complex128)
            unknowns -= step / max(1.0, np.abs(step.real).max() / 0.2, np.abs(step.imag).max())
        self.anchor, self._solve = kept
        raise NoSolution
