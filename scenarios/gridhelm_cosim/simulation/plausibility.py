"""Ends a run whose plant gives outputs that no grid can have. Many simulators do not notice."""

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.fmi.axes import Axes

from ..support.errors import RunError
from ..system import System
from ..system.layout import layout_config

# Far beyond any disturbance: the frequency as a share of nominal, a voltage in pu, and a flow as a
# multiple of all ratings and loads together.
FREQUENCY_RANGE, HIGHEST_VOLTAGE, HIGHEST_FLOW = (0.5, 1.5), 3.0, 1e4


class Plausibility:
    def __init__(self, system: System) -> None:
        self._system, layout = system, Axes(layout_config(system.study)).layout
        low, high = layout.frequency_hz * np.array(FREQUENCY_RANGE)
        flow = HIGHEST_FLOW * float(layout.rating.sum() + np.abs(system.plant.loads.p).sum())
        self._low, self._high = (
            layout.per_output(low, -0.01, -flow),
            layout.per_output(high, HIGHEST_VOLTAGE, flow),
        )
        self._was_sound = np.zeros(layout.outputs, bool)

    def check(self, time: float, y: Floats) -> None:
        """The outputs at the start only count as evidence: some plants have none before their first step."""
        sound = (y >= self._low) & (y <= self._high)
        if time and self._system.plant.instability and not sound.all():
            raise RunError(self._explain(time, int(np.argmin(sound)), y))
        self._was_sound = sound

    def _explain(self, time: float, index: int, y: Floats) -> str:
        name, output = list(self._system.study.outputs.items())[index]
        unit, cause = output.KIND.unit, self._system.plant.instability
        # No mistaken unit is off by more than this: W for pu of 1000 MVA.
        if not self._was_sound[index] and abs(y[index]) < 1e9:
            cause = f"y[{index + 1}] must be in {unit}, so check its variable and its scale"
        return f"at t = {time:.10g} s the plant's {name} is {y[index]:.4g} {unit}, which is absurd: {cause}"
