"""The PV energy that a run left unused."""

import numpy as np

from gridhelm.arrays import Floats

from ..studies import Study
from .signals import Signals

KWH_PER_MW_S = 1000 / 3600


class PVEnergy:
    """Each period counts with the powers at its end, and with what probing added to its mean."""

    def __init__(self, study: Study, base_mva: float | None) -> None:
        """Without a network, the size of 1 pu is unknown, and there are only shares."""
        self._dispatch = np.array([der.p for der in study.arrays])
        self._kwh = None if base_mva is None else base_mva * study.period * KWH_PER_MW_S
        self._sums: Floats = np.zeros(3)

    def add(self, signals: Signals) -> None:
        available, given = signals["pv_available"], signals["pv_power"] + signals["probe"]
        dispatched = np.minimum(available, self._dispatch)
        powers = available, available - given, np.maximum(dispatched - given, 0)
        self._sums += np.nansum(powers, axis=(1, 2))

    def result(self) -> dict[str, float | None]:
        """`lost` is all that was there and not taken. `curtailed` is the part of it below the dispatch."""
        available, lost, curtailed = np.maximum(self._sums, 0).tolist()
        kwh = self._kwh if len(self._dispatch) else None
        return {
            "available_kwh": _times(available, kwh),
            "lost_kwh": _times(lost, kwh),
            "lost_share": _times(lost, 1 / available if available else None),
            "curtailed_kwh": _times(curtailed, kwh),
            "curtailed_share": _times(curtailed, 1 / available if available else None),
        }


def _times(value: float, factor: float | None) -> float | None:
    return None if factor is None else float(f"{value * factor:.10g}")
