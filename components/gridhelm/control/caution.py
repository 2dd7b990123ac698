"""How far the robust controller's step may reach, and what each input's part of it costs.

An error that lasts is worth any step. One that passes is worth only steps whose effect is known and large.
The cost of not knowing G is that of cautious control: Wittenmark, "Adaptive dual control methods: an
overview", IFAC Proceedings 28 (1995).
"""

import numpy as np

from ..arrays import Floats
from ..layout import Layout
from .controller import Limits, Situation
from .knowledge import Errors, Knowledge

# Against a passing error of the frequency, only this share of a machine's step is used. Its governor takes
# back most of a swing by itself, and full steps would hold its valve at its rate limit and feed the next one.
GOVERNED_STEP = 0.2
# A grid has inputs to spare from the first number on, and plenty from the second. Fewer are all needed, and
# are learned before they do much harm, so doubt and effort cost only as far as it has.
SPARE_INPUTS = (10, 45)
# The cost of not knowing G counts in full for active power, whose blind shifts can collapse a weak grid, and
# by this share for reactive power. From the first number of inputs to the second, that share rises to 1: most
# buses are then far from any output, and nothing would show what blind steps do to them.
REACTIVE_DOUBT, MANY_INPUTS = 0.2, (150, 300)
# As far as that cost damps an input, it also takes back this share of its departure in each sample.
DOUBT_LEAK = 0.2
# Against a passing error, a unit of effort costs this share of that error's cost. Otherwise spare inputs
# that hardly answer take full steps, which add up to a random walk.
PASSING_PRICE = 0.15


class Caution:
    def __init__(self, layout: Layout, limits: Limits, effort_unit: Floats, least_gain: float) -> None:
        """A full step must gain `least_gain` standard deviations of the noise."""
        self._weight, self._least_gain = limits.weight, least_gain
        spare = np.interp(layout.inputs, SPARE_INPUTS, (0.0, 1.0))
        reactive = np.interp(layout.inputs, MANY_INPUTS, (REACTIVE_DOUBT, 1.0))
        self._doubt_price = spare * np.repeat([1.0, reactive], layout.ders)
        self._effort_price = spare * PASSING_PRICE * (limits.max_step / effort_unit) ** 2
        self._machines = np.tile(~layout.is_power[layout.ders :], 2)

    def reach(self, situation: Situation, known: Knowledge, errors: Errors) -> Floats:
        """How far one step can move each output."""
        effect = np.sqrt(situation.gain**2 + known.gain_variance)
        lasting = errors.lasting[0] ** 2 / (errors.mean_square[0] + 1e-30)
        effect[0, self._machines] *= max(GOVERNED_STEP, lasting**2)
        return effect.sum(axis=1)

    def cost(
        self, situation: Situation, known: Knowledge, errors: Errors, d: Floats, rho: float
    ) -> tuple[Floats, Floats]:
        """Each input's λ for the outputs' change d, and the share of its departure that it takes back."""
        W = self._weight
        # A lasting error is no noise, and lifts the damping.
        noise = min((W**2 * known.output_variance)[W > 0].tolist(), default=0.0)
        lasting = (errors.lasting**2 / (known.output_variance + 1e-18)).max()
        damping = rho + self._least_gain**2 * noise / (1 + lasting)
        passing = 1 - errors.lasting_cost / (W**2 @ errors.mean_square + 1e-30)
        doubt = passing * self._doubt_price * ((W**2 * situation.usable) @ known.gain_variance)
        effort = passing * self._effort_price * (W**2 @ d**2)
        weight = damping + doubt + effort
        # Steps along a G that is mostly guessed would add up to a random walk, so they leak.
        return weight, (DOUBT_LEAK * doubt + effort) / weight
