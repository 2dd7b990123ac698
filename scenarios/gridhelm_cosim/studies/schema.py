"""The keys of a study file. Powers are in pu of the case's base."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PrivateAttr, SerializeAsAny

from gridhelm.control.controller import ControllerSettings
from gridhelm.estimation.estimator import EstimatorSettings
from gridhelm.testbed.loads import LoadSettings

from ..readers.measurements import LoadSource
from ..support.errors import InputError
from ..support.limits import MAX_DERS, MAX_DURATION_S, MAX_OUTPUTS
from . import catalogue
from .events import BreakerEvent, Event
from .links import LinkTable
from .methods import MethodTable
from .outputs import CouplingVoltage, Flow, Frequency, Noise, Output, ReactiveFlow, Utility, Voltage
from .plant import PlantKeys, as_plant_keys
from .pv import DcLink, FitterTable, Irradiance, ModuleTable
from .site import Der, GridTable, Injection
from .tables import AnyCase, Table, table_of
from .units import FmuTable, UnitsTable

FORMAT = 1
MODEL = "model"
METHODS = tuple(catalogue.METHODS)


class LoadsTable(LoadSource, table_of(LoadSettings)):  # type: ignore[misc]
    pause_control: bool = Field(
        default=False, description="Hold the setpoints at each load step, as the paper does"
    )
    curve: list[Annotated[float, Field(ge=0, le=1000)]] | None = Field(
        default=None,
        min_length=1,
        max_length=1440,
        description="Factors on all loads at even times through each day, from time 0 on; joined by lines",
    )


class IntegralTable(Table):
    frequency_gain: float = Field(
        default=0.8, ge=0, le=2, description="Share of the error corrected in a period"
    )
    voltage_gain: float = Field(default=0.5, ge=0, le=2, description="Likewise, for each voltage")
    detune: bool = Field(default=True, description="Lower both gains to suit the study's links")


class ControllerTable(table_of(ControllerSettings)):  # type: ignore[misc]
    """A class with a name in this module, so that a study can be pickled."""


class EstimatorTable(table_of(EstimatorSettings)):  # type: ignore[misc]
    prior: str | None = Field(
        default=None,
        description=f'robust: "{MODEL}" to linearise the network, or a CSV file of S; default: nameplates',
    )


class Report(Table):
    beside: list[Annotated[str, AnyCase]] | None = Field(
        default=None,
        max_length=len(METHODS),
        description='Methods that are run too, for the report; default: ["none"] on our simulators',
    )
    paper: bool = Field(default=False, description="Open with the figures and the claims of the paper")


class Study(Table):
    """A checked study. `load_study` makes one."""

    format: int = Field(default=FORMAT, description="Version of this file format")
    name: str = Field(default="study", description="Title of the report; default: the file's name")
    description: str = Field(default="", description="Shown under the title")
    method: Annotated[str, AnyCase] = Field(
        default="robust", description=f"Control method: {', '.join(METHODS)}, or one in `[methods]`"
    )
    duration: float = Field(default=200.0, gt=0, le=MAX_DURATION_S, description="Length of the run, in s")
    period: float = Field(default=1.0, ge=1e-3, le=3600, description="Control period, in s")
    seed: int = Field(default=0, ge=0, lt=2**31, description="Seed of the disturbances and the excitation")
    grid: GridTable = GridTable()
    plant: Annotated[SerializeAsAny[PlantKeys] | None, BeforeValidator(as_plant_keys)] = None
    der: list[Der] = Field(min_length=1, max_length=MAX_DERS)
    injection: list[Injection] = Field(default=[])
    utility: Utility | None = None
    frequency: Frequency = Frequency()
    voltage: list[Voltage] = Field(default=[], max_length=MAX_OUTPUTS)
    flow: list[Flow] = Field(default=[], max_length=MAX_OUTPUTS)
    reactive_flow: list[ReactiveFlow] = Field(default=[], max_length=MAX_OUTPUTS)
    loads: LoadsTable = LoadsTable()
    irradiance: Irradiance = Irradiance()
    noise: Noise = Noise()
    links: dict[str, LinkTable] = Field(default={})
    module: ModuleTable = ModuleTable()
    dc_link: DcLink = DcLink()
    controller: ControllerTable = ControllerTable()
    estimator: EstimatorTable = EstimatorTable()
    fitter: FitterTable = FitterTable()
    pi: IntegralTable = IntegralTable()
    units: UnitsTable = UnitsTable()
    fmu: FmuTable = FmuTable()
    report: Report = Report()
    methods: dict[str, MethodTable] = Field(default={})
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
    def stores(self) -> list[int]:
        """The positions of the DERs that have a state of charge."""
        return [index for index, der in enumerate(self.der) if der.energy]

    @property
    def has_costs(self) -> bool:
        return any(der.cost is not None for der in self.der)

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs in the order of y, by the names that results and events use."""
        return {output.name: output for output in _outputs_of(self)}


def method_names(study: Study) -> list[str]:
    return [*catalogue.METHODS, *study.methods]


def has_breaker(study: Study) -> bool:
    """Whether the site is both connected and islanded in the course of the study."""
    return any(isinstance(event, BreakerEvent) for event in study.event)


def starts_connected(study: Study) -> bool:
    return study.utility is not None and study.utility.closed


def _outputs_of(study: Study) -> list[Output]:
    """The outputs in the order of y, with the targets that they have by default."""
    frequency, utility = study.frequency, study.utility
    if frequency.target is None and (has_breaker(study) or not starts_connected(study)):
        frequency = frequency.model_copy(update={"target": study.grid.frequency})
    outputs: list[Output] = [frequency, *study.voltage, *study.flow, *study.reactive_flow]
    if utility:
        outputs += filter(None, [utility.exchange, utility.reactive_exchange])
        if any(event.kind == "reconnect" for event in study.event):
            outputs.append(CouplingVoltage(target=utility.voltage))
    return outputs
