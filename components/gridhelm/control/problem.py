"""The quadratic programme behind every control step, and its solvers.

DAQP is by Arnström, Bemporad and Axehill, IEEE Trans. Automatic Control 67 (2022).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .dual import solve_dual

# The smallest-step term is tiny beside the rest, so the usual tolerances would leave it unsolved.
CVXPY_TOLERANCES = {
    "tol_gap_abs": 1e-13,
    "tol_gap_rel": 1e-13,
    "tol_infeas_abs": 1e-16,
    "tol_infeas_rel": 1e-16,
}
# From this many inputs on, the dual is quicker, if it has fewer rows.
DUAL_INPUTS = 100
# A hard row gives way this much less than a soft one of the same size.
HARD_GIVE = 1e-12


class SolverFailed(Exception):
    """The solver gave no answer."""


class Rows(NamedTuple):
    """matrix·x ≤ bound"""

    matrix: Floats
    bound: Floats


class StepProblem(NamedTuple):
    """Minimise ‖x − centre‖² + ‖gain·x − target‖² + ‖excess over soft‖², within the bounds and `hard`."""

    gain: Floats
    target: Floats
    centre: Floats
    lower: Floats
    upper: Floats
    hard: Rows | None = None
    soft: Rows | None = None

    def in_units_of(self, unit: Floats) -> "StepProblem":
        """The problem in z = x / unit, with ‖z − centre / unit‖² as its first term."""
        hard, soft = (rows and Rows(rows.matrix * unit, rows.bound) for rows in (self.hard, self.soft))
        return StepProblem(
            self.gain * unit,
            self.target,
            self.centre / unit,
            self.lower / unit,
            self.upper / unit,
            hard,
            soft,
        )


def solve(problem: StepProblem, solver: str) -> Floats:
    step = SOLVERS[solver](problem)
    if not step.dot(step) < np.inf:
        raise SolverFailed("the result is not finite")
    # Solvers overstep bounds by their tolerance.
    return np.minimum(np.maximum(step, problem.lower), problem.upper)


def _with_slacks(problem: StepProblem) -> tuple[Floats, Floats, int]:
    """All rows, over x and then one slack for each soft row; and the number of slacks."""
    hard, soft, size = problem.hard, problem.soft, len(problem.centre)
    if soft is None:
        return (np.empty((0, size)), np.empty(0), 0) if hard is None else (*hard, 0)
    slacks = len(soft.bound)
    bound = soft.bound if hard is None else np.concatenate([soft.bound, hard.bound])
    matrix = np.zeros((len(bound), size + slacks))
    matrix[:slacks, :size], matrix[:slacks, size:] = soft.matrix, -np.eye(slacks)
    if hard is not None:
        matrix[slacks:, :size] = hard.matrix
    return matrix, bound, slacks


def _solve_daqp(problem: StepProblem) -> Floats:
    step = _by_dual(problem) if len(problem.centre) >= DUAL_INPUTS else None
    return _by_primal(problem) if step is None else step


def _by_dual(problem: StepProblem) -> Floats | None:
    blocks = [(Rows(problem.gain, problem.target), 1.0), (problem.soft, 1.0), (problem.hard, HARD_GIVE)]
    parts = [(*rows, np.full(len(rows.bound), give)) for rows, give in blocks if rows]
    A, b, give = map(np.concatenate, zip(*parts, strict=True))
    if not 0 < len(b) < len(problem.centre):
        return None
    return solve_dual(A, b, give, len(problem.target), problem.centre, problem.lower, problem.upper)


def _by_primal(problem: StepProblem) -> Floats:
    import daqp

    gain, size = problem.gain, len(problem.centre)
    matrix, bound, slacks = _with_slacks(problem)
    hessian, gradient = gain.T.dot(gain), -problem.centre - problem.target.dot(gain)
    if slacks:
        hessian, block = np.zeros((size + slacks, size + slacks)), hessian
        hessian[:size, :size], gradient = block, np.concatenate([gradient, np.zeros(slacks)])
    hessian += np.eye(size + slacks)
    upper, lower = problem.upper, problem.lower
    if len(bound):
        upper, lower = np.concatenate([upper, bound]), np.concatenate([lower, np.full(len(bound), -1e30)])
    # A heavily weighted limit looks singular by DAQP's usual measure. At a degenerate corner, where more
    # constraints meet than there are inputs, its own settings do better. Proximal steps are the last resort.
    exact = {"primal_tol": 1e-9, "eps_prox": 0, "sing_tol": 1e-16}
    for options in exact, {"sing_tol": 1e-16}, {}, {"eps_prox": 1e-3}:
        step, _, flag, _ = daqp.solve(hessian, gradient, matrix, upper, lower, **options)
        if flag >= 1:
            return step[:size]
    raise SolverFailed(f"DAQP's exit flag is {flag}")


def _solve_osqp(problem: StepProblem) -> Floats:
    """Keeps the residual as a variable: the normal equations would square the condition number."""
    import osqp
    from scipy import sparse

    (residuals, size), (matrix, bound, slacks) = problem.gain.shape, _with_slacks(problem)
    total = size + slacks + residuals
    rows = np.zeros((size + len(bound) + residuals, total))
    rows[:size, :size] = np.eye(size)
    rows[size : size + len(bound), : size + slacks] = matrix
    rows[size + len(bound) :] = np.hstack([problem.gain, np.zeros((residuals, slacks)), -np.eye(residuals)])
    lower = np.concatenate([problem.lower, np.full(len(bound), -np.inf), problem.target])
    upper = np.concatenate([problem.upper, bound, problem.target])
    gradient = np.concatenate([-problem.centre, np.zeros(total - size)])
    # A new solver for each step: a warm start would be state that cannot be saved.
    solver = osqp.OSQP()
    options = {"eps_abs": 1e-9, "eps_rel": 1e-9, "eps_prim_inf": 1e-15, "max_iter": 100_000, "verbose": False}
    solver.setup(
        sparse.identity(total, format="csc"), gradient, sparse.csc_matrix(rows), lower, upper, **options
    )
    result = solver.solve(raise_error=False)
    if not result.info.status.startswith("solved"):
        raise SolverFailed(f"OSQP: {result.info.status}")
    return np.array(result.x[:size])


def _solve_cvxpy(problem: StepProblem) -> Floats:
    import cvxpy as cp

    step = cp.Variable(len(problem.centre))
    cost = cp.sum_squares(step - problem.centre) + cp.sum_squares(problem.gain @ step - problem.target)
    constraints = [step >= problem.lower, step <= problem.upper]
    if problem.hard is not None:
        constraints.append(problem.hard.matrix @ step <= problem.hard.bound)
    if problem.soft is not None:
        cost += cp.sum_squares(cp.pos(problem.soft.matrix @ step - problem.soft.bound))
    try:
        cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL, **CVXPY_TOLERANCES)
    except cp.SolverError as error:
        raise SolverFailed(str(error)) from None
    if step.value is None:
        raise SolverFailed("CVXPY found no solution")
    return np.array(step.value)


SOLVERS: dict[str, Callable[[StepProblem], Floats]] = {
    "daqp": _solve_daqp,
    "osqp": _solve_osqp,
    "cvxpy": _solve_cvxpy,
}
