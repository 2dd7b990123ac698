"""A power-flow case in MATPOWER's layout, whatever file it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Case:
    """One connected network, in MW, MVAr and pu, holding only elements that are in service.

    `bus`, `gen` and `branch` have MATPOWER's columns (at least 13, 10 and 11) and the file's bus numbers.
    """

    name: str
    base_mva: float
    bus: NDArray[np.float64]
    gen: NDArray[np.float64]
    branch: NDArray[np.float64]
    frequency_hz: float | None = None  # only where the file states it
    notes: tuple[str, ...] = ()  # what was left out or converted, for the user to read
