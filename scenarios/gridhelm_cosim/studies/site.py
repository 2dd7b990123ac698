"""The tables that describe a site: its grid and its sources. Powers are in pu of the base."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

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
# What stands for a key of a store that is left out, and for one of a machine on Grid.
STORE = {"soc": 0.5, "soc_min": 0.1, "soc_max": 0.9, "efficiency": 0.95}
MACHINE = {"inertia": 1.0, "governor_lag": 0.3, "voltage_droop": 0.05}

Price = Annotated[float, Field(ge=0, le=1e9)]


def _optional(defaults: dict[str, float], key: str, description: str, low: float, high: float) -> Any:
    return Field(default=None, ge=low, le=high, description=f"{description}; default: {defaults[key]:g}")


class GridTable(Table):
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
        default=None, description="Lowest active setpoint; default: 0, or −rating if `following` or a battery"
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
    inertia: float | None = _optional(MACHINE, "inertia", "machine on Grid: H, in s", 0.05, 100)
    governor_lag: float | None = _optional(
        MACHINE, "governor_lag", "machine on Grid: time constant of governor and engine, in s", 0.01, 100
    )
    current_limit: float | None = Field(
        default=None, ge=0.1, le=100, description="Inverter on Grid: over its rated current; default: none"
    )
    cost: Price | tuple[Price, Price] | None = Field(
        default=None,
        description="Of each MWh that it gives; or `[a, b]` for a·P + b·P² in an hour, with P in MW",
    )
    energy: float | None = Field(
        default=None,
        ge=1e-9,
        le=1e9,
        description="What its store holds when full, in pu·h; default: no store",
    )
    soc: float | None = _optional(STORE, "soc", "State of charge at the start", 0, 1)
    soc_min: float | None = _optional(STORE, "soc_min", "The lowest that control allows", 0, 1)
    soc_max: float | None = _optional(STORE, "soc_max", "The highest", 0, 1)
    soc_target: float | None = Field(
        default=None, ge=0, le=1, description="The state of charge to return to; default: none"
    )
    efficiency: float | None = _optional(STORE, "efficiency", "Of charging, and again of discharging", 0.1, 1)

    @field_validator("cost", mode="wrap")
    @classmethod
    def _one_cause(cls, given: Any, check: Any) -> Any:
        try:
            return check(given)
        except ValueError:
            raise ValueError("must be a number from 0 to 1e9, or two: [linear, quadratic]") from None

    @model_validator(mode="after")
    def _keys_fit_its_kind(self) -> Self:
        machine = self.traits.second == "v"
        for key in ("current_limit",) if machine else ("inertia", "governor_lag"):
            if getattr(self, key) is not None:
                raise ValueError(f"a {self.traits.title} has no {key}")
        for key in () if self.energy else (*STORE, "soc_target"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} needs energy, the size of the store")
        if self.energy and self.traits.array:
            raise ValueError("a PV array has no store; make the battery a DER of its own, on the same bus")
        low, high = self.given("soc_min"), self.given("soc_max")
        if low >= high:
            raise ValueError(f"soc_min = {low:g} is not below soc_max = {high:g}")
        if self.soc_target is not None and not low <= self.soc_target <= high:
            raise ValueError(f"soc_target is not between soc_min = {low:g} and soc_max = {high:g}")
        return self

    def given(self, key: str) -> float:
        """A key of STORE or MACHINE, or its default."""
        return (STORE | MACHINE)[key] if getattr(self, key) is None else getattr(self, key)

    @property
    def prices(self) -> tuple[float, float]:
        """The linear and the quadratic cost."""
        return self.cost if isinstance(self.cost, tuple) else (self.cost or 0.0, 0.0)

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
        absorbs = self.traits.absorbs or (self.energy and self.traits.second == "q")
        return self._range(self.p_min if absorbs else self.p_min or 0.0, self.p_max)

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
