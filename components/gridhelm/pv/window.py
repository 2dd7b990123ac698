"""The paper's fitter: a concave polynomial through the last w + 1 samples.

See Zholbaryssov and Domínguez-García, arXiv 2102.01797, and docs/method.md for what we had to reconstruct.
"""

import numpy as np

from .curve import Curve
from .fitter import Cadence, Fitter, FitterSettings, Nameplate


class WindowFitter(Fitter):
    """Samples at nearly one voltage do not determine a polynomial, so nine lightly weighted points join
    them: the nameplate's shape, drawn through the newest sample. They decide only what the data leave open.
    """

    STATE = (*Fitter.STATE, "samples", "count")

    def __init__(self, nameplate: Nameplate, cadence: Cadence, settings: FitterSettings) -> None:
        super().__init__(nameplate, cadence, settings)
        self.samples = np.zeros((2, settings.window + 1))
        self.count = 0

    def learn(self, index: int, voltage: float, power: float, power_set: float) -> int:
        self.samples[:, self.count % self.samples.shape[1]] = voltage, power
        self.count += 1
        samples = self.samples[:, : self.count]
        shape = self.nominal.through(voltage, power)
        points = np.concatenate([shape.samples(shape.peak()[0], min(samples[0].tolist())), samples], axis=1)
        weight = np.ones(points.shape[1])
        weight[: -samples.shape[1]] = self.settings.shape_weight
        status = self.fit(points[0], points[1], weight)
        peak = Curve(self.coefficients.tolist(), self.low, self.high).peak(self.limits)[1]
        self.capacity = min(max(peak, 0.0), 1.0)
        return status

    def miss(self, index: int) -> None:
        """The window simply keeps its older samples."""

    def darken(self) -> None:
        self.count = 0
