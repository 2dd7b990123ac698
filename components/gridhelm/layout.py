"""All that the control components know of the plant: DERs, nameplate data and the kinds of outputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Indices

# The value of an optional power input that nothing is connected to.
UNCONNECTED = -1.0


@dataclass(frozen=True)
class Layout:
    """Inputs are all active, then all reactive setpoints. Outputs are frequency, voltages, then flows."""

    frequency_hz: float
    rating: Floats  # apparent power of each DER, pu
    pv: Indices  # the DERs that are PV arrays
    voltages: int
    flows: int

    @property
    def ders(self) -> int:
        return len(self.rating)

    @property
    def inputs(self) -> int:
        return 2 * len(self.rating)

    @property
    def outputs(self) -> int:
        return 1 + self.voltages + self.flows

    @cached_property
    def input_rating(self) -> Floats:
        return np.tile(self.rating, 2)

    def per_output(self, frequency: float, voltage: float, flow: float) -> Floats:
        return np.array([frequency] + [voltage] * self.voltages + [flow] * self.flows)

    def plausible_outputs(self) -> tuple[Floats, Floats]:
        """No working grid gives a reading outside these bounds."""
        flow = 3 * float(self.rating.sum())
        hertz = self.frequency_hz
        return self.per_output(0.9 * hertz, 0.3, -flow), self.per_output(1.1 * hertz, 1.7, flow)

    def plausible_pv_power(self) -> tuple[Floats, Floats]:
        return -0.1 * self.rating[self.pv], 2 * self.rating[self.pv]
