"""One covariance matrix for each row of S."""

import numpy as np

from ..arrays import Flags, Floats

BATCH = 16


class Covariances:
    """Rank-one updates wait in a short list and are folded in together, in one matrix product.

    On a large grid, rewriting every matrix at every sample would cost more than all the rest of a step.
    """

    STATE = ("widest", "folded", "variance", "added", "vectors", "weights", "waiting")

    def __init__(self, variance: Floats, common: Floats, widest: Floats) -> None:
        """Each matrix starts as diag(variance) + common·commonᵀ."""
        rows, size = variance.shape
        self._first, self.widest = (variance, common), widest.copy()
        self.variance = variance + common**2  # the diagonals, always up to date
        self.folded = common[:, :, None] * common[:, None, :]
        self.added = variance.copy()  # each matrix is folded + diag(added) − Σ weight·vector·vectorᵀ
        self.vectors = np.zeros((rows, BATCH, size))
        self.weights = np.zeros((rows, BATCH))
        self.waiting = 0  # the place in the list for the next update

    def times(self, vectors: Floats) -> Floats:
        """Each matrix times its own vector."""
        columns = vectors[:, :, None]
        shares = self.weights[:, :, None] * (self.vectors @ columns)
        return (self.folded @ columns - self.vectors.mT @ shares)[:, :, 0] + self.added * vectors

    def subtract(self, vectors: Floats, weights: Floats) -> None:
        """Subtract weight·vector·vectorᵀ from each matrix."""
        slot = self.waiting
        # The rows take turns, so that no sample takes much longer than another.
        turn = np.arange(len(weights)) % BATCH == slot
        for row in np.flatnonzero(turn | (self.weights[:, slot] != 0)):
            self.folded[row] -= (self.vectors[row].T * self.weights[row]) @ self.vectors[row]
            self.weights[row] = 0
        self.vectors[:, slot], self.weights[:, slot] = vectors, weights
        self.variance = np.maximum(self.variance - weights[:, None] * vectors**2, 0.0)
        self.waiting = (slot + 1) % BATCH

    def relax(self, share: Floats | float) -> None:
        """Move each variance towards its widest, and never past it, so that nothing winds up."""
        self.add(np.minimum(share, 1.0) * np.maximum(self.widest - self.variance, 0.0))

    def widen(self, variance: Floats) -> None:
        """The prior should have had at least this variance."""
        growth = np.maximum(variance - self.widest, 0.0)
        self.widest += growth
        self.add(growth)

    def reset(self, rows: Flags) -> None:
        """Put these rows back to their start."""
        variance, common = (part[rows] for part in self._first)
        self.folded[rows], self.weights[rows] = common[:, :, None] * common[:, None, :], 0
        self.added[rows], self.variance[rows] = variance, variance + common**2

    def add(self, variance: Floats) -> None:
        self.added += variance
        self.variance += variance
