"""A power flow with var limits and remote regulation. ANDES has no remote regulation, nor has PYPOWER."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .network import GENERATOR_BUS, ISOLATED_BUS, LOAD_BUS, SWING_BUS, RawNetwork

Phasors = NDArray[np.complex128]

# The equations also have solutions with collapsed voltages, which no grid runs at.
LOWEST_VOLTAGE = 0.3
_TOLERANCE = 1e-8  # pu, a hundredth of ANDES's
_NEWTON_STEPS = 30
_LARGEST_STEP = 0.5  # rad or pu; keeps a poor start from leaping to another solution
_LIMIT_ROUNDS = 30
_STORED = 1e-4  # pu; files round their powers and voltages to about this
_MARGIN = 1e-6  # pu; rounding must not move a plant on and off its limit


class PowerFlow:
    """The buses in service, as arrays. A plant is all the generators of one bus."""

    def __init__(self, network: RawNetwork) -> None:
        live = {number: bus for number, bus in network.buses.items() if bus.kind != ISOLATED_BUS}
        self.numbers = list(live)
        self.row = row = {number: at for at, number in enumerate(live)}
        self.stored = np.array([bus.stored for bus in live.values()])
        self.admittance = _admittance(network, row)
        # Few programs store the voltages of transformers' star points, but they follow from the others.
        self.stars = stars = np.array([bus.is_star for bus in live.values()])
        self.stored[stars] -= (self.admittance @ self.stored)[stars] / self.admittance.diagonal()[stars]
        self._load = np.zeros((len(row), 3), complex)
        for load in network.loads:
            if load.on:
                self._load[row[load.bus]] += load.parts
        self.generation, self._limits = np.zeros(len(row), complex), np.zeros((len(row), 2))
        self.share, self.regulated = np.zeros(len(row)), np.arange(len(row))
        self.setpoint = np.zeros(len(row))  # of each bus that is regulated
        self.swing = np.array([bus.kind == SWING_BUS for bus in live.values()])
        for generator in (each for each in network.generators if each.on):
            at, kind = row[generator.bus], live[generator.bus].kind
            self.generation[at] += generator.power
            self._limits[at] += generator.q_range
            if kind == LOAD_BUS:
                continue
            remote = live.get(generator.regulated)
            if kind == GENERATOR_BUS and remote and remote.kind != SWING_BUS:
                self.regulated[at] = row[generator.regulated]
            self.share[at] = generator.share if kind == GENERATOR_BUS else 0
            self.setpoint[self.regulated[at]] = generator.setpoint

    def needed(self, voltage: Phasors) -> Phasors:
        """The generation that would balance each bus."""
        load = np.polynomial.polynomial.polyval(np.abs(voltage), self._load.T, tensor=False)
        return np.asarray(voltage * np.conj(self.admittance @ voltage) + load)

    def beyond_limits(self, voltage: Phasors) -> NDArray[np.bool_]:
        q, (low, high) = self.needed(voltage).imag, self._limits.T
        return np.asarray((self.share > 0) & ((q < low - _MARGIN) | (q > high + _MARGIN)))

    def stored_sides(self) -> NDArray[np.float64]:
        """-1 or 1 for each plant that its lower or upper limit keeps off its setpoint, as stored."""
        q, (low, high), error = self.generation.imag, self._limits.T, self._error(self.stored)
        return np.select(
            [(q < low + _STORED) & (error < -_STORED), (q > high - _STORED) & (error > _STORED)], [-1.0, 1.0]
        ) * (self.share > 0)

    def solve(self, limits: bool) -> Phasors | None:
        """From the stored state, or else from flat voltages."""
        flat = np.exp(1j * np.angle(np.where(self.swing, self.stored, self.stored[self.swing][0])))
        free = np.zeros(len(flat))
        for start, side in (self.stored, self.stored_sides() if limits else free), (flat, free):
            if (voltage := self._within_limits(start, side.copy(), limits)) is not None:
                return voltage
        return None

    def solve_pinned(self, buses: Collection[int]) -> Phasors | None:
        """With these buses at their stored voltages, whatever power that takes, and each plant at its own."""
        pinned = self.swing | np.isin(self.numbers, list(buses))
        plants = np.flatnonzero((self.share > 0) & ~pinned)
        return self._newton(self.stored, self.generation, pinned, plants, plants)

    def _error(self, voltage: Phasors) -> NDArray[np.float64]:
        """That each plant's regulator sees."""
        return np.asarray((self.setpoint - np.abs(voltage))[self.regulated])

    def _within_limits(self, voltage: Phasors, side: NDArray[np.float64], limits: bool) -> Phasors | None:
        """A plant stays at a limit for as long as its regulator would push beyond it."""
        low, high = self._limits.T
        for _ in range(_LIMIT_ROUNDS):
            free = np.flatnonzero((self.share > 0) & (side == 0))
            held = self.swing | np.isin(np.arange(len(side)), self.regulated[free])
            start = np.where(held, self.setpoint * np.exp(1j * np.angle(voltage)), voltage)
            q = np.select([side < 0, side > 0, self.share > 0], [low, high, 0], self.generation.imag)
            solved = self._newton(
                start, self.generation.real + 1j * q, self.swing, free, self.regulated[free]
            )
            if solved is None or not limits:
                return solved
            voltage, q, level = solved, self.needed(solved).imag, np.zeros(len(side))
            level[self.regulated[free]] = q[free] / self.share[free]
            # Where others still hold its bus, a plant is asked for its share. Else the voltage's error asks.
            push = np.where(
                held[self.regulated], level[self.regulated] * self.share - q, self._error(voltage)
            )
            released, caught = (
                (side * push < -_MARGIN) & (low < high),
                self.beyond_limits(voltage) & (side == 0),
            )
            if not (released.any() or caught.any()):
                return voltage
            side[released], side[caught] = 0, np.sign(q - low)[caught]
        return None

    def _newton(
        self,
        voltage: Phasors,
        generation: Phasors,
        fixed: NDArray[np.bool_],
        plants: NDArray[np.intp],
        regulated: NDArray[np.intp],
    ) -> Phasors | None:
        """The `regulated` buses keep their magnitudes, by the reactive power of their `plants`."""
        from pypower.dSbus_dV import dSbus_dV
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        held, group = np.unique(regulated, return_inverse=True)
        rows = np.flatnonzero(~fixed)
        loose = np.setdiff1d(rows, held)
        shares = sparse.csr_matrix((self.share[plants], (plants, group)), (len(voltage), len(held)))
        angle, size, level = np.angle(voltage), np.abs(voltage), np.zeros(len(held))
        # Rounding keeps the mismatch at a very short branch above any fixed tolerance.
        tolerance = max(_TOLERANCE, 16 * np.finfo(float).eps * abs(self.admittance).max())
        with warnings.catch_warnings(action="ignore"):
            for _ in range(_NEWTON_STEPS):
                voltage = size * np.exp(1j * angle)
                mismatch = (self.needed(voltage) - generation - 1j * (shares @ level))[rows]
                if not np.isfinite(mismatch).all():
                    break
                if np.abs(mismatch).max(initial=0) < tolerance:
                    return voltage if size.min() > LOWEST_VOLTAGE else None
                by_size, by_angle = dSbus_dV(self.admittance, voltage)
                by_size += sparse.diags(self._load[:, 1] + 2 * size * self._load[:, 2])
                slopes = sparse.hstack([by_angle[:, rows], by_size[:, loose], -1j * shares], "csr")[rows]
                step = spsolve(
                    sparse.vstack([slopes.real, slopes.imag], "csc"), np.r_[mismatch.real, mismatch.imag]
                )
                step /= max(1, np.abs(step[: len(rows) + len(loose)]).max() / _LARGEST_STEP)
                angle[rows] -= step[: len(rows)]
                size[loose] -= step[len(rows) : len(rows) + len(loose)]
                level -= step[len(rows) + len(loose) :]
        return None


def _admittance(network: RawNetwork, row: dict[int, int]) -> Any:
    from scipy import sparse

    entries = [(row[shunt.bus], row[shunt.bus], shunt.admittance) for shunt in network.shunts if shunt.on]
    for branch in (each for each in network.branches if each.on):
        i, j, series, ratio = row[branch.start], row[branch.end], 1 / branch.impedance, branch.ratio
        own = series + 0.5j * branch.charging
        entries += [(i, i, own / abs(ratio) ** 2 + branch.shunts[0]), (j, j, own + branch.shunts[1])]
        entries += [(i, j, -series / ratio.conjugate()), (j, i, -series / ratio)]
    starts, ends, values = zip((0, 0, 0j), *entries, strict=True)
    return sparse.csr_matrix((values, (starts, ends)), (len(row), len(row)))
