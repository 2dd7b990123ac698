"""Each bus's load, as a factor on its base load."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..settings import setting
from .table import TimeTable
from .weather import DAY_S


@dataclass(frozen=True)
class LoadSettings:
    step_interval: float = setting(4.0, "Time between load steps", 1e-3, 1e9, unit="s", tunable=False)
    step_size: float = setting(0.2, "Each step redraws every load within ± this share", 0, 1, tunable=False)
    flicker: float = setting(
        0.0, "Standard deviation of each load, drawn every period", 0, 0.3, tunable=False
    )


class Loads:
    STATE = ("random", "stepped")

    def __init__(
        self,
        settings: LoadSettings,
        buses: int,
        table: TimeTable | None,
        seed: int,
        curve: Sequence[float] = (),
    ) -> None:
        self.settings = settings
        self.table, self._curve = table, np.array(curve)
        self.random = np.random.default_rng([seed, 3])
        self.stepped = np.ones(buses)

    def factors(self, time: float, step: bool) -> Floats:
        """The factors for the control period that starts at `time`."""
        size = len(self.stepped)
        if step:
            self.stepped = 1 + self.settings.step_size * self.random.uniform(-1, 1, size)
        factors = self.stepped * (1 + self.settings.flicker * self.random.standard_normal(size))
        return factors * self.profile(time)

    def profile(self, time: float) -> Floats | float:
        """The measured loads, times the day's curve."""
        factors = self.table.at(time) if self.table else 1.0
        if not (points := len(self._curve)):
            return factors
        place, share = divmod(time / DAY_S * points, 1)
        before, after = self._curve.take([int(place), int(place) + 1], mode="wrap")
        return factors * (before + share * (after - before))
