"""The keys of a study file. Powers are in pu of the case's base."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PrivateAttr, model_validator

from gridhelm.control.controller import ControllerSettings
from gridhelm.estimation.estimator import EstimatorSettings
from gridhelm.testbed.loads import LoadSettings

from ..readers.measurements import LoadSource
from ..support.errors import InputError
from ..support.limits import MAX_DERS, MAX_DURATION_S, MAX_OUTPUTS
from .events import Event
from .outputs import Flow, Frequency, Noise, Output, ReactiveFlow, Utility, Voltage, outputs_of
from .pv import Fitter, Irradiance, ModuleTable
from .site import Der, Grid, Injection
from .tables import AnyCase, Table, table_of

FORMAT = 1
Method = Literal["none", "pi", "dither", "paper", "robust", "exact"]
METHODS: tuple[str, ...] = get_args(Method)


class Loads(LoadSource, table_of(LoadSettings)):  # type: ignore[misc]
    pause_control: bool = Field(
        default=False, description="Hold the setpoints at each load step, as the paper does"
    )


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


ControllerTable, EstimatorTable = table_of(ControllerSettings), table_of(EstimatorSettings)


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
    injection: list[Injection] = Field(default=[])
    utility: Utility | None = None
    frequency: Frequency = Frequency()
    voltage: list[Voltage] = Field(default=[], max_length=MAX_OUTPUTS)
    flow: list[Flow] = Field(default=[], max_length=MAX_OUTPUTS)
    reactive_flow: list[ReactiveFlow] = Field(default=[], max_length=MAX_OUTPUTS)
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
        return [der for der in self.der if der.traits.array]

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs in the order of y, by the names that results and events use."""
        return {output.name: output for output in outputs_of(self)}
