"""The [links] tables of a study."""

from pydantic import Field

from .tables import Table


class LinkTable(Table):
    delay: float | None = Field(default=None, ge=0, le=1e9, description="Time that a message takes, in s")
    jitter: float | None = Field(default=None, ge=0, le=1e9, description="Longest random extra delay, in s")
    scan: float | None = Field(default=None, ge=0, le=1e9, description="Time between messages, in s")
    lag: float | None = Field(
        default=None, ge=0, le=1e9, description="Time constant of a lag at the plant's end, in s"
    )
    loss: float | None = Field(default=None, ge=0, le=1, description="Share of the messages that are lost")
    resolution: float | None = Field(
        default=None, ge=0, le=1e3, description="Values are rounded to multiples of this, in Hz or pu"
    )
    ramp: float | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="Setpoints: the share of its rating that the DER can move in a second; 0 for no limit",
    )
    deadband: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Setpoints: the DER ignores a change below this share of its rating",
    )
