"""Which setpoints serve a target, what moving them costs, and which targets are worth it.

A departure d from the operator's policy costs the effort Σ (d / unit)², which is 1 for a typical DER that
departs by its whole rating.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from .controller import Limits

# An exciter that departs by this voltage costs as much as an inverter that departs by its rating.
EXCITER_UNIT = 0.05
# Where either could keep a limit or a rating, active power costs this much more than reactive power.
SHIFT_COST = 30.0
# A flow of this many typical ratings counts as 1 pu of voltage.
FLOW_SCALE = 10.0
# A DER's reactive power is cheapest where its own voltage is this far from 1 pu. At 1 pu it gives this share.
VOLTAGE_BAND, IDLE_SHARE = 0.05, 0.02


class Effort:
    def __init__(self, layout: Layout, limits: Limits, pv_priority: float) -> None:
        self._layout, rating, typical = layout, layout.rating, layout.rating.mean()
        aimed, active = limits.weight > 0, np.arange(layout.inputs) < layout.ders
        # Active power holds the frequency and the active flows, and reactive power the rest. What they do to
        # each other's targets depends on the loading, and is largest where the grid is nearest to collapse.
        by_active = np.array([kind.physical_unit in ("Hz", "W") for kind in layout.output_kinds])
        by_active |= (limits.highest == limits.lowest)[~active].all()
        self.serves = by_active[:, None] == active
        self._priced = aimed & ~layout.balance
        self._scale = layout.per_output(1.0, 1.0, 1 / (FLOW_SCALE * typical))
        self.unit = np.tile(np.sqrt(rating * typical), 2)
        self.unit = np.where(layout.is_power, self.unit, EXCITER_UNIT * typical / self.unit)
        self.unit[layout.pv] /= np.sqrt(pv_priority)
        self._step_unit = self.unit / np.sqrt(np.where(active, SHIFT_COST, 1.0))
        self._only_limits = not (aimed & layout.is_voltage).any()

    def units(self, outputs: Floats, usable: Flags) -> Floats:
        """Where voltages have only limits, reactive power comes from where they are furthest out.

        That is where it does the most, as in a Volt/VAR curve. Samples would take hours to show the same.
        """
        layout = self._layout
        if not (self._only_limits and any(layout.terminals)):
            return self._step_unit
        own = np.array(layout.terminals)
        # A DER whose voltage is not known counts as half-way out.
        out = np.where((own > 0) & usable[own], np.minimum(np.abs(outputs[own] - 1) / VOLTAGE_BAND, 1.0), 0.5)
        return self._step_unit * np.append(np.ones(layout.ders), np.sqrt(IDLE_SHARE + out**2))

    def given_up(
        self, error: Floats, departure: Floats, S: Floats, S_variance: Floats, price: float
    ) -> Floats:
        """The part of each error that is not worth the effort.

        Along a singular direction of S with the gain σ, a departure d costs price·d²/2 and removes σ·d of the
        error. With the error's size as an exact penalty, d stops at σ / price. A gain counts as weak only
        once it is known to be, so the directions are those of the expected S·Sᵀ.
        """
        rows, given_up = self._priced & (error != 0), np.zeros_like(error)
        if price and rows.any():
            scale, S, S_variance = self._scale[rows], S * self.serves, S_variance * self.serves
            gain = scale[:, None] * S[rows] * self.unit
            squares, directions = np.linalg.eigh(
                gain @ gain.T + np.diag(scale**2 * (S_variance[rows] @ self.unit**2))
            )
            uncontrolled = directions.T @ (scale * (error + S @ departure)[rows])
            worth = np.maximum(squares, 0.0) / price
            given_up[rows] = directions @ (uncontrolled - np.clip(uncontrolled, -worth, worth)) / scale
        return given_up
