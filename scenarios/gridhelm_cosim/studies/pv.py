"""The tables that describe the PV arrays, their weather and their fitters."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from gridhelm.pv.array import Module
from gridhelm.pv.fitter import FitterSettings
from gridhelm.pv.limits import NO_VOLTAGE_LIMIT, VoltageLimits
from gridhelm.testbed.weather import CLOUD_TIME_S, WeatherSettings

from ..readers.measurements import IrradianceSource
from ..readers.modules import find_module
from .tables import AnyCase, Table, table_of, values_of


class Irradiance(IrradianceSource, table_of(WeatherSettings)):  # type: ignore[misc]
    heating: float | None = Field(
        default=None,
        ge=0,
        le=60,
        description="Warming of the cells at 1000 W/m², in K; default: by a named module's NOCT, or else 0",
    )
    cloud_time: float | None = Field(
        default=None,
        ge=1,
        le=3600,
        description=f"How slowly clouds come and go, in s; default: {CLOUD_TIME_S:g}",
    )


class FitterTable(table_of(FitterSettings)):  # type: ignore[misc]
    samples: int = Field(default=5, ge=1, le=100, description="robust: PV samples in a control period")


class ModuleTable(table_of(Module)):  # type: ignore[misc]
    name: str | None = Field(
        default=None, description="A module of pvlib's CEC table, in place of the six constants"
    )

    @model_validator(mode="after")
    def _name_is_listed(self) -> Self:
        for key in self._listed_constants():
            if getattr(self, key) != getattr(Module, key):
                raise ValueError(f"give either name or {key}, not both")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_constants(self, dump: Any) -> dict[str, Any]:
        unused = self._listed_constants()
        return {key: value for key, value in dump(self).items() if key not in unused}

    def _listed_constants(self) -> dict[str, float]:
        return {} if self.name is None else find_module(self.name).constants

    @property
    def constants(self) -> dict[str, Any]:
        return values_of(self, Module) | self._listed_constants()


class DcLink(Table):
    drive: Annotated[Literal["voltage", "power"], AnyCase] = Field(
        default="voltage",
        description="power: the arrays follow their P setpoints, and nothing fits their curves",
    )
    lag: float = Field(default=0.0, ge=0, le=1e3, description="Time constant of the DC voltage, in s")
    voltage_min: float = Field(default=0.0, ge=0, lt=NO_VOLTAGE_LIMIT, description="Lowest DC voltage, in V")
    voltage_max: float | None = Field(
        default=None, gt=0, le=NO_VOLTAGE_LIMIT, description="Highest DC voltage, in V; default: none"
    )

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.limits.low >= self.limits.high:
            raise ValueError("voltage_min must be below voltage_max")
        return self

    @property
    def limits(self) -> VoltageLimits:
        return VoltageLimits(self.voltage_min, self.voltage_max or NO_VOLTAGE_LIMIT)
