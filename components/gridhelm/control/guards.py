"""Bounds that come before any target: on leaning a weak grid, on machines, and on DERs that do not follow."""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import MACHINE_REACTANCE, Layout
from .problem import Rows

# A voltage's deepest recent sag, and what the setpoints take from it, may add up to this, in pu.
SAG = 0.035
# A sag is forgotten, and a lowering becomes usual, over this many samples.
LEAN_MEMORY = 100.0


class Lean:
    """Keeps control from leaning a weak island towards collapse.

    A move that answers one change of the loads also meets the next, and can add to it. So the further a
    voltage has lately sagged, the less may the setpoints lower it.
    """

    STATE = ("last", "sag", "usual")

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.last, self.sag = np.full(layout.outputs, np.nan), np.zeros(layout.outputs)
        self.usual = np.zeros(layout.inputs)  # the running mean of the setpoints, less the dispatch

    def observe(self, outputs: Floats, usable: Flags, expected_change: Floats, away: Floats) -> None:
        outputs = np.where(usable, outputs, np.nan)
        self.sag = np.fmax(self.sag * (1 - 1 / LEAN_MEMORY), self.last + expected_change - outputs)
        self.last = outputs
        self.usual += (away - self.usual) / LEAN_MEMORY

    def rows(self, S: Floats, away: Floats, max_step: Floats) -> Rows | None:
        """For the voltages that a step could lower too far. Each row has the length 1."""
        layout = self._layout
        lift, forming = S[layout.is_voltage], layout.rating * layout.forming
        # The grid-forming DERs take back the sum of the active powers.
        active = lift[:, : layout.ders]
        active -= (active @ forming / (forming.sum() or 1.0))[:, None]
        allowed = np.maximum(SAG - self.sag[layout.is_voltage], 0.0) - np.minimum(lift @ self.usual, 0.0)
        room, fall = np.maximum(allowed + lift @ away, 0.0), -lift * max_step
        near = room < np.abs(fall).sum(axis=1)
        if not near.any():
            return None
        length = np.linalg.norm(fall[near], axis=1)
        return Rows(fall[near] / length[:, None], room[near] / length)


def fleet_bounds(layout: Layout, away: Floats, free: Flags) -> Floats:
    """How far down and up each exciter may go before its machine leaves the fleet.

    Machines that are near each other fight over hundredths of a pu, until one falls out of step, and the
    more there are, the less S tells them apart. So of n machines, each stays within 1/n of its rating of
    what the `free` ones do: those within their ranges.
    """
    exciters = ~layout.is_power
    if not (exciters & free).any():
        return np.array([[-np.inf], [np.inf]])
    reach = np.where(exciters, MACHINE_REACTANCE / exciters.sum(), np.inf)
    return np.array([-reach, reach]) - away + away[exciters & free].mean()


def leash_bounds(layout: Layout, setpoints: Floats, reached: Floats, leash: Floats) -> Floats:
    """How far down and up each input may go, and stay near what its DER does."""
    held = (leash > 0) & np.isfinite(reached)
    down, up = np.where(held, np.array([-leash, leash]) + reached - setpoints, [[-np.inf], [np.inf]])
    # It may pull a setpoint towards idle, but never outwards, where it could pass a rating.
    above = setpoints >= layout.input_centre
    return np.where(above, [np.minimum(down, 0.0), up], [down, np.maximum(up, 0.0)])
