"""Slaves that sample on a clock of their own, and hold their outputs in between."""

from abc import abstractmethod

from ..clock import SampleClock
from ..status import SAMPLES_SKIPPED
from .ports import Port
from .slave import Slave

CLOCK_PORTS = [
    Port("period", "parameter", "Time between samples", "s", 1.0, low=1e-6, high=1e6),
    Port("offset", "parameter", "Samples are taken at offset + k·period", "s", 0.0, low=0, high=1e12),
]


class SampledSlave(Slave):
    """A step that contains a sample instant takes the sample, with the inputs set at the step's start."""

    CONTROLS = True
    clock: SampleClock

    def new_clock(self) -> SampleClock:
        return SampleClock(self.variables["period"], self.variables["offset"], self.start_time)

    @abstractmethod
    def sample(self, index: int) -> int:
        """Read the inputs, write the outputs and return the status."""

    def advance(self, time: float, step: float) -> int | None:
        due = self.clock.due(time, step)
        return self.take(due) if due else None

    def take(self, due: range) -> int:
        """One sample for the instants that are due, and its status."""
        if due.stop - due.start == 1:
            return self.sample(due.start)
        # Sampling the same inputs again would correct the same error twice.
        self.say(
            f"the host's step is longer than the period of {self.clock.period:g} s, so samples are skipped"
        )
        return self.sample(due.start) | SAMPLES_SKIPPED
