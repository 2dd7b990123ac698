"""Turn energy per period into mean power."""

import numpy as np
from numpy.typing import NDArray

from .recording import Channel


def period_of_energy(channel: Channel, unit: str, values: NDArray[np.float64]) -> float:
    """The seconds over which each of `values`, which are energies in `unit`, was summed."""
    recording, source = channel.recording, channel.table.source
    clock = recording.clock
    if source.interval is None and not (recording.parts and len(clock.steps) > 1 and clock.is_steady(0.02)):
        raise channel.error(
            f"{unit} is a unit of energy, not one of active power, and the rows show no steady period; "
            f"give the seconds over which each was summed with {source.setting('interval', 'SECONDS')}"
        )
    rises = np.diff(values[np.isfinite(values)])
    if source.unit is None and rises.any() and (rises >= 0).all():
        raise channel.error(
            f"the {unit} never fall, as on a meter's dial; save their differences, or, if each is the energy "
            f"of one period, confirm it with {source.setting('unit', unit)}"
        )
    return clock.step
