"""Persistent excitation: the paper's test for it, and steps that the prediction does not see."""

import numpy as np

from ..arrays import Floats


class ExcitationWindow:
    """The last samples of a sequence. There are always more than it has dimensions, or no test could pass."""

    STATE = ("samples", "count")

    def __init__(self, dimensions: int, length: int) -> None:
        self.samples = np.zeros((max(length, 2 * dimensions + 1), dimensions))
        self.count = 0
        self._identity = np.eye(dimensions)

    def add(self, sample: Floats) -> None:
        self.samples[self.count % len(self.samples)] = sample
        self.count += 1

    def is_exciting(self, threshold: float) -> bool:
        """Whether Σ x·xᵀ > threshold·I."""
        try:
            np.linalg.cholesky(self.samples.T.dot(self.samples) - threshold * self._identity)
        except np.linalg.LinAlgError:
            return False
        return True


def null_direction(matrix: Floats, random: np.random.Generator) -> Floats:
    """A random unit vector ν with matrix·ν = 0, or zeros if there is none."""
    direction = random.standard_normal(matrix.shape[1])
    gram = matrix.dot(matrix.T)
    # The ridge lets rows be dependent, as those of the starting estimate are.
    gram += (1e-14 * gram.trace() + 1e-100) * np.eye(len(gram))
    direction -= np.linalg.solve(gram, matrix.dot(direction)).dot(matrix)
    length = direction.dot(direction) ** 0.5
    return direction / length if length > 1e-3 else np.zeros_like(direction)
