"""The relay that works the utility's breaker."""

import math

from ..arrays import Complexes
from .plant import GridModel

# What the relay can be told.
OPEN, CLOSE, UNLOAD_AND_OPEN = range(3)

# The breaker closes only within these differences of frequency, in Hz, and of voltage, in pu.
SYNC_FREQUENCY, SYNC_VOLTAGE = 0.1, 0.03
# It then waits for the angles to meet. Behind a reactance of 0.05 pu, a degree drives a third of the rating.
SYNC_ANGLE = math.radians(1.0)
# The exchange must stay small for this long, in s, so that a swing through zero does not open the breaker.
DWELL = 0.5
# The relay looks this soon after the inputs have changed, in s, and less often as the grid comes to rest.
FIRST_LOOK = 0.1
# Within this time the angle cannot pass through its window.
SHORTEST_LOOK = SYNC_ANGLE / (math.tau * SYNC_FREQUENCY)
ROUNDING = 1e-9  # s


class Relay:
    """Opens at once, or once the exchange is small or the wait is over. Closes only in synchronism."""

    STATE = ("waited", "small_for")

    def __init__(self, small_exchange: float, longest_wait: float) -> None:
        self.small_exchange = small_exchange  # pu
        self.longest_wait = longest_wait  # s
        self.waited = self.small_for = 0.0

    def advance(
        self, plant: GridModel, command: int, scheduled: Complexes, duration: float, at_rest: bool
    ) -> None:
        """Take the plant through a step, and switch at the instant within it when the command allows."""
        if command == OPEN:
            plant.connected = False
        if command != UNLOAD_AND_OPEN:
            self.waited = self.small_for = 0.0
        elapsed = 0.0
        while (left := duration - elapsed) > ROUNDING * duration:
            if plant.connected == (command == CLOSE):
                plant.advance(scheduled, left, at_rest)
                return
            wait = self.longest_wait - self.waited if plant.connected else _time_to_meet(plant)
            step = min(left, max(elapsed, FIRST_LOOK), max(wait, SHORTEST_LOOK))
            plant.advance(scheduled, step, at_rest)
            elapsed += step
            if self._is_unloaded(plant, step) if plant.connected else _is_synchronised(plant):
                plant.connected = not plant.connected

    def _is_unloaded(self, plant: GridModel, step: float) -> bool:
        self.waited += step
        self.small_for = self.small_for + step if abs(plant.exchange().real) <= self.small_exchange else 0.0
        return self.small_for >= DWELL - ROUNDING or self.waited >= self.longest_wait - ROUNDING


def _matches(plant: GridModel) -> bool:
    slip, voltage, _ = plant.across_breaker()
    return abs(slip) <= math.tau * SYNC_FREQUENCY and abs(voltage) <= SYNC_VOLTAGE


def _is_synchronised(plant: GridModel) -> bool:
    return _matches(plant) and abs(plant.across_breaker().angle) <= SYNC_ANGLE


def _time_to_meet(plant: GridModel) -> float:
    """When the breaker could next close, if nothing changed."""
    slip, _, angle = plant.across_breaker()
    return (-angle / slip) % (math.tau / abs(slip)) if slip and _matches(plant) else math.inf
