"""Least squares over the polynomials that are concave on [−1, 1].

A polynomial c of even degree d is concave there exactly when −c″ = s0 + (1 − x²)·s1, with sums of
squares s0 of degree d − 2 and s1 of degree d − 4 (the Markov-Lukács theorem).
"""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Floats
from .quartic import nearest_concave_quartic

SOLVERS = ("direct", "clarabel", "cvxpy")


class FitFailed(Exception):
    """The solver gave no answer."""


def fit_concave(basis: Floats, power: Floats, solver: str = "direct") -> Floats:
    """The concave β that minimises ‖basis·β − power‖, for a weighted Vandermonde matrix of full rank.

    "direct" solves degree 4 in closed form, and hands other degrees to Clarabel if the constraint binds.
    """
    degree = basis.shape[1] - 1
    if solver == "cvxpy":
        return _lift(_solve_cvxpy(basis, power))
    if solver == "direct":
        if degree == 4:
            covariance = np.linalg.inv(basis.T.dot(basis))
            return nearest_concave_quartic(covariance.dot(power.dot(basis)), covariance)
        free = np.asarray(np.linalg.lstsq(basis, power)[0], float)
        if largest_bend(free) <= 0:
            return free
    return _lift(_solve_clarabel(basis, power))


def largest_bend(coefficients: Floats) -> float:
    """The maximum of c″ on [−1, 1]."""
    bend = polynomial.polyder(coefficients, 2)
    slope = polynomial.polytrim(polynomial.polyder(bend), 1e-14)
    turns = np.clip(polynomial.polyroots(slope).real, -1, 1)
    return float(polynomial.polyval(np.append(turns, [-1, 1]), bend).max())


def _lift(coefficients: Floats) -> Floats:
    """Remove the convexity that a solver's tolerance lets through."""
    coefficients[2] -= max(largest_bend(coefficients), 0.0) / 2
    return coefficients


@cache
def certificate_maps(degree: int) -> tuple[Floats, list[Floats]]:
    """`bend` and `grams`, such that bend·β + Σ ⟨gram, G⟩ = 0 says −c″ = s0 + (1 − x²)·s1.

    Each sum of squares is zᵀGz with z = (1, x, x², …) and G positive semidefinite. The first index
    of each map counts the powers of x.
    """
    bend = np.asarray(polynomial.polyder(np.eye(degree + 1), 2), float)
    powers = np.arange(degree - 1)[:, None, None]
    sums = np.add.outer(np.arange(degree // 2), np.arange(degree // 2))
    grams = [1.0 * (sums == powers)]
    if degree > 2:
        grams.append(1.0 * (sums[:-1, :-1] == powers) - (sums[:-1, :-1] + 2 == powers))
    return bend, grams


def _solve_clarabel(basis: Floats, power: Floats) -> Floats:
    import clarabel
    from scipy import sparse

    bend, grams = certificate_maps(basis.shape[1] - 1)
    packed = []
    for gram in grams:
        # Clarabel packs a matrix's upper triangle by columns, with √2 on the entries off the diagonal.
        columns, rows = np.tril_indices(gram.shape[1])
        packed.append(gram[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))
    equalities = np.hstack([bend, *packed])
    terms, size = basis.shape[1], equalities.shape[1]
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    hessian[:terms, :terms], gradient[:terms] = np.triu(basis.T @ basis), -power @ basis
    constraints = np.vstack([equalities, -np.eye(size)[terms:]])
    cones = [clarabel.ZeroConeT(len(bend)), *(clarabel.PSDTriangleConeT(gram.shape[1]) for gram in grams)]
    options = clarabel.DefaultSettings()
    options.verbose, options.tol_gap_abs, options.tol_gap_rel = False, 1e-11, 1e-11
    matrices = sparse.csc_matrix(hessian), gradient, sparse.csc_matrix(constraints)
    solution = clarabel.DefaultSolver(*matrices, np.zeros(len(constraints)), cones, options).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise FitFailed(str(solution.status))
    return np.array(solution.x[:terms])


def _solve_cvxpy(basis: Floats, power: Floats) -> Floats:
    import cvxpy as cp

    bend, grams = certificate_maps(basis.shape[1] - 1)
    coefficients = cp.Variable(basis.shape[1])
    balance = bend @ coefficients
    for gram in grams:
        matrix = cp.Variable(gram.shape[1:], PSD=True)
        balance = balance + gram.reshape(len(bend), -1) @ cp.vec(matrix, order="C")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(basis @ coefficients - power)), [balance == 0])
    try:
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    except cp.SolverError as error:
        raise FitFailed(str(error)) from None
    if coefficients.value is None:
        raise FitFailed(problem.status)
    return np.array(coefficients.value)
