"""The kinds of DER and of output. All that differs between them, short of a plant's physics, stands here."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class DerKind:
    """A DER's first setpoint is its active power."""

    name: str
    title: str
    forms: bool  # it sets the frequency and its voltage, and answers their changes by its droops
    second: Literal["q", "v"] = "q"  # the second setpoint: reactive power, or voltage
    array: bool = False  # the weather limits its active power, which is set through a DC voltage
    absorbs: bool = False  # it can take active power, unless its range says otherwise


DER_KINDS = {
    kind.name: kind
    for kind in (
        DerKind("forming", "grid-forming inverter", forms=True),
        DerKind("pv", "PV array", forms=False, array=True),
        DerKind("following", "grid-following inverter", forms=False, absorbs=True),
        DerKind("machine", "machine", forms=True, second="v"),
    )
}


class Response(NamedTuple):
    """What is expected of an output's sensitivities to a DER's P and Q, before anything is measured.

    The numbers are multiples of the scales that `Layout.prior` has for the output's quantity.
    """

    mean: tuple[float, float]
    spread: tuple[float, float]  # standard deviations
    local: bool = False  # it follows a few DERs nearby, so the more there are, the less a given one matters


# The output does not answer. The spread is not zero, so that it could still be learned if it did.
NO_RESPONSE = Response((0.0, 0.0), (1e-3, 1e-3))


@dataclass(frozen=True)
class OutputKind:
    name: str
    quantity: Literal["frequency", "voltage", "flow"]  # decides its range, its noise and its scales
    physical_unit: Literal["Hz", "V", "W", "var"]
    islanded: Response
    connected: Response
    only_islanded: bool = False  # it is left to the utility while connected, although it answers

    @property
    def unit(self) -> str:
        return "Hz" if self.quantity == "frequency" else "pu"

    def response(self, connected: bool) -> Response:
        return self.connected if connected else self.islanded

    def is_held(self, connected: bool) -> bool:
        """Whether its target and limits count: they do not where the DERs have no say."""
        return self.response(connected) is not NO_RESPONSE and not (connected and self.only_islanded)


_ISLAND_VOLTAGE = Response((0.0, 1.0), (0.5, 1.2), local=True)

# In an island the grid-forming DERs share each change, so a line carries only a part of it. While connected,
# all of it flows to the utility, over a feeder whose resistance is like its reactance.
FREQUENCY = OutputKind("frequency", "frequency", "Hz", Response((1.0, 0.0), (0.2, 0.1)), NO_RESPONSE)
VOLTAGE = OutputKind("voltage", "voltage", "V", _ISLAND_VOLTAGE, Response((0.0, 1.0), (0.8, 1.2), local=True))
FLOW = OutputKind(
    "flow",
    "flow",
    "W",
    Response((0.0, 0.0), (0.6, 0.15), local=True),
    Response((0.0, 0.0), (1.0, 0.15), local=True),
)
REACTIVE_FLOW = OutputKind(
    "reactive_flow",
    "flow",
    "var",
    Response((0.0, 0.0), (0.3, 0.6), local=True),
    Response((0.0, 0.0), (0.3, 1.0), local=True),
)
# The import falls by what a DER gives, but for the losses. Grid-forming DERs take back some reactive power.
EXCHANGE = OutputKind("exchange", "flow", "W", NO_RESPONSE, Response((-1.0, 0.0), (0.1, 0.05)))
REACTIVE_EXCHANGE = OutputKind(
    "reactive_exchange", "flow", "var", NO_RESPONSE, Response((0.0, -0.8), (0.3, 0.3))
)
# On the site's side of the utility's breaker. It must match the utility's for the breaker to close.
COUPLING_VOLTAGE = OutputKind(
    "coupling_voltage", "voltage", "V", _ISLAND_VOLTAGE, VOLTAGE.connected, only_islanded=True
)

OUTPUT_KINDS = {
    kind.name: kind
    for kind in (FREQUENCY, VOLTAGE, FLOW, REACTIVE_FLOW, EXCHANGE, REACTIVE_EXCHANGE, COUPLING_VOLTAGE)
}
