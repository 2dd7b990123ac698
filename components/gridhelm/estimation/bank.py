"""A bank of small Kalman filters, one for each output and each hypothesis on its timing.

Each follows x = (level, a1, a2, δ), given the part Δv of the earlier moves that its hypothesis lets show:

    level[k] = level[k−1] + (S + δ)·Δv[k] + r[k]         y[k] = level[k] + noise[k]
    r[k] = a1·r[k−1] + a2·r[k−2] + w[k] + jump[k]

δ lets each hypothesis learn the sensitivities that suit it, so that none is judged by an S that was learned
under another. The disturbance's increments r are autoregressive: a slow plant answers a load step over many
samples, which must not be taken for its answer to the controller.

Arrays are indexed by the filter's own indices, then by output, then by hypothesis. So each operation runs
over all filters in a row, which is twice as fast as the other way round.
"""

from typing import Any, NamedTuple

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


def _as_saved(name: str, own_axes: int) -> Any:
    """A saved state has a filter's own indices last."""
    first, last = range(own_axes), range(-own_axes, 0)
    return property(
        lambda bank: np.moveaxis(getattr(bank, name), first, last),
        lambda bank, saved: setattr(bank, name, np.moveaxis(saved, last, first).copy()),
    )


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("i...,i...", a, b)


class FilterBank:
    STATE = ("x", "P", "increments")
    x, P, increments = _as_saved("_x", 1), _as_saved("_P", 2), _as_saved("_r", 1)

    def __init__(self, hypotheses: int, variance: Floats, scale_std: Floats, balance: Flags) -> None:
        """The prior covariance of a row of S is diag(variance) + scale_std·scale_stdᵀ."""
        outputs, ders = len(variance), variance.shape[1] // 2
        groups = min(ders, MOST_GROUPS)
        group = np.arange(ders) * groups // ders
        self._members = np.eye(2 * groups)[np.append(group, group + groups)]
        self._average = self._members / self._members.sum(axis=0)
        self.knows_each_der = groups == ders
        size = DELTA.start + 2 * groups
        diagonal, scale = np.zeros((2, size, outputs))
        diagonal[AR], diagonal[DELTA] = np.square(AR_STD)[:, None], (variance @ self._average**2).T
        scale[DELTA] = (scale_std @ self._average).T
        prior = diagonal * np.eye(size)[..., None] + scale[:, None] * scale
        self._scales = [
            (output, row) for output, row in enumerate(scale[DELTA].T) if balance[output] and row.any()
        ]
        self._x = np.zeros((size, outputs, hypotheses))
        self._P = np.repeat(prior[..., None], hypotheses, axis=-1)
        self._r = np.zeros((2, outputs, hypotheses))  # r[k−1] and r[k−2]

    def correction(self, probability: Floats) -> Floats:
        """The mean of δ, in the shape of S."""
        return np.vecdot(self._x[DELTA], probability).T @ self._members.T

    def disturbance(self, probability: Floats) -> tuple[Floats, Floats]:
        """The mean of a1 and a2, and that of the last two increments."""
        return np.vecdot(self._x[AR], probability), np.vecdot(self._r, probability)

    def rebase(self, change: Floats) -> None:
        """S has changed, and S + δ stays as it was."""
        self._x[DELTA] -= (change @ self._average).T[..., None]

    def step(
        self, dv: Floats, effect: Floats, S_variance: Floats, sample: Sample, Q: Floats, R: Floats
    ) -> Floats:
        """Predict and update, given S·Δv. Returns the likelihoods; 1 where there is nothing to compare."""
        x, P, r = self._x, self._P, self._r
        compared = (sample.fresh & sample.anchored)[:, None]
        sums, drift = dv @ self._members, _dot(x[AR], r)
        unexplained = S_variance @ ((dv - sums @ self._average.T) ** 2).T

        # Predict. Only the level's row f of the transition matrix differs from the identity's.
        f = np.empty_like(x)
        f[LEVEL], f[AR], f[DELTA] = 1, r, sample.informative * sums.T[:, None]
        x[LEVEL] = _dot(f, x) + effect
        x[DELTA] *= 1 - sample.informative / DELTA_MEMORY
        column = np.einsum("ij...,j...->i...", P, f)  # the level's column of the predicted covariance
        column[LEVEL] = _dot(f, column) + Q + unexplained

        # Update. The innovation is Gaussian without a jump, and has the long tails of a Cauchy law with one.
        innovation = (sample.y[:, None] - x[LEVEL]) * compared
        squared, calm = innovation**2, column[LEVEL] + R
        wide = calm + sample.jump[:, None]
        with_jump = JUMP_SHARE / np.pi * np.sqrt(wide) / (wide + squared)
        without = (1 - JUMP_SHARE) * np.exp(-0.5 * squared / calm) / np.sqrt(2 * np.pi * calm)
        likelihood = with_jump + without
        precision = (without / calm + with_jump / (wide + squared)) / likelihood * compared
        left = np.where(compared, R * precision, 1.0)  # the share of the innovation that the level leaves
        step = column * (precision * innovation)
        step[LEVEL] = innovation * (1 - left)
        x += step
        r[1], r[0] = r[0], drift + step[LEVEL] - _dot(step[DELTA], f[DELTA])
        root = column[A1:] * np.sqrt(precision)
        # Row by row, since the whole product would not fit in the cache.
        for row, factor in zip(P[A1:, A1:], root, strict=True):
            row -= factor * root
        column[LEVEL] = np.where(compared, R * (1 - left), column[LEVEL])
        column[A1:] *= left

        if (restart := sample.fresh & ~sample.anchored).any():
            x[LEVEL, restart], column[:, restart], r[:, restart] = sample.y[restart, None], 0, 0
            column[LEVEL, restart] = R[restart]
        P[LEVEL], P[:, LEVEL] = column, column
        # A disturbance that took itself back at once could not be told from the controller's answer to it.
        x[A1] = x[A1].clip(0.0, MOST_PERSISTENCE - x[A2].clip(LEAST_A2, 0.0))
        x[A2] = x[A2].clip(np.maximum(-x[A1], LEAST_A2), 0.0)
        return np.where(compared, likelihood, 1.0)

    def keep_droop(self, S: Floats) -> None:
        """More power raises the frequency. If it seems not to, it is late, and δ must not hide that."""
        for output, scale in self._scales:
            delta = self._x[DELTA, output]
            size = (S[output] @ self._average @ scale + scale @ delta) / (scale @ scale)
            delta += scale[:, None] * np.maximum(LEAST_DROOP - size, 0.0)
