"""The yardstick `rules`: what the usual controller of a site with PV, batteries and gensets does."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.controller import ControlLaw, Situation
from gridhelm.control.policy import take_offers

from .integral import PI, Integral, IntegralControl

# Loadings lie between −1 and 1, so these never let one rank mix with the next.
ARRAYS, STORES, OTHERS = 0.0, 3.0, 6.0


class Rules(IntegralControl):
    """`pi` says how much active power is needed. The arrays give it first, then the batteries, then the rest.

    Those of one rank are loaded alike, by rating. It has `pi`'s gains and knowledge, and `robust`'s taper.
    """

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        layout, ders, max_step = self.layout, self.layout.ders, self.limits.max_step
        step, status = super().decide(situation)
        if not (self.limits.weight[layout.balance] > 0).any():
            return step, status
        needed = ((self.correction(situation) - situation.offset) * max_step)[:ders].sum()
        upper = situation.upper.copy()
        upper[layout.pv] = step[layout.pv]
        low, high = (np.array([situation.lower, upper]) * max_step)[:, :ders]
        rank = np.full(ders, OTHERS)
        rank[[der for der, kind in enumerate(layout.der_kinds) if kind.absorbs]] = STORES
        rank[list(layout.storage)], rank[layout.pv] = STORES, ARRAYS
        first, last = rank + (self.setpoints[:ders] + np.array([low, high])) / layout.rating
        (taken,) = take_offers(first, last, high - low, np.array([needed - low.sum()]))
        step[:ders] = (low + taken) / max_step[:ders]
        return step, status


class RulesSlave(Integral):
    METHODS: ClassVar[dict[str, type[ControlLaw]]] = {"rules": Rules}


RULES = replace(PI, controller=replace(PI.controller, method="rules", slave=RulesSlave))
