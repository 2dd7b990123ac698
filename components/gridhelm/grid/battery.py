"""A plant's batteries, which stop by themselves when they are empty or full."""

import numpy as np

from ..arrays import Floats, Indices
from ..storage import Storage

# The instant at the start has no length. A store must then last this long, in s.
INSTANT = 1e-3


class Batteries:
    """`soc` has an entry for every DER. `storage` describes those at the positions `ders`."""

    STATE = ("soc",)

    def __init__(self, storage: Storage, ders: Indices, soc: Floats) -> None:
        self._storage, self._ders = storage, ders
        self.soc = np.zeros(len(soc))
        self.soc[ders] = soc[ders]

    def power_range(self, seconds: float) -> Floats:
        """The lowest and the highest active power that each DER can keep up for so long."""
        ends, soc = np.outer([-np.inf, np.inf], np.ones(len(self.soc))), self.soc[self._ders]
        ends[:, self._ders] = self._storage.power(np.array([soc - 1, soc]), max(seconds, INSTANT))
        return ends

    def give(self, power: Floats, seconds: float) -> None:
        drain = self._storage.drain(power[self._ders], seconds)
        self.soc[self._ders] = np.clip(self.soc[self._ders] - drain, 0.0, 1.0)
