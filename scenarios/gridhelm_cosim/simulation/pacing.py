"""Holds a run to the clock. mosaik's own `rt_factor` warns at steps that are on time, and counts nothing."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mosaik_api_v3

from ..support.errors import InputError, RunError

_NAP_SECONDS = 0.05


@dataclass
class Deadlines:
    """Each step of the co-simulation must be done when the next one is due."""

    count: int = 0
    missed: int = 0
    worst_lateness: float = 0.0  # in s on the clock


class Pace:
    """`speed` is simulated seconds per second on the clock."""

    def __init__(
        self,
        speed: float,
        clock: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        if not (isinstance(speed, int | float) and 0 < speed < math.inf):
            raise InputError(f"realtime: the speed must be a number above 0, not {speed!r}")
        self.deadlines = Deadlines()
        self._speed, self._clock, self._sleep = speed, clock, sleep
        self._origin: float | None = None

    def wait_for(self, simulated: float, stopped: Callable[[], bool]) -> None:
        """The schedule is fixed at the first call, so a late run catches up and does not drift."""
        if self._origin is None:
            self._origin = self._clock()
            return
        due = self._origin + simulated / self._speed
        lateness = self._clock() - due
        self.deadlines.count += 1
        self.deadlines.missed += lateness > 0
        self.deadlines.worst_lateness = max(self.deadlines.worst_lateness, lateness)
        while (left := due - self._clock()) > 0:
            if stopped():
                raise RunError("interrupted")
            self._sleep(min(left, _NAP_SECONDS))


class Pacer(mosaik_api_v3.Simulator):
    """Sits in the link that begins each step, and passes its value on when the step is due."""

    def __init__(self) -> None:
        gate: Any = {"public": True, "params": [], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Gate": gate}})

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float, *, pace: Pace, stopped: Callable[[], bool]
    ) -> Any:
        self._pace, self._stopped, self._resolution = pace, stopped, time_resolution
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": "Pacer", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        (self._value,) = inputs["Pacer"]["value"].values()
        self._pace.wait_for(time * self._resolution, self._stopped)
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"Pacer": {"value": self._value}}
