"""MATLAB's arithmetic and indexing on real matrices. Each fault is a ValueError that states the cause."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]  # always two-dimensional, of floats or booleans

# Far above any table of a case within the bus limit, and far below what fills the memory.
MAX_CELLS = 5_000_000

CONSTANTS = {
    "pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "eps": np.finfo(float).eps, "true": True, "false": False,
}  # fmt: skip
_OPERATORS: dict[str, Callable[..., Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
FUNCTIONS = {*_ELEMENTWISE, "find", "size", "zeros", "ones"}


def scalar(number: float) -> Matrix:
    return np.array([[number]])


def check_size(cells: float) -> None:
    if not cells <= MAX_CELLS:
        raise ValueError(f"a matrix may have at most {MAX_CELLS:,} cells")


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    if (
        (symbol == "*" and left.size != 1 and right.size != 1)
        or (symbol == "/" and right.size != 1)
        or (symbol == "^" and (left.size != 1 or right.size != 1))
    ):
        raise ValueError(f"matrix algebra is not supported; for cell by cell, write .{symbol}")
    if any(
        one != other and 1 not in (one, other) for one, other in zip(left.shape, right.shape, strict=True)
    ):
        raise ValueError(f"the two sides of {symbol} differ in size")
    check_size(float(np.prod(np.maximum(left.shape, right.shape))))
    return _OPERATORS[symbol.lstrip(".")](left.astype(float), right.astype(float))


def span(bounds: list[Matrix]) -> Matrix:
    """first:last or first:step:last."""
    if len(bounds) > 3:
        raise ValueError("a range has at most three parts")
    first, *steps, last = (_number(bound) for bound in bounds)
    step = steps[0] if steps else 1.0
    count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
    check_size(count)
    return (first + step * np.arange(max(count, 0)))[np.newaxis]


def call(name: str, arguments: list[Matrix]) -> Matrix:
    match name, arguments:
        case _, [value] if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](value.astype(float))
        case "find", [value]:
            found = np.flatnonzero(value.T)[np.newaxis] + 1.0
            return found if len(value) == 1 else found.T
        case "size", [value, axis] if _number(axis) in (1, 2):
            return scalar(float(value.shape[int(_number(axis)) - 1]))
        case "zeros" | "ones", [rows, columns]:
            shape = np.maximum([_number(rows), _number(columns)], 0)
            check_size(np.maximum(shape, 1).prod())
            return np.full(shape.astype(int), float(name == "ones"))
    raise ValueError(f"{name} is not supported with these arguments")


def join(parts: list[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise ValueError("the parts of this matrix differ in size")
    check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))


def select(matrix: Matrix, subscripts: list[Matrix]) -> Matrix:
    if len(subscripts) == 1 and 1 not in matrix.shape:
        raise ValueError("a table needs a row and a column subscript")
    return matrix[np.ix_(*_positions(matrix, subscripts))]


def replace(matrix: Matrix, subscripts: list[Matrix], value: Matrix) -> Matrix:
    """`matrix` after matrix(subscripts) = value."""
    rows, columns = _positions(matrix, subscripts)
    shape = (len(rows), len(columns))
    if value.shape == (0, 0) and shape[1] == matrix.shape[1]:
        return np.delete(matrix, rows, axis=0)
    if value.size != 1:
        if np.squeeze(value).shape != tuple(length for length in shape if length != 1):
            raise ValueError("the two sides of = differ in size")
        value = value.reshape(shape)
    changed = matrix.astype(np.result_type(matrix, value))
    changed[np.ix_(rows, columns)] = value
    return changed


def _positions(matrix: Matrix, subscripts: list[Matrix]) -> list[NDArray[np.intp]]:
    if len(subscripts) == 1 and 1 in matrix.shape:
        subscripts = [scalar(1), *subscripts] if len(matrix) == 1 else [*subscripts, scalar(1)]
    if len(subscripts) != 2:
        raise ValueError("a table needs a row and a column subscript")
    positions = []
    for subscript, length in zip(subscripts, matrix.shape, strict=True):
        numbers = np.flatnonzero(subscript.T) + 1 if subscript.dtype == bool else subscript.T.ravel()
        wrong = numbers[(numbers < 1) | (numbers > length) | (numbers != np.floor(numbers))]
        if wrong.size:
            raise ValueError(f"subscript {wrong[0]:g} is not one of 1 to {length}")
        positions.append(numbers.astype(np.intp) - 1)
    check_size(len(positions[0]) * len(positions[1]))
    return positions


def _number(value: Matrix) -> float:
    if value.size != 1:
        raise ValueError("a single number is needed here")
    return float(value.item())
