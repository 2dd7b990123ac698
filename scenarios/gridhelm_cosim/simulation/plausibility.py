"""Warns of a plant whose outputs leave all reason, or ends its run. Many simulators do not notice."""

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.fmi.axes import Axes

from ..support.errors import RunError
from ..system import System
from ..system.layout import layout_config

# Far beyond any disturbance: the frequency as a share of nominal, a voltage in pu, and a flow as a
# multiple of all ratings and loads together.
FREQUENCY_RANGE, HIGHEST_VOLTAGE, HIGHEST_FLOW = (0.5, 1.5), 3.0, 1e4
# Beyond these, protection would have acted: the frequency as a share of nominal, and a voltage in pu.
REASONABLE_FREQUENCY, REASONABLE_VOLTAGE = (0.9, 1.1), (0.5, 1.5)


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
        low, high = layout.frequency_hz * np.array(REASONABLE_FREQUENCY)
        # After the outputs come the lowest and the highest voltage of all buses.
        self._reasonable = (
            np.append(layout.per_output(low, REASONABLE_VOLTAGE[0], -flow), [REASONABLE_VOLTAGE[0]] * 2),
            np.append(layout.per_output(high, REASONABLE_VOLTAGE[1], flow), [REASONABLE_VOLTAGE[1]] * 2),
        )
        self._judged = np.ones(layout.outputs + 2, bool)
        self.warnings: list[str] = []  # the first departure alone, as the others follow from it

    def check(self, time: float, y: Floats, voltage_range: Floats) -> None:
        """The outputs at the start only count as evidence: some plants have none before their first step."""
        sound = (y >= self._low) & (y <= self._high)
        if time and self._system.plant.instability and not sound.all():
            raise RunError(self._explain(time, int(np.argmin(sound)), y))
        self._was_sound = sound
        values = np.append(y, voltage_range)
        beyond = (values < self._reasonable[0]) | (values > self._reasonable[1])
        if not time:
            # A network may have such a node by design, as the centre tap of a delta is.
            self._judged[-2:] = ~beyond[-2:]
        elif not self.warnings and (beyond := beyond & self._judged).any():
            self.warnings.append(self._warning(time, int(beyond.argmax()), values))

    def _warning(self, time: float, index: int, values: Floats) -> str:
        outputs = [(name, output.KIND.unit) for name, output in self._system.study.outputs.items()]
        name, unit = [*outputs, ("lowest voltage", "pu"), ("highest voltage", "pu")][index]
        return (
            f"At t = {time:.10g} s the plant's {name} is {values[index]:.4g} {unit}, at which no real grid "
            "runs. The results from then on mean little."
        )

    def _explain(self, time: float, index: int, y: Floats) -> str:
        name, output = list(self._system.study.outputs.items())[index]
        unit, cause = output.KIND.unit, self._system.plant.instability
        # No mistaken unit is off by more than this: W for pu of 1000 MVA.
        if not self._was_sound[index] and abs(y[index]) < 1e9:
            cause = f"y[{index + 1}] must be in {unit}, so check its variable, its scale and its offset"
        return f"at t = {time:.10g} s the plant's {name} is {y[index]:.4g} {unit}, which is absurd: {cause}"
