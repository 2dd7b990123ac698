"""The tables that describe the PV arrays, their weather and their fitters."""

from typing import TYPE_CHECKING

from pydantic import Field

from gridhelm.pv.array import Array, Module
from gridhelm.pv.fitter import PEAK_RANGE, FitterSettings
from gridhelm.testbed.weather import WeatherSettings

from ..readers.measurements import IrradianceSource
from .tables import table_of

if TYPE_CHECKING:
    from .schema import Study


class Irradiance(IrradianceSource, table_of(WeatherSettings)):  # type: ignore[misc]
    pass


class Fitter(table_of(FitterSettings)):  # type: ignore[misc]
    samples: int = Field(default=5, ge=1, le=100, description="robust: PV samples in a control period")


ModuleTable = table_of(Module)


def check_module(study: "Study") -> None:
    try:
        array = Array(Module(**dict(study.module)), 1.0)
    except (ArithmeticError, ValueError):
        raise study.error("module", "no working module has these constants") from None
    share, (low, high) = array.rated_peak_voltage / array.rated_open_circuit, PEAK_RANGE
    if not low <= share <= high:
        cause = f"its maximum power is at {share:.2f} of its open-circuit voltage, not at {low} to {high}"
        raise study.error("module", cause)
