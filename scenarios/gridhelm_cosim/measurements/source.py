"""What a study says about a measurement file, and what reading it gives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field


class Source(BaseModel):
    """The keys that a study's [irradiance] and [loads] tables share."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    file: str | None = Field(None, description="Measurement file; a relative path starts at the study file")
    columns: list[str] | None = Field(None, description="Columns to use, by name")
    start: float | str | None = Field(None, description="Start of the window: seconds, time or timestamp")


class IrradianceSource(Source):
    """Where the arrays' irradiance comes from."""


class LoadSource(Source):
    """Where the loads come from."""

    unit: Literal["factor", "MW", "kW", "pu"] | None = Field(None, description="Unit of the file's values")


@dataclass(frozen=True)
class Profile:
    """A window of a file, cleaned, to be interpolated linearly."""

    time_s: NDArray[np.float64]  # increasing; 0 is the window's start, and the whole window is covered
    values: NDArray[np.float64]  # one row per time, one column per file column in use; all finite
    column_of: list[int]  # the column for each array or bus; -1 for a bus that the file leaves alone
    description: str  # file, columns and window in words, for the report
    warnings: tuple[str, ...] = ()
