"""The sum-of-squares fit at degree 4, in closed form.

There −c″ = s0 + t·(1 − x²) with t ≥ 0. The boundary of that cone consists of two flat faces, on which
c″ vanishes at x = 1 or at x = −1, and of the squares (x − r)². So the optimum is one of a few candidates.
"""

import numpy as np

from ..arrays import Floats

_BEND_AT_ENDS = np.array([[0.0, 0, 2, -6, 12], [0, 0, 2, 6, 12]])
# Column k holds the coefficients of r^k in the (β2, β3, β4) for which −c″ = (x − r)².
_SQUARES = np.array([[0, 0, -1 / 2], [0, 1 / 3, 0], [-1 / 12, 0, 0]])


def nearest_concave_quartic(free: Floats, covariance: Floats) -> Floats:
    """The concave quartic nearest to the unconstrained fit `free`, whose normal matrix has that inverse."""
    if _is_concave(free.tolist()):
        return free
    pulls = _BEND_AT_ENDS.dot(covariance)
    (left_left, mutual), (_, right_right) = pulls.dot(_BEND_AT_ENDS.T).tolist()
    left, right = _BEND_AT_ENDS.dot(free).tolist()
    determinant = left_left * right_right - mutual * mutual
    both = (
        (right_right * left - mutual * right) / determinant,
        (left_left * right - mutual * left) / determinant,
    )
    # A candidate that is concave and whose multipliers are not negative meets the KKT conditions.
    for multipliers in (left / left_left, 0.0), (0.0, right / right_right), both:
        if min(multipliers) >= 0:
            candidate = free - np.dot(multipliers, pulls)
            if _is_concave(candidate.tolist()):
                return candidate
    return _nearest_square(free, covariance)


def _is_concave(coefficients: list[float]) -> bool:
    constant, linear, square = 2 * coefficients[2], 6 * coefficients[3], 12 * coefficients[4]
    largest = constant + abs(linear) + square
    if abs(linear) < -2 * square:
        largest = constant - linear * linear / (4 * square)
    return largest <= 1e-10


def _nearest_square(free: Floats, covariance: Floats) -> Floats:
    """The nearest quartic with −c″ = t·(x − r)², t ≥ 0 and r in [−1, 1]."""
    metric = np.linalg.inv(covariance[2:, 2:])
    weighted = _SQUARES.T.dot(metric)
    # For a given r the best t is n(r)/d(r), which lowers the cost by n²/d. Here n = a + br + cr².
    a, b, c = weighted.dot(free[2:]).tolist()
    (d0, half_d1, corner), (_, middle, half_d3), (_, _, d4) = weighted.dot(_SQUARES).tolist()
    d1, d2, d3 = 2 * half_d1, 2 * corner + middle, 2 * half_d3
    stationary = [  # 2·n′·d − n·d′, highest power first
        c * d3 - 2 * b * d4,
        2 * c * d2 - b * d3 - 4 * a * d4,
        3 * (c * d1 - a * d3),
        4 * c * d0 + b * d1 - 2 * a * d2,
        2 * b * d0 - a * d1,
    ]
    best = (0.0, 0.0, 0.0)
    for r in [-1.0, 1.0, *_real_parts_of_roots(stationary)]:
        numerator = a + r * (b + r * c)
        if numerator > 0 and abs(r) <= 1:
            size = numerator / (d0 + r * (d1 + r * (d2 + r * (d3 + r * d4))))
            best = max(best, (size * numerator, size, r))
    _, size, r = best
    upper = _SQUARES.dot([size, size * r, size * r * r])
    nearest = free + covariance[:, 2:].dot(metric.dot(upper - free[2:]))
    nearest[2:] = upper
    return nearest


def _real_parts_of_roots(quartic: list[float]) -> list[float]:
    """What numpy.roots does, at a third of its cost."""
    leading = quartic[0] or 1e-14 * max(map(abs, quartic)) or 1.0
    companion = np.eye(4, k=-1)
    companion[0] = [-coefficient / leading for coefficient in quartic[1:]]
    return np.linalg.eigvals(companion).real.tolist()
