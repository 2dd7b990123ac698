"""The tables that describe the PV arrays, their weather and their fitters."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from gridhelm.pv.array import Array, Module
from gridhelm.pv.fitter import PEAK_RANGE, FitterSettings
from gridhelm.pv.limits import NO_VOLTAGE_LIMIT, VoltageLimits
from gridhelm.testbed.weather import CLOUD_TIME_S, WeatherSettings

from ..readers.measurements import IrradianceSource
from ..readers.modules import find_module
from .names import Bus, Name, label_of
from .tables import AnyCase, Table, table_of, values_of

if TYPE_CHECKING:
    from .schema import Study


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


class Fitter(table_of(FitterSettings)):  # type: ignore[misc]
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


class ShadeEvent(Table):
    time: float = Field(ge=0, description="When it happens, in s")
    kind: Literal["shade"] = Field(description="Shades part of each string; replaces an earlier shade")
    bus: Bus | None = Field(default=None, description="The bus, for the arrays on it; default: all arrays")
    der: Name | None = Field(default=None, description="Or one array's name")
    share: float = Field(ge=0, le=1, description="Share of the modules that are in shade; 0 lifts the shade")
    light: float = Field(default=0.3, ge=0, le=1, description="Share of the irradiance that reaches them")

    def arrays(self, study: "Study") -> list[int]:
        """Their positions among the study's arrays."""
        return [
            position
            for position, der in enumerate(study.arrays)
            if self.bus in (None, der.bus) and (self.der is None or label_of(self.der) == der.label)
        ]


def check_module(study: "Study") -> None:
    try:
        array = Array(Module(**study.module.constants), 1.0)
    except (ArithmeticError, ValueError):
        raise study.error("module", "no working module has these constants") from None
    share, (low, high) = array.rated_peak_voltage / array.rated_open_circuit, PEAK_RANGE
    if not low <= share <= high:
        cause = f"its maximum power is at {share:.2f} of its open-circuit voltage, not at {low} to {high}"
        raise study.error("module", cause)
    volts, limits = array.rated_open_circuit, study.dc_link.limits
    string = f"a string's open-circuit voltage is {volts:.0f} V; check module.modules_in_series"
    if limits.low >= volts:
        raise study.error("dc_link.voltage_min", f"no power is there above {limits.low:g} V: {string}")
    if limits.high < volts / 2:
        raise study.error("dc_link.voltage_max", f"{limits.high:g} V is far below the maximum: {string}")
    for number, event in enumerate(study.event, 1):
        if isinstance(event, ShadeEvent) and not event.arrays(study):
            labels = ", ".join(der.label for der in study.arrays[:20]) or "none"
            raise study.error(f"event[{number}]", f"there is no such PV array; this study has {labels}")
