"""The tables that describe a site: its grid, DERs, outputs and sensors. Powers are in pu of the base."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .tables import AnyCase, Table


class Grid(Table):
    case: str | None = Field(default=None, description="A built-in case's name, or a network file")
    feeder: int | None = Field(
        default=None, ge=0, description="Of separate networks, keep the one with this bus"
    )
    frequency: float = Field(default=60.0, ge=10, le=1000, description="Nominal frequency, in Hz")
    mode: Annotated[Literal["dynamic", "steady"], AnyCase] = Field(
        default="dynamic", description="Integrate the inverters' equations, or go straight to rest"
    )
    tolerance: float = Field(default=1e-5, ge=1e-10, le=1e-2, description="Error allowed in a step, in pu")


class Der(Table):
    bus: int = Field(ge=0, description="Its bus; each bus has at most one DER")
    kind: Annotated[Literal["forming", "pv"], AnyCase] = Field(
        description="Grid-forming inverter, or PV array"
    )
    rating: float = Field(ge=1e-9, le=1e6, description="Apparent power; for PV also the power at 1000 W/m²")
    p: float = Field(default=0.0, description="Active power dispatch, which is also the first setpoint")
    q: float = Field(default=0.0, description="Reactive power dispatch, likewise")
    p_min: float | None = Field(default=None, description="Lowest active setpoint; default: 0")
    p_max: float | None = Field(default=None, description="Highest active setpoint; default: the rating")
    q_min: float | None = Field(default=None, description="Lowest reactive setpoint; default: −rating")
    q_max: float | None = Field(default=None, description="Highest reactive setpoint; default: the rating")
    max_step: float | None = Field(
        default=None, ge=1e-10, le=1e6, description="Largest step; default: rating / 10"
    )
    voltage: float = Field(default=1.02, ge=0.5, le=1.5, description="forming: nominal voltage E*")
    xi: float = Field(default=15.0, ge=1e-3, le=1e6, description="forming: speed ξ of the voltage, in 1/s")
    capacitance: float = Field(
        default=0.2679, ge=1e-6, le=1e6, description="forming: virtual capacitance C, in F"
    )
    frequency_droop: float | None = Field(
        default=None, ge=1e-3, le=100, description="forming: Hz per rating; replaces `capacitance`"
    )
    voltage_droop: float | None = Field(
        default=None, ge=1e-3, le=10, description="forming: pu of voltage per rating; replaces `xi`"
    )

    @model_validator(mode="after")
    def _dispatch_is_possible(self) -> Self:
        if math.hypot(self.p, self.q) > self.rating * (1 + 1e-9):
            raise ValueError(
                f"the dispatch p = {self.p:g}, q = {self.q:g} exceeds the rating of {self.rating:g}"
            )
        for name, value, (low, high) in ("p", self.p, self.p_range), ("q", self.q, self.q_range):
            if not low <= value <= high:
                raise ValueError(
                    f"{name} = {value:g} is not between {name}_min = {low:g} and {name}_max = {high:g}"
                )
        if self.kind == "pv" and self.p_range[0] < 0:
            raise ValueError("p_min is negative, and a PV array cannot take power")
        return self

    @property
    def label(self) -> str:
        """What stands for this DER in the names of columns, sensors and parts."""
        return str(self.bus)

    @property
    def p_range(self) -> tuple[float, float]:
        return self._range(self.p_min or 0.0, self.p_max)

    @property
    def q_range(self) -> tuple[float, float]:
        return self._range(self.q_min, self.q_max)

    def _range(self, low: float | None, high: float | None) -> tuple[float, float]:
        rating = self.rating
        return -rating if low is None else max(low, -rating), rating if high is None else min(high, rating)

    @property
    def step_limit(self) -> float:
        return self.max_step or self.rating / 10

    @property
    def oscillator(self) -> tuple[float, float]:
        """ξ and C, from the droops where those are given."""
        capacitance = (
            1 / (math.tau * self.frequency_droop * self.voltage**2)
            if self.frequency_droop
            else self.capacitance
        )
        xi = 1 / (4 * capacitance * self.voltage_droop * self.voltage**3) if self.voltage_droop else self.xi
        return xi, capacitance

    @property
    def droops(self) -> tuple[float, float]:
        """The paper's R(f) in Hz/pu and R(v) in pu/pu."""
        xi, capacitance = self.oscillator
        gain = 1 / (capacitance * self.rating)
        return gain / (math.tau * self.voltage**2), gain / (4 * xi * self.voltage**3)


class Output(Table):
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


class Frequency(Output):
    target: float | None = Field(default=None, description="Value to hold; default: the nominal frequency")


class Voltage(Output):
    bus: int = Field(ge=0, description="The watched bus")


class Flow(Output):
    start: int = Field(alias="from", ge=0, description="The bus at which the active flow is measured")
    to: int = Field(ge=0, description="The bus that it flows to, over all parallel lines")


class Noise(Table):
    frequency: float = Field(default=0.0, ge=0, le=1, description="Standard deviation, in Hz")
    voltage: float = Field(default=0.0, ge=0, le=0.1, description="Standard deviation, in pu")
    flow: float = Field(default=0.0, ge=0, le=100, description="Standard deviation, in pu")
    pv: float = Field(
        default=0.0, ge=0, le=0.1, description="Relative standard deviation of DC voltage and power"
    )
