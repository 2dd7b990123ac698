"""Numbers as a study file shows them. They are rounded when chosen, so that what is tried is what runs."""

import math


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def rounded_up(value: float, digits: int) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return rounded(math.ceil(value / unit) * unit, digits)
