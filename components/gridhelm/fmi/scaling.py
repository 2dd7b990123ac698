"""The Scaling FMU, which converts between a user's plant and our units in an SSP package."""

from ..status import OK
from .ports import Axis, Port
from .slave import Config, Slave


class Scaling(Slave):
    """Scales and shifts each signal. SSP can say that of a connection, but OMSimulator ignores it."""

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        signal = (Axis("n", config["signals"]),)
        return [
            Port("given", "input", "Value to convert", axes=signal),
            Port(
                "scaled",
                "output",
                "That times the factor, plus the offset",
                axes=signal,
                initial_from=("given", "factor", "offset"),
            ),
            Port("factor", "parameter", "Factor", start=1.0, axes=signal, low=-1e300, high=1e300),
            Port("offset", "parameter", "Offset", axes=signal, low=-1e300, high=1e300),
        ]

    def construct(self) -> None:
        """It has no model."""

    def begin(self) -> None:
        self.advance(self.start_time, 0.0)

    def advance(self, time: float, step: float) -> int:
        self.ports["scaled"][:] = self.ports["given"] * self.ports["factor"] + self.ports["offset"]
        return OK
