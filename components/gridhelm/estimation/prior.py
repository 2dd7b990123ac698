"""What is known of S before the first sample, and how wrong that may be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..layout import Layout

# An entry of a planning model may be wrong by this share of itself, and of the typical entry beside it.
MODEL_ERROR = 0.25


@dataclass(frozen=True)
class Prior:
    """What the user says."""

    inputs: Floats  # pu
    frequency_droop: float  # composite, Hz/pu
    voltage_droop: float  # composite, pu/pu
    noise: Floats  # a first guess of each output's noise
    delay: float | None = None  # in periods, if the user knows of one
    sensitivity: Floats | None = None  # an entry that is 0 here and in its std is left to the nameplates
    sensitivity_std: Floats | None = None  # 0 for that of a planning model


class Belief(NamedTuple):
    """A row of S has the covariance diag(variance) + common·commonᵀ."""

    mean: Floats
    variance: Floats
    common: Floats  # the doubt about a droop, which all entries share
    widest: Floats  # the variance that returns when the samples contradict S


def first_belief(layout: Layout, prior: Prior) -> Belief:
    mean, std = layout.prior(prior.frequency_droop, prior.voltage_droop)
    given = np.zeros_like(mean) if prior.sensitivity is None else prior.sensitivity
    given_std = np.zeros_like(mean) if prior.sensitivity_std is None else prior.sensitivity_std
    known = (given != 0) | (given_std > 0)

    # Each row has a block for the DERs' first setpoints and one for their second.
    blocks = (given / layout.input_power).reshape(layout.outputs, 2, -1)
    typical = np.repeat(np.sqrt((blocks**2).mean(axis=2)), layout.ders, axis=1) * layout.input_power
    model_std = MODEL_ERROR * np.hypot(given, typical)
    # How active power moves a voltage depends on the loading, which a planning model does not know.
    loaded = np.ix_(layout.is_voltage, np.arange(layout.inputs) < layout.ders)
    model_std[loaded] = np.maximum(model_std, std)[loaded]

    variance = np.where(known, np.where(given_std > 0, given_std, model_std), std) ** 2
    widest = np.maximum(variance, std**2 + (given * known) ** 2)
    # The droops may be wrong by their whole size. That a DER's power reaches the utility is not in doubt.
    common = mean * ~known * layout.per_output(1.0, 1.0, 0.0)[:, None]
    return Belief(np.where(known, given, mean), variance, common, widest)
