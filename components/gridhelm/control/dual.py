"""A step's programme for many inputs and few rows, by Newton's method on its dual.

    minimise ½‖x − c‖² + Σᵢ (excess of aᵢ·x over bᵢ)² / 2εᵢ        within the bounds

For multipliers λ, the best x is c − Aᵀλ, cut to its bounds. The dual function is then concave and piecewise
quadratic, with the gradient A·x − b − ε·λ. So the work grows with the inputs, and not with their cube.
See Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton method",
SIAM J. Optim. 13 (2002).
"""

from bisect import bisect

import numpy as np

from ..arrays import Floats

# It takes 3 to 6 as a rule, and some dozens where a limit is out of reach.
MOST_ITERATIONS = 200
UNBOUNDED = 1e30
# This share of a row's square keeps Newton's step finite, where rows are alike or have nothing to move.
REGULAR = 1e-10


def solve_dual(
    A: Floats, b: Floats, give: Floats, equalities: int, centre: Floats, lower: Floats, upper: Floats
) -> Floats | None:
    """`give` is ε. The first rows are equalities: a shortfall counts too. None if it does not converge."""
    import daqp

    multipliers, unbounded = np.zeros(len(b)), centre.copy()
    lengths = np.linalg.norm(A, axis=1)
    diagonal = np.diag(give + REGULAR * lengths**2)
    least = np.where(np.arange(len(b)) < equalities, -UNBOUNDED, 0.0)
    for _ in range(MOST_ITERATIONS):
        x, aim = unbounded.clip(lower, upper), b + give * multipliers
        free = (x == unbounded) & (lower < upper)
        curvature = A[:, free] @ A[:, free].T + diagonal
        unit = curvature.diagonal() ** -0.5
        scaled, _, flag, _ = daqp.solve(
            curvature * np.outer(unit, unit),
            (aim - A @ x) * unit,
            np.empty((0, len(b))),
            np.full(len(b), UNBOUNDED),
            (least - multipliers) / unit,
            primal_tol=1e-12,
            sing_tol=1e-16,
            eps_prox=0,
        )
        if flag < 1:
            return None
        step = scaled * unit
        move = -step @ A
        reached = (unbounded + move).clip(lower, upper)
        # The step is exact if it has taken no input to or from a bound, and REGULAR has not held it back.
        if np.abs(reached - x - move * free).max() < 1e-9 and REGULAR * np.abs(lengths * step).max() < 1e-6:
            return reached
        length = _best_length(unbounded, move, lower, upper, step @ aim, step @ (give * step))
        multipliers, unbounded = multipliers + length * step, unbounded + length * move
    return None


def _best_length(start: Floats, move: Floats, lower: Floats, upper: Floats, aim: float, give: float) -> float:
    """Where the dual stops rising, from 0 to 1. Its slope has a corner where an input meets a bound."""

    def fall(length: float) -> float:
        return move @ (start + length * move).clip(lower, upper) + aim + length * give

    corners = (np.array([lower, upper]) - start)[:, move != 0] / move[move != 0]
    corners = np.unique(np.append(corners.clip(0.0, 1.0), [0.0, 1.0])).tolist()
    last = min(bisect(corners, 0.0, lo=1, key=fall), len(corners) - 1)
    ends = corners[last - 1 : last + 1]
    return float(np.interp(0.0, [fall(end) for end in ends], ends))
