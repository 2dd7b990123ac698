"""One covariance matrix for each row of S."""

import numpy as np

from ..arrays import Flags, Floats

BATCH = 16


class Covariances:
    """Rank-one updates wait in a short list and are folded in together, in one matrix product.

    On a large grid, rewriting every matrix at every sample would cost more than all the rest of a step.
    """

    STATE = ("folded", "variance", "added", "vectors", "weights", "waiting")

    def __init__(self, prior_variance: Floats) -> None:
        rows, size = prior_variance.shape
        self.prior_variance = prior_variance
        self.variance = prior_variance.copy()  # the diagonals, always up to date
        self.folded = np.zeros((rows, size, size))
        self.added = prior_variance.copy()  # each matrix is folded + diag(added) − Σ weight·vector·vectorᵀ
        self.vectors = np.zeros((rows, BATCH, size))
        self.weights = np.zeros((rows, BATCH))
        self.waiting = 0

    def times(self, vectors: Floats) -> Floats:
        """Each matrix times its own vector."""
        columns = vectors[:, :, None]
        shares = self.weights[:, :, None] * (self.vectors @ columns)
        return (self.folded @ columns - self.vectors.mT @ shares)[:, :, 0] + self.added * vectors

    def subtract(self, vectors: Floats, weights: Floats) -> None:
        """Subtract weight·vector·vectorᵀ from each matrix."""
        self.vectors[:, self.waiting], self.weights[:, self.waiting] = vectors, weights
        self.variance = np.maximum(self.variance - weights[:, None] * vectors**2, 0.0)
        self.waiting += 1
        if self.waiting == BATCH:
            for matrix, waiting, shares in zip(self.folded, self.vectors, self.weights, strict=True):
                matrix -= (waiting.T * shares) @ waiting
            diagonal = np.arange(vectors.shape[1])
            self.folded[:, diagonal, diagonal] += self.added
            self.added.fill(0)
            self.weights.fill(0)
            self.waiting = 0

    def relax(self, share: Floats | float) -> None:
        """Move each variance towards its prior. It never passes the prior, so nothing winds up."""
        growth = np.minimum(share, 1.0) * np.maximum(self.prior_variance - self.variance, 0.0)
        self.add(growth)

    def reset(self, rows: Flags) -> None:
        """Put these rows back to their prior."""
        self.folded[rows] = self.weights[rows] = 0
        self.added[rows] = self.variance[rows] = self.prior_variance[rows]

    def add(self, variance: Floats) -> None:
        self.added += variance
        self.variance += variance
