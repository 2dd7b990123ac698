"""The energy in the DERs' stores. A plant keeps its account by this, and a controller its estimate."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats

HOUR_S = 3600.0


@dataclass(frozen=True)
class Storage:
    """Giving the power p for a time t takes p·t / η from a store, and taking it adds p·t·η."""

    energy: Floats  # of a full store, in pu·h
    efficiency: Floats  # η, each way

    def drain(self, power: Floats, seconds: float) -> Floats:
        """How far each state of charge falls."""
        drawn = np.where(power > 0, power / self.efficiency, power * self.efficiency)
        return drawn * seconds / (HOUR_S * self.energy)

    def power(self, drain: Floats, seconds: float) -> Floats:
        """The inverse of `drain`."""
        drawn = drain * HOUR_S * self.energy / seconds
        return np.where(drawn > 0, drawn * self.efficiency, drawn / self.efficiency)
