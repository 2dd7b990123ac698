"""The control step and the concave fit in CVXPY with parameters: compiled once for each shape."""

from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.problem import CVXPY_TOLERANCES, StepProblem
from gridhelm.pv.concave import certificate_maps


@cache
def _step_problem(*shapes: tuple[int, ...] | None) -> tuple[Any, Any, list[Any]]:
    parameters: list[Any] = [shape and cp.Parameter(shape) for shape in shapes]
    gain, target, centre, lower, upper, hard, hard_bound, soft, soft_bound = parameters
    step = cp.Variable(centre.size)
    cost = cp.sum_squares(step - centre) + cp.sum_squares(gain @ step - target)
    if soft is not None:
        cost += cp.sum_squares(cp.pos(soft @ step - soft_bound))
    constraints = [step >= lower, step <= upper] + ([] if hard is None else [hard @ step <= hard_bound])
    return cp.Problem(cp.Minimize(cost), constraints), step, parameters


def solve_step(problem: StepProblem) -> Floats:
    values = [*problem[:5], *(problem.hard or (None, None)), *(problem.soft or (None, None))]
    compiled, step, parameters = _step_problem(*(None if value is None else value.shape for value in values))
    for parameter, value in zip(parameters, values, strict=True):
        if parameter is not None:
            parameter.value = value
    compiled.solve(solver=cp.CLARABEL, **CVXPY_TOLERANCES)
    return np.array(step.value)


@cache
def _fit_problem(rows: int, terms: int) -> tuple[Any, Any, Any, Any]:
    basis, power, coefficients = cp.Parameter((rows, terms)), cp.Parameter(rows), cp.Variable(terms)
    bend, grams = certificate_maps(terms - 1)
    squares = (
        gram.reshape(len(bend), -1) @ cp.vec(cp.Variable(gram.shape[1:], PSD=True), "C") for gram in grams
    )
    cost = cp.Minimize(cp.sum_squares(basis @ coefficients - power))
    return cp.Problem(cost, [bend @ coefficients + sum(squares) == 0]), coefficients, basis, power


def fit(basis: Floats, power: Floats, solver: str) -> Floats:
    compiled, coefficients, basis_parameter, power_parameter = _fit_problem(*basis.shape)
    basis_parameter.value, power_parameter.value = basis, power
    compiled.solve(solver=cp.CLARABEL)
    return np.array(coefficients.value)
