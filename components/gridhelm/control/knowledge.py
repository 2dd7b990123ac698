"""What the robust controller knows in a sample, beyond its situation."""

from typing import NamedTuple

from ..arrays import Flags, Floats


class Knowledge(NamedTuple):
    """What the estimator says, and the dispatch, all finite."""

    gain_variance: Floats
    output_variance: Floats
    late: Flags  # the outputs that answer too late to be controlled
    dispatch: Floats


class Errors(NamedTuple):
    """Running means of each output's error, which tell a lasting one from a passing one."""

    samples: int
    lasting: Floats  # the mean
    mean_square: Floats
    variance: Floats
    lasting_cost: float  # the weighted sum of the squared errors that are neither noise nor passing
