"""The [units] table of a study: the units at the ports of SecondaryControl.fmu."""

from typing import Annotated, Literal

from pydantic import Field

from .tables import Table

Base = Annotated[float, Field(ge=1e-6, le=1e6)]


class Units(Table):
    frequency: Literal["Hz", "rad/s"] = Field(default="Hz", description="At SecondaryControl.fmu's ports")
    voltage: Literal["pu", "kV", "V"] = Field(default="pu", description="Likewise, for the watched voltages")
    power: Literal["pu", "MW", "kW", "W"] = Field(
        default="pu", description="Likewise; reactive power and ratings follow, as in Mvar and MVA"
    )
    base_mva: Base | None = Field(default=None, description="1 pu of power, in MVA; default: the network's")
    base_kv: Base | list[Base] | None = Field(
        default=None,
        description="1 pu of voltage in kV, for all watched voltages or for each; default: the network's",
    )
