"""The [[event]] tables of a study."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from .links import LinkTable
from .names import Bus, Name, label_of
from .site import Der
from .tables import AnyCase, Table


class Timed(Table):
    time: float = Field(ge=0, description="When it happens, in s")


class LineEvent(Timed):
    kind: Literal["line_trip", "line_reclose"] = Field(description="Opens or closes a line")
    start: Bus = Field(alias="from", description="The bus at one end")
    to: Bus = Field(description="The bus at the other end")
    circuit: int | None = Field(default=None, ge=1, description="Which of parallel lines; default: all")


class DerEvent(Timed):
    kind: Literal["der_trip", "der_return"] = Field(description="Takes a DER out of service, or back in")
    bus: Bus | None = Field(default=None, description="The bus, for all DERs on it")
    der: Name | None = Field(default=None, description="Or one DER's name")
    silent: bool = Field(
        default=False, description="der_trip: `available` stays true, so no controller is told"
    )


class BreakerEvent(Timed):
    kind: Literal["island", "reconnect"] = Field(
        description="Opens the utility's breaker, or synchronises the site and closes it"
    )
    planned: bool = Field(default=False, description="island: bring the exchange to zero first")


class LoadEvent(Timed):
    kind: Literal["load_step"] = Field(
        description="Scales loads, from the control instant at or after `time`"
    )
    factor: float = Field(ge=0, le=1000, description="On the base load; replaces an earlier factor")
    bus: Bus | None = Field(default=None, description="The load's bus; default: all")


class TargetEvent(Timed):
    kind: Literal["target"] = Field(description="Changes a target")
    output: Annotated[str, AnyCase] = Field(
        description="Such as `frequency`, `voltage_<bus>`, `flow_<from>_<to>` or `exchange`"
    )
    value: float = Field(description="The new target, in Hz or pu")


class SensorEvent(Timed):
    kind: Literal["sensor_fault"] = Field(description="Spoils a measurement")
    sensor: Annotated[str, AnyCase] = Field(
        description="An output, `pv_<DER>_voltage`, `pv_<DER>_power` or `soc_<DER>`"
    )
    fault: Annotated[Literal["missing", "frozen", "stuck", "offset"], AnyCase] = Field(
        description="It reads NaN, its last value, `value`, or `value` too much"
    )
    value: float = Field(default=0.0, description="For `stuck` and `offset`")
    duration: float | None = Field(default=None, gt=0, description="In s; default: to the end")


class _LinkChange(Timed):
    kind: Literal["link"] = Field(description="Changes links, for the messages sent from `time` on")
    signals: Annotated[str, AnyCase] = Field(description="Which, named as in `[links]`")


class LinkEvent(LinkTable, _LinkChange):
    pass


class ShadeEvent(Timed):
    kind: Literal["shade"] = Field(description="Shades part of each string; replaces an earlier shade")
    bus: Bus | None = Field(default=None, description="The bus, for the arrays on it; default: all arrays")
    der: Name | None = Field(default=None, description="Or one array's name")
    share: float = Field(ge=0, le=1, description="Share of the modules that are in shade; 0 lifts the shade")
    light: float = Field(default=0.3, ge=0, le=1, description="Share of the irradiance that reaches them")

    def among(self, arrays: list[Der]) -> list[int]:
        """The positions of those that it shades."""
        return [
            position
            for position, der in enumerate(arrays)
            if self.bus in (None, der.bus) and (self.der is None or label_of(self.der) == der.label)
        ]


def _lower_kind(event: Any) -> Any:
    if isinstance(event, dict) and isinstance(event.get("kind"), str):
        return event | {"kind": event["kind"].strip().lower()}
    return event


EVENT_TABLES = (LineEvent, DerEvent, BreakerEvent, LoadEvent, TargetEvent, SensorEvent, LinkEvent, ShadeEvent)
Event = Annotated[
    LineEvent | DerEvent | BreakerEvent | LoadEvent | TargetEvent | SensorEvent | LinkEvent | ShadeEvent,
    Field(discriminator="kind"),
    BeforeValidator(_lower_kind),
]
