"""What a study says about a measurement file, and what reading it gives."""

import re
from dataclasses import dataclass
from datetime import date, time
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from gridhelm.arrays import Floats

# Each unit in W/m² or J/m², and whether it is one of energy.
IRRADIANCE_UNITS = {
    "W/m2": (1.0, False), "kW/m2": (1e3, False), "Wh/m2": (3600.0, True), "kWh/m2": (3.6e6, True),
    "J/m2": (1.0, True), "kJ/m2": (1e3, True), "MJ/m2": (1e6, True), "J/cm2": (1e4, True),
}  # fmt: skip


class FileSource(BaseModel):
    """The keys that a study's [irradiance] and [loads] tables share."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    # How the user addresses this source, so that messages can name the fix.
    table_name: ClassVar[str]
    columns_option: ClassVar[str]
    if TYPE_CHECKING:  # each kind of source has its own units
        unit: str | None

    file: str | None = Field(
        default=None, description="Measurement file; a relative path starts at the study file"
    )
    columns: list[str] | None = Field(default=None, description="Columns to use, by name")
    start: float | str | None = Field(
        default=None, description="Start of the window: seconds, time or timestamp"
    )
    sheet: str | None = Field(default=None, description="Sheet of a workbook; needed if several hold data")
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = Field(
        default=None, description="What separates a text file's cells, if it is not recognised"
    )
    header_line: int | None = Field(
        default=None, ge=1, description="Line or row with the columns' names, if it is not recognised"
    )
    time_column: str | list[str] | None = Field(
        default=None, description="Column or columns that hold the time, if they are not recognised"
    )
    time_format: str | None = Field(
        default=None, description="How the time's columns spell it, in strptime's codes: %Y %j %H%M"
    )
    time_unit: Literal["ms", "s", "min", "h", "d", "hhmm"] | None = Field(
        default=None, description="Unit of a time column of plain numbers; default: the header's, else s"
    )
    interval: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e9,
        description="Seconds between rows, whatever a time column says; 1 for a file without one",
    )
    sensor_column: str | None = Field(
        default=None, description="Column that names each row's sensor, if it is not recognised"
    )
    date_order: Literal["DMY", "MDY", "YMD"] | None = Field(
        default=None, description="Order of day, month and year in dates such as 01/02/2024"
    )
    time_zone: str | None = Field(
        default=None, description="Zone of `start` and of times that state none: UTC, -07:00, Europe/Berlin"
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="Decimal mark, for files in which 1,234 could be read either way"
    )
    missing: list[float | str] = Field(
        default=[], description="Numbers or words that mark a missing value, besides the usual ones"
    )
    max_gap: float | None = Field(
        default=None,
        ge=0,
        description="Longest gap to bridge, in s; default: 4 sample intervals, at least 10 s",
    )
    scale: float | None = Field(
        default=None, gt=0, le=1e12, description="Multiplies the values; setting it vouches for their size"
    )

    @field_validator("start", mode="before")
    @classmethod
    def _start_as_text(cls, value: Any) -> Any:
        """TOML has its own date and time types."""
        if isinstance(value, bool):
            raise ValueError("give seconds, a time of day or a timestamp")
        return value.isoformat() if isinstance(value, date | time) else value

    @field_validator("columns", "missing", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @field_validator("missing")
    @classmethod
    def _quoted_numbers(cls, markers: list[float | str]) -> list[float | str]:
        return [float(each) if re.fullmatch(r"-?\d+\.?\d*", str(each)) else each for each in markers]

    @field_validator("columns", "sheet", "time_column", "sensor_column", mode="before")
    @classmethod
    def _names_as_text(cls, value: Any) -> Any:
        """Bus numbers and years are names too, and people leave them unquoted."""
        if isinstance(value, list):
            return [cls._names_as_text(name) for name in value]
        return str(value) if type(value) is int else value

    @property
    def describes_table(self) -> bool:
        """Whether the user has said how the file is laid out, which then wins over any known format."""
        return bool(self.delimiter or self.header_line or self.time_column or self.time_format)


class IrradianceSource(FileSource):
    """Where the arrays' irradiance comes from."""

    table_name = "irradiance"
    columns_option = "--columns"

    unit: Literal["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2"] | None = Field(
        default=None, description="Unit of the file's values; default: the header's, else W/m2"
    )


class LoadSource(FileSource):
    """Where the loads come from."""

    table_name = "loads"
    columns_option = "--load-columns"

    unit: Literal["factor", "percent", "W", "kW", "MW", "GW", "pu", "Wh", "kWh", "MWh"] | None = Field(
        default=None, description="Unit of the file's values; default: the header's, else factor"
    )


@dataclass(frozen=True)
class Profile:
    """A window of a file, cleaned, to be interpolated linearly."""

    time_s: Floats  # increasing; 0 is the window's start, and the whole window is covered
    values: Floats  # one row per time, one column per file column in use; all finite
    column_of: list[int]  # the column for each array or bus; -1 for a bus that the file leaves alone
    description: str  # file, columns, unit, step, window and range, in words
    warnings: tuple[str, ...] = ()
