"""Checks that span several keys of a study, and need no network."""

from collections.abc import Hashable, Sequence

from ..support.limits import MAX_COVARIANCE_ENTRIES, MAX_OUTPUTS
from .events import DerEvent, SensorEvent, TargetEvent
from .pv import check_module
from .schema import Study


def check_study(study: Study) -> None:
    _check_timing(study)
    _check_unique(study, "der", [der.bus for der in study.der])
    _check_unique(study, "voltage", [item.bus for item in study.voltage])
    _check_unique(study, "flow", [frozenset((item.start, item.to)) for item in study.flow])
    if len(study.arrays) == len(study.der):
        raise study.error("der", 'at least one DER must have kind = "forming", to set the frequency')
    outputs = len(study.outputs)
    if outputs > MAX_OUTPUTS:
        raise study.error("voltage", f"{outputs} outputs are watched, and the limit is {MAX_OUTPUTS}")
    if outputs * (2 * len(study.der)) ** 2 > MAX_COVARIANCE_ENTRIES:
        cause = f"outputs × (2·DERs)² is above the limit of {MAX_COVARIANCE_ENTRIES:,}; watch fewer outputs"
        raise study.error("der", cause)
    _check_target(study, "frequency.target", "frequency", study.frequency.target)
    for number, item in enumerate(study.voltage, 1):
        _check_target(study, f"voltage[{number}].target", "voltage", item.target)
    check_module(study)
    _check_events(study)


def sensor_names(study: Study) -> list[str]:
    """The outputs, then the arrays' voltages, then their powers."""
    return [
        *study.outputs,
        *(f"pv_{der.label}_{part}" for part in ("voltage", "power") for der in study.arrays),
    ]


def _check_timing(study: Study) -> None:
    for place, value in ("duration", study.duration), ("loads.step_interval", study.loads.step_interval):
        periods = value / study.period
        if round(periods) < 1 or abs(periods - round(periods)) > 1e-6:
            raise study.error(place, f"{value:g} s is not a whole number of periods of {study.period:g} s")


def _check_unique(study: Study, table: str, keys: Sequence[Hashable]) -> None:
    first: dict[Hashable, int] = {}
    for number, key in enumerate(keys, 1):
        if first.setdefault(key, number) != number:
            raise study.error(f"{table}[{number}]", f"it is at the same place as {table}[{first[key]}]")


def _check_target(study: Study, place: str, output: str, target: float | None) -> None:
    nominal = study.grid.frequency
    if target is None or output.startswith("flow"):
        return
    if output == "frequency" and abs(target - nominal) > 0.05 * nominal:
        raise study.error(place, f"{target:g} Hz is more than 5 % from grid.frequency = {nominal:g} Hz")
    if output != "frequency" and not 0.5 <= target <= 1.5:
        raise study.error(place, f"{target:g} is not a voltage in pu, between 0.5 and 1.5")


def _check_events(study: Study) -> None:
    for number, event in enumerate(study.event, 1):
        place = f"event[{number}]"
        if isinstance(event, DerEvent) and event.bus not in [der.bus for der in study.der]:
            raise study.error(f"{place}.bus", f"there is no DER at bus {event.bus}")
        if isinstance(event, SensorEvent) and event.sensor not in (sensors := sensor_names(study)):
            raise study.error(f"{place}.sensor", f"{event.sensor!r} is not one of {', '.join(sensors[:20])}")
        if isinstance(event, TargetEvent):
            aimed = [name for name, output in study.outputs.items() if output.target is not None]
            if event.output not in aimed:
                cause = f"{event.output!r} is not an output with a target: {', '.join(aimed[:20])}"
                raise study.error(f"{place}.output", cause)
            _check_target(study, f"{place}.value", event.output, event.value)
