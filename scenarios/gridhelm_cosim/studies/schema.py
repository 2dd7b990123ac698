"""The keys of a study file. Powers are in pu of the case's base."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PrivateAttr, model_validator

from gridhelm.control.controller import ControllerSettings
from gridhelm.estimation.estimator import EstimatorSettings
from gridhelm.pv.array import Module
from gridhelm.pv.fitter import FitterSettings
from gridhelm.testbed.loads import LoadSettings
from gridhelm.testbed.weather import WeatherSettings

from ..readers.measurements import IrradianceSource, LoadSource
from ..support.errors import InputError
from ..support.limits import MAX_DERS, MAX_DURATION_S, MAX_OUTPUTS
from .events import Event
from .tables import AnyCase, Table, table_of

FORMAT = 1
Method = Literal["none", "pi", "dither", "paper", "robust", "exact"]
METHODS: tuple[str, ...] = get_args(Method)


class Grid(Table):
    case: str | None = Field(default=None, description="A built-in case's name, or a network file")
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


class Loads(LoadSource, table_of(LoadSettings)):  # type: ignore[misc]
    pause_control: bool = Field(
        default=False, description="Hold the setpoints at each load step, as the paper does"
    )


class Irradiance(IrradianceSource, table_of(WeatherSettings)):  # type: ignore[misc]
    pass


class Fitter(table_of(FitterSettings)):  # type: ignore[misc]
    samples: int = Field(default=5, ge=1, le=100, description="robust: PV samples in a control period")


class Integral(Table):
    frequency_gain: float = Field(
        default=0.8, ge=0, le=2, description="Share of the error corrected in a period"
    )
    voltage_gain: float = Field(default=0.5, ge=0, le=2, description="Likewise, for each voltage")


class PlantPort(Table):
    name: str = Field(description="The variable in the plant's FMU")
    scale: float = Field(default=1.0, description="Its value, for a value of 1 in our unit")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _scale_is_usable(self) -> Self:
        if not self.scale:
            raise ValueError("scale must not be 0")
        return self


class Plant(Table):
    fmu: str = Field(description="An FMI 2.0 co-simulation FMU to run in place of Grid")
    ports: dict[str, PlantPort] = Field(default={}, description="Grid's port names, mapped to this FMU's")
    parameters: dict[str, bool | int | float | str] = Field(
        default={}, description="Start values to set in it"
    )


ControllerTable, EstimatorTable, ModuleTable = map(table_of, (ControllerSettings, EstimatorSettings, Module))


class Study(Table):
    """A checked study. `load_study` makes one."""

    format: int = Field(default=FORMAT, description="Version of this file format")
    name: str = Field(default="study", description="Title of the report; default: the file's name")
    description: str = Field(default="", description="Shown under the title")
    method: Annotated[Method, AnyCase] = Field(default="robust", description="Control method")
    duration: float = Field(default=200.0, gt=0, le=MAX_DURATION_S, description="Length of the run, in s")
    period: float = Field(default=1.0, ge=1e-3, le=3600, description="Control period, in s")
    seed: int = Field(default=0, ge=0, lt=2**31, description="Seed of the disturbances and the excitation")
    grid: Grid = Grid()
    plant: Plant | None = None
    der: list[Der] = Field(min_length=1, max_length=MAX_DERS)
    frequency: Frequency = Frequency()
    voltage: list[Voltage] = Field(default=[], max_length=MAX_OUTPUTS)
    flow: list[Flow] = Field(default=[], max_length=MAX_OUTPUTS)
    loads: Loads = Loads()
    irradiance: Irradiance = Irradiance()
    noise: Noise = Noise()
    module: ModuleTable = ModuleTable()  # type: ignore[valid-type]
    controller: ControllerTable = ControllerTable()  # type: ignore[valid-type]
    estimator: EstimatorTable = EstimatorTable()  # type: ignore[valid-type]
    fitter: Fitter = Fitter()
    pi: Integral = Integral()
    event: list[Event] = Field(default=[])

    _origin: str = PrivateAttr("study")

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self._origin}: {place}: {cause}")

    @property
    def periods(self) -> int:
        return round(self.duration / self.period)

    @property
    def arrays(self) -> list[Der]:
        return [der for der in self.der if der.kind == "pv"]

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs in the order of y, by the names that results and events use."""
        frequency = self.frequency
        if frequency.target is None:
            frequency = frequency.model_copy(update={"target": self.grid.frequency})
        voltages = {f"voltage_{item.bus}": item for item in self.voltage}
        return {
            "frequency": frequency,
            **voltages,
            **{f"flow_{item.start}_{item.to}": item for item in self.flow},
        }
