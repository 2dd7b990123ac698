"""A bank of small Kalman filters, one for each output and each hypothesis on its timing.

Each follows x = (level, a1, a2, δ), given the part Δv of the earlier moves that its hypothesis lets show:

    level[k] = level[k−1] + (S + δ)·Δv[k] + r[k]         y[k] = level[k] + noise[k]
    r[k] = a1·r[k−1] + a2·r[k−2] + w[k] + jump[k]

δ lets each hypothesis learn the sensitivities that suit it, so that none is judged by an S that was learned
under another. The disturbance's increments r are autoregressive: a slow plant answers a load step over many
samples, which must not be taken for its answer to the controller.

Arrays are indexed by output, then by hypothesis, then by the filter's own indices.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats

LEVEL, A1, A2 = range(3)
AR, DELTA = slice(A1, A2 + 1), slice(A2 + 1, None)
# δ has one entry for the P and one for the Q of each group of DERs, so its cost does not grow with the grid.
MOST_GROUPS = 6
# δ fades over this many samples. What a hypothesis learned while wrong must not stay once it is right.
DELTA_MEMORY = 100.0
AR_STD = (0.15, 0.1)
# With a1 + a2 below this, and a2 above the next, the disturbance's model dies out within ten samples.
MOST_PERSISTENCE, LEAST_A2 = 0.8, -0.6
# The least that a droop may be found to be, in standard deviations of its scale.
LEAST_DROOP = 0.35
# The share of samples with a jump, such as a load step.
JUMP_SHARE = 0.15


class Sample(NamedTuple):
    """One entry for each output."""

    y: Floats
    fresh: Flags  # y is usable and new
    anchored: Flags  # the level rests on an earlier reading
    Q: Floats  # variance of w
    R: Floats  # of the noise
    jump: Floats  # of a jump
    informative: float  # 0 to 1: how far the recent moves stand out from the noise


class FilterBank:
    STATE = ("x", "P", "increments")

    def __init__(self, hypotheses: int, variance: Floats, scale_std: Floats, balance: Flags) -> None:
        """The prior covariance of a row of S is diag(variance) + scale_std·scale_stdᵀ."""
        outputs, ders = len(variance), variance.shape[1] // 2
        groups = min(ders, MOST_GROUPS)
        group = np.arange(ders) * groups // ders
        self._members = np.eye(2 * groups)[np.append(group, group + groups)]
        self._average = self._members / self._members.sum(axis=0)
        self.coverage = groups / ders  # the share of a row's entries that δ can learn
        size = DELTA.start + 2 * groups
        diagonal, scale = np.zeros((2, outputs, 1, size))
        diagonal[..., AR], diagonal[:, 0, DELTA] = np.square(AR_STD), variance @ self._average**2
        scale[:, 0, DELTA] = scale_std @ self._average
        prior = diagonal[..., None] * np.eye(size) + scale[..., None] * scale[..., None, :]
        self._prior = prior
        self._scales = [
            (output, row) for output, row in enumerate(scale[:, 0, DELTA]) if balance[output] and row.any()
        ]
        self.x = np.zeros((outputs, hypotheses, size))
        self.P = np.repeat(prior, hypotheses, axis=1)
        self._scratch = np.empty_like(self.P)  # allocating this would take longer than filling it
        self.increments = np.zeros((outputs, hypotheses, 2))  # r[k−1] and r[k−2]

    def correction(self, probability: Floats) -> Floats:
        """The mean of δ, in the shape of S."""
        return (probability[:, None] @ self.x[..., DELTA])[:, 0] @ self._members.T

    def rebase(self, change: Floats) -> None:
        """S has changed, and S + δ stays as it was."""
        self.x[..., DELTA] -= (change @ self._average)[:, None]

    def reset(self, outputs: Flags) -> None:
        """Forget all but the levels of these outputs."""
        self.x[outputs, :, A1:], self.P[outputs, :, A1:], self.P[outputs, :, :, A1:] = 0, 0, 0
        self.P[outputs] += self._prior[outputs]

    def relax(self, outputs: Flags, share: float) -> None:
        """These outputs' sensitivities have changed, so a share of δ's prior covariance returns."""
        self.P[outputs, :, DELTA, DELTA] += share * self._prior[outputs, :, DELTA, DELTA]

    def step(self, dv: Floats, S: Floats, S_variance: Floats, sample: Sample, Q: Floats, R: Floats) -> Floats:
        """Predict and update. Returns each filter's likelihood; 1 where there is nothing to compare."""
        x, P = self.x, self.P
        compared = (sample.fresh & sample.anchored)[:, None]
        z, sums, drift = S @ dv.T, dv @ self._members, np.vecdot(x[..., AR], self.increments)
        unexplained = S_variance @ ((dv - sums @ self._average.T) ** 2).T

        # Predict. Only the level's row f of the transition matrix differs from the identity's.
        f = np.ones_like(x)
        f[..., AR], f[..., DELTA] = self.increments, sums * sample.informative
        x[..., LEVEL] = np.vecdot(f, x) + z
        x[..., DELTA] *= 1 - sample.informative / DELTA_MEMORY
        column = (P @ f[..., None])[..., 0]  # the level's column of the predicted covariance
        column[..., LEVEL] = np.vecdot(f, column) + Q + unexplained

        # Update. The innovation is Gaussian without a jump, and has the long tails of a Cauchy law with one.
        innovation = (sample.y[:, None] - x[..., LEVEL]) * compared
        calm = column[..., LEVEL] + R
        wide = calm + sample.jump[:, None]
        with_jump = JUMP_SHARE * np.sqrt(wide) / (np.pi * (wide + innovation**2))
        without = (1 - JUMP_SHARE) * np.exp(-0.5 * innovation**2 / calm) / np.sqrt(2 * np.pi * calm)
        likelihood = with_jump + without
        precision = (without / calm + with_jump / (wide + innovation**2)) / likelihood * compared
        step = column * (precision * innovation)[..., None]
        step[..., LEVEL] = innovation * (1 - R * precision)
        x += step
        root = column * np.sqrt(precision)[..., None]
        P -= np.einsum("...i,...j->...ij", root, root, out=self._scratch)
        level_variance = np.where(compared, R * (1 - R * precision), column[..., LEVEL])
        column *= np.where(compared, R * precision, 1.0)[..., None]
        column[..., LEVEL] = level_variance
        self.increments[..., 1] = self.increments[..., 0]
        self.increments[..., 0] = drift + step[..., LEVEL] - np.vecdot(step[..., DELTA], f[..., DELTA])

        if (restart := sample.fresh & ~sample.anchored).any():
            x[restart, :, LEVEL], column[restart], self.increments[restart] = sample.y[restart, None], 0, 0
            column[restart, :, LEVEL] = R[restart]
        P[..., LEVEL, :], P[..., :, LEVEL] = column, column
        # A disturbance that took itself back at once could not be told from the controller's answer to it.
        x[..., A1] = x[..., A1].clip(0.0, MOST_PERSISTENCE - x[..., A2].clip(LEAST_A2, 0.0))
        x[..., A2] = np.clip(x[..., A2], np.maximum(-x[..., A1], LEAST_A2), 0.0)
        self._keep_droop(S)
        return np.where(compared, likelihood, 1.0)

    def _keep_droop(self, S: Floats) -> None:
        """More power raises the frequency. If it seems not to, it is late, and δ must not hide that."""
        for output, scale in self._scales:
            delta = self.x[output, :, DELTA]
            size = (S[output] @ self._average + delta) @ scale / (scale @ scale)
            delta += np.maximum(LEAST_DROOP - size, 0.0)[:, None] * scale
