"""The paper's estimator: recursive least squares with forgetting.

See Zholbaryssov and Domínguez-García, arXiv 2102.01797.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from ..status import OK
from .estimator import EstimatorSettings, Prior, SensitivityEstimator


class LeastSquares(SensitivityEstimator):
    """It learns only from periods in which a setpoint moved: the paper's loads step in the others."""

    STATE = (*SensitivityEstimator.STATE, "covariance", "outputs", "outputs_known")

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        self.covariance = settings.initial_covariance * np.eye(layout.inputs)
        self.outputs = np.zeros(layout.outputs)
        self.outputs_known = False

    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        known = np.count_nonzero(usable) == len(usable)
        if acted and change_known and known and self.outputs_known:
            self.regress(change, outputs - self.outputs)
        self.outputs, self.outputs_known = outputs.copy(), known
        return OK

    def regress(self, input_change: Floats, output_change: Floats) -> None:
        """The paper's recursion for H, Ŝ and F, with its product written as (Δy − ŜΔu)·Hᵀ."""
        forgetting = self.settings.forgetting
        spread = self.covariance.dot(input_change)
        scale = forgetting + max(float(spread.dot(input_change)), 0.0)
        self.sensitivity += (output_change - self.sensitivity.dot(input_change))[:, None] * (spread / scale)
        root = spread * scale**-0.5  # keeps the covariance exactly symmetric
        self.covariance -= root[:, None] * root
        # Directions that are never excited grow without end; forgetting stops before rounding takes over.
        if self.covariance.trace() < 1e10 * self.settings.initial_covariance:
            self.covariance *= 1 / forgetting
