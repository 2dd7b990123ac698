"""The tables that describe a site: its grid and its sources. Powers are in pu of the base."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gridhelm.kinds import DER_KINDS, DerKind
from gridhelm.layout import MACHINE_REACTANCE, OWN_VOLTAGE_DROOP

from .names import Bus, Name, Phase, label_of
from .tables import AnyCase, Table

# The inverter of Lu et al. (ECCE 2019).
XI, CAPACITANCE = 15.0, 0.2679
# A governor's usual droop, as a share of the nominal frequency.
GOVERNOR_DROOP = 0.05
# A machine's voltage setpoint stays this near to its first, and moves in steps of this size, in pu.
VOLTAGE_REACH, VOLTAGE_STEP = 0.05, 0.005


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
    measured_powers: bool = Field(
        default=False,
        description="Send the controller each DER's measured P and Q, to keep within its rating",
    )


class Der(Table):
    bus: Bus = Field(description="Its bus, by number or name")
    name: Name | None = Field(default=None, description="Needed where DERs share a bus; default: the bus")
    kind: Annotated[Literal[*DER_KINDS], AnyCase] = Field(  # type: ignore[valid-type]
        description=", ".join(kind.title for kind in DER_KINDS.values()).capitalize().replace("pv", "PV")
    )
    phase: Phase | None = Field(default=None, description="On an unbalanced plant, its phase; default: all")
    device: str | None = Field(
        default=None, description="On a plant with elements of its own, which one it is; default: a new one"
    )
    rating: float = Field(ge=1e-9, le=1e6, description="Apparent power; for PV also the power at 1000 W/m²")
    p: float = Field(default=0.0, description="Active power dispatch, which is also the first setpoint")
    q: float = Field(default=0.0, description="Reactive power dispatch, likewise")
    share: float | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="Its part of the balance, beside the others'; default: the rating",
    )
    p_min: float | None = Field(
        default=None, description="Lowest active setpoint; default: 0, or −rating if `following`"
    )
    p_max: float | None = Field(default=None, description="Highest active setpoint; default: the rating")
    q_min: float | None = Field(default=None, description="Lowest reactive setpoint; default: −rating")
    q_max: float | None = Field(default=None, description="Highest reactive setpoint; default: the rating")
    max_step: float | None = Field(
        default=None, ge=1e-10, le=1e6, description="Largest step; default: rating / 10"
    )
    voltage: float = Field(
        default=1.02,
        ge=0.5,
        le=1.5,
        description="forming: nominal voltage E*; machine: first voltage setpoint",
    )
    v_min: float | None = Field(
        default=None,
        ge=0.5,
        le=1.5,
        description=f"machine: lowest voltage setpoint; default: voltage − {VOLTAGE_REACH}",
    )
    v_max: float | None = Field(
        default=None,
        ge=0.5,
        le=1.5,
        description=f"machine: highest voltage setpoint; default: voltage + {VOLTAGE_REACH}",
    )
    v_step: float | None = Field(
        default=None,
        ge=1e-10,
        le=1,
        description=f"machine: largest step of the voltage setpoint; default: {VOLTAGE_STEP}",
    )
    xi: float = Field(default=XI, ge=1e-3, le=1e6, description="forming: speed ξ of the voltage, in 1/s")
    capacitance: float = Field(
        default=CAPACITANCE, ge=1e-6, le=1e6, description="forming: virtual capacitance C, in F"
    )
    frequency_droop: float | None = Field(
        default=None, ge=1e-3, le=100, description="forming, machine: Hz per rating; replaces `capacitance`"
    )
    voltage_droop: float | None = Field(
        default=None, ge=1e-3, le=10, description="forming, machine: pu of voltage per rating; replaces `xi`"
    )

    @model_validator(mode="after")
    def _dispatch_is_possible(self) -> Self:
        if math.hypot(self.p, self.q) > self.rating * (1 + 1e-9):
            raise ValueError(
                f"the dispatch p = {self.p:g}, q = {self.q:g} exceeds the rating of {self.rating:g}"
            )
        for symbol, _, value, low, high, _ in self.setpoints:
            if not low <= value <= high:
                key = "voltage" if symbol == "v" else symbol
                raise ValueError(
                    f"{key} = {value:g} is not between {symbol}_min = {low:g} and {symbol}_max = {high:g}"
                )
        if self.traits.array and self.p_range[0] < 0:
            raise ValueError("p_min is negative, and a PV array cannot take power")
        others = ("v_min", "v_max", "v_step") if self.traits.second == "q" else ("q_min", "q_max")
        for key in others:
            if getattr(self, key) is not None:
                raise ValueError(f"{key} limits a setpoint that a {self.traits.title} does not have")
        return self

    @property
    def traits(self) -> DerKind:
        return DER_KINDS[self.kind]

    @property
    def label(self) -> str:
        """What stands for this DER in the names of columns, sensors and parts."""
        return label_of(self.name or self.bus)

    @property
    def title(self) -> str:
        """What stands for this DER in legends and messages."""
        return self.name or f"bus {self.bus}"

    @property
    def setpoints(self) -> tuple["Setpoint", "Setpoint"]:
        active = Setpoint("p", self, self.p, *self.p_range, self.step_limit)
        if self.traits.second == "q":
            return active, Setpoint("q", self, self.q, *self.q_range, self.step_limit)
        low, high = self.v_min or self.voltage - VOLTAGE_REACH, self.v_max or self.voltage + VOLTAGE_REACH
        return active, Setpoint("v", self, self.voltage, low, high, self.v_step or VOLTAGE_STEP)

    @property
    def p_range(self) -> tuple[float, float]:
        return self._range(self.p_min if self.traits.absorbs else self.p_min or 0.0, self.p_max)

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
        """The paper's R(f) in Hz/pu and R(v) in pu/pu, of an inverter."""
        xi, capacitance = self.oscillator
        gain = 1 / (capacitance * self.rating)
        return gain / (math.tau * self.voltage**2), gain / (4 * xi * self.voltage**3)

    @property
    def droops_left_out(self) -> list[str]:
        """The droops for which the study gives neither a value nor a constant of the oscillator."""
        if not self.traits.forms:
            return []
        inverter = self.traits.second == "q"
        frequency = self.frequency_droop is None and not (inverter and self.capacitance != CAPACITANCE)
        voltage = inverter and self.voltage_droop is None and self.xi == XI
        return ["frequency_droop"] * frequency + ["voltage_droop"] * voltage


class Setpoint(NamedTuple):
    """One entry of u."""

    symbol: str  # "p", "q" or "v"
    der: Der
    start: float
    low: float
    high: float
    step: float


def setpoints(ders: Sequence[Der]) -> list[Setpoint]:
    """In the order of u: each DER's first, then each DER's second."""
    return [der.setpoints[which] for which in (0, 1) for der in ders]


def composite_droops(ders: Sequence[Der], frequency_hz: float) -> tuple[float, float]:
    """The frequency droop in Hz/pu and the voltage droop in pu/pu of all grid-forming DERs together."""
    droops = [
        der.droops
        if der.traits.second == "q"
        else (
            (der.frequency_droop or GOVERNOR_DROOP * frequency_hz) / der.rating,
            (der.voltage_droop or MACHINE_REACTANCE) / der.rating,
        )
        for der in ders
        if der.traits.forms
    ]
    if not droops:
        # The utility forms the grid. Only the scales matter, and DERs are sized to move a voltage a little.
        rating = sum(der.rating for der in ders)
        return GOVERNOR_DROOP * frequency_hz / rating, OWN_VOLTAGE_DROOP / rating
    frequency, voltage = (1 / sum(1 / droop for droop in column) for column in zip(*droops, strict=True))
    return frequency, voltage


class Injection(Table):
    bus: Bus = Field(description="The bus of a source that is not controlled")
    p: float = Field(default=0.0, gt=-1e6, lt=1e6, description="Its constant active power")
    q: float = Field(default=0.0, gt=-1e6, lt=1e6, description="Its constant reactive power")
