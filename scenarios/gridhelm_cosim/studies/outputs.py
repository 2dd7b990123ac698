"""The tables of a study's outputs, of the utility connection and of the sensors' noise."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from gridhelm import kinds
from gridhelm.kinds import OutputKind

from .names import PHASES, Bus, Phase, label_of
from .tables import Table

# The range that most grid codes ask of every bus, in pu.
VOLTAGE_BAND = (0.95, 1.05)


class Output(Table):
    KIND: ClassVar[OutputKind]

    target: float | None = Field(default=None, gt=-1e6, lt=1e6, description="Value to hold; may be left out")
    min: float | None = Field(
        default=None, gt=-1e6, lt=1e6, description="Lower limit, kept ahead of all targets"
    )
    max: float | None = Field(
        default=None, gt=-1e6, lt=1e6, description="Upper limit, kept ahead of all targets"
    )
    weight: float = Field(default=1.0, ge=0, le=1e6, description="Weight of the error, in Hz or pu")

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min = {self.min:g} is above max = {self.max:g}")
        return self

    @property
    def name(self) -> str:
        """What results and events call it."""
        return self.KIND.name


class Frequency(Output):
    KIND = kinds.FREQUENCY

    target: float | None = Field(default=None, description="Value to hold; default: the nominal frequency")


class Voltage(Output):
    KIND = kinds.VOLTAGE

    bus: Bus = Field(description="The watched bus, by number or name")
    phase: Phase | None = Field(
        default=None, description="On an unbalanced plant, the phase: 1 to 3, or a to c"
    )

    @property
    def name(self) -> str:
        return f"voltage_{label_of(self.bus)}" + (f"_{PHASES[self.phase - 1]}" if self.phase else "")


class Flow(Output):
    KIND = kinds.FLOW

    start: Bus = Field(alias="from", description="The bus at which the flow is measured")
    to: Bus = Field(description="The bus that it flows to, over all parallel lines")

    @property
    def name(self) -> str:
        return f"{self.KIND.name}_{label_of(self.start)}_{label_of(self.to)}"


class ReactiveFlow(Flow):
    KIND = kinds.REACTIVE_FLOW


class Exchange(Output):
    KIND = kinds.EXCHANGE


class ReactiveExchange(Output):
    KIND = kinds.REACTIVE_EXCHANGE


class CouplingVoltage(Output):
    KIND = kinds.COUPLING_VOLTAGE


class Utility(Table):
    bus: Bus = Field(description="The bus on the site's side of the breaker")
    exchange: Exchange = Field(
        default=Exchange(), description="The active import, held while connected; has the keys of an output"
    )
    reactive_exchange: ReactiveExchange | None = Field(
        default=None, description="The reactive import, likewise; default: not watched"
    )
    cost: float | None = Field(
        default=None,
        ge=0,
        le=1e9,
        description="Of each MWh that is imported, for the run's cost; exports earn nothing",
    )
    closed: bool = Field(default=True, description="Whether the breaker is closed at the start")
    voltage: float = Field(default=1.0, ge=0.5, le=1.5, description="Of the utility's source, in pu")
    frequency: float | None = Field(default=None, description="Of that source, in Hz; default: nominal")
    resistance: float = Field(default=0.0, ge=0, le=1e6, description="Grid: from the source to `bus`, in pu")
    reactance: float | None = Field(
        default=None,
        ge=1e-9,
        le=1e6,
        description="Grid: likewise; default: 0.05 pu on the DERs' total rating",
    )
    small_exchange: float | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="The exchange that planned islanding waits for; default: what moves the island by 5 mHz",
    )
    longest_wait: float = Field(default=30.0, ge=0, le=1e6, description="It waits at most this long, in s")


class Noise(Table):
    frequency: float = Field(default=0.0, ge=0, le=1, description="Standard deviation, in Hz")
    voltage: float = Field(default=0.0, ge=0, le=0.1, description="Standard deviation, in pu")
    flow: float = Field(default=0.0, ge=0, le=100, description="Standard deviation of every power, in pu")
    pv: float = Field(
        default=0.0, ge=0, le=0.1, description="Relative standard deviation of DC voltage and power"
    )
    soc: float = Field(default=0.0, ge=0, le=0.1, description="Standard deviation of each state of charge")
