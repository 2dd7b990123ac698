"""The tables [units] and [fmu] of a study, which shape the ports of SecondaryControl.fmu."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .tables import AnyCase, Table

Base = Annotated[float, Field(ge=1e-6, le=1e6)]


class UnitsTable(Table):
    frequency: Literal["Hz", "rad/s"] = Field(default="Hz", description="At SecondaryControl.fmu's ports")
    voltage: Literal["pu", "kV", "V"] = Field(default="pu", description="Likewise, for the watched voltages")
    power: Literal["pu", "MW", "kW", "W"] = Field(
        default="pu", description="Likewise; reactive power and ratings follow, as in Mvar and MVA"
    )
    base_mva: Base | None = Field(
        default=None, description="1 pu of power, in MVA; default: the network's, or from ratings with units"
    )
    base_kv: Base | list[Base] | None = Field(
        default=None,
        description="1 pu in kV, for all watched voltages or each; default: the network's, or targets in V",
    )


class FmuTable(Table):
    ports: Annotated[Literal["arrays", "named"], AnyCase] = Field(
        default="arrays", description="SecondaryControl's ports: `y[2]` and `u[7]`, or scalars with names"
    )
    inputs: list[str] = Field(
        default=[], description="named: further inputs, as single ports or [groups](fmus.md#named-ports)"
    )
    learned: bool = Field(default=False, description="named: also give what it has learned, as outputs")

    @model_validator(mode="after")
    def _requests_need_names(self) -> Self:
        if self.ports != "named" and (self.inputs or self.learned):
            raise ValueError('inputs and learned need ports = "named"')
        return self
