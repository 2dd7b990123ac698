"""Checks that span several keys of a study, and need no network."""

import re
from collections.abc import Hashable, Sequence

from gridhelm.kinds import DER_KINDS, FREQUENCY, VOLTAGE, OutputKind
from gridhelm.pv.array import Array, Module
from gridhelm.pv.fitter import PEAK_RANGE

from ..support.code import is_class_reference
from ..support.limits import MAX_COVARIANCE_ENTRIES, MAX_OUTPUTS
from . import catalogue
from .events import BreakerEvent, DerEvent, SensorEvent, ShadeEvent, TargetEvent
from .methods import is_fmu
from .names import label_of
from .schema import Study, has_breaker, method_names, starts_connected


def check_study(study: Study) -> None:
    _check_timing(study)
    labels = [der.label for der in study.der]
    _check_unique(
        study, "der", labels, "it is at the same place as {}, or has the same name; give it its own"
    )
    _check_unique(study, "voltage", [item.name for item in study.voltage])
    for table in "flow", "reactive_flow":
        ends = [frozenset(map(label_of, (item.start, item.to))) for item in getattr(study, table)]
        _check_unique(study, table, ends)
        _check_unique(study, table, [item.name for item in getattr(study, table)], "it has the name of {}")
    _check_utility(study)
    outputs = len(study.outputs)
    if outputs > MAX_OUTPUTS:
        raise study.error("voltage", f"{outputs} outputs are watched, and the limit is {MAX_OUTPUTS}")
    # Each state of a breaker has an estimate of its own.
    most = MAX_COVARIANCE_ENTRIES // (1 + has_breaker(study))
    if outputs * (2 * len(study.der)) ** 2 > most:
        cause = f"outputs × (2·DERs)² is above the limit of {most:,}; watch fewer outputs"
        raise study.error("der", cause)
    _check_target(study, "frequency.target", FREQUENCY, study.frequency.target)
    for number, item in enumerate(study.voltage, 1):
        _check_target(study, f"voltage[{number}].target", VOLTAGE, item.target)
    _check_module(study)
    _check_events(study)


def sensor_names(study: Study) -> list[str]:
    """The outputs, then the arrays' voltages, then their powers, then the states of charge."""
    return [
        *study.outputs,
        *(f"pv_{der.label}_{part}" for part in ("voltage", "power") for der in study.arrays),
        *(f"soc_{study.der[index].label}" for index in study.stores),
    ]


def ders_of(study: Study, place: str, event: DerEvent) -> list[int]:
    """The positions of the DERs that an event names."""
    if (event.bus is None) == (event.der is None):
        raise study.error(place, "give either bus or der")
    if event.der is None:
        found = [index for index, der in enumerate(study.der) if der.bus == event.bus]
        if not found:
            raise study.error(f"{place}.bus", f"there is no DER at bus {event.bus}")
        return found
    labels = [der.label for der in study.der]
    if label_of(event.der) not in labels:
        raise study.error(f"{place}.der", f"{event.der!r} is not one of {', '.join(labels[:20])}")
    return [labels.index(label_of(event.der))]


def droop_warnings(study: Study) -> list[str]:
    """For a plant that is not Grid, where a droop that was left out is a guess and not the truth."""
    warnings = []
    for key in "frequency_droop", "voltage_droop":
        if ders := [der.title for der in study.der if key in der.droops_left_out]:
            listed = ", ".join(ders[:5]) + (f" and {len(ders) - 5} more" if len(ders) > 5 else "")
            warnings.append(
                f"{key} is left out for {listed}, so learning starts from a typical value, which may be "
                "far from this plant's. Give the nameplate droop."
            )
    return warnings


def _check_utility(study: Study) -> None:
    utility, connected = study.utility, starts_connected(study)
    if (has_breaker(study) or not connected) and not any(der.traits.forms for der in study.der):
        forming = " or ".join(f'"{kind.name}"' for kind in DER_KINDS.values() if kind.forms)
        raise study.error("der", f"at least one DER must have kind = {forming}, to set an island's frequency")
    if utility:
        _check_target(study, "utility.frequency", FREQUENCY, utility.frequency)
    switchings = [(at, event) for at, event in enumerate(study.event, 1) if isinstance(event, BreakerEvent)]
    for number, event in sorted(switchings, key=lambda item: item[1].time):
        place = f"event[{number}]"
        if utility is None:
            raise study.error(place, f"{event.kind} needs a [utility] table")
        if event.planned and event.kind == "reconnect":
            raise study.error(f"{place}.planned", "only islanding can be planned")
        if event.planned and utility.exchange.target is None:
            raise study.error(place, "planned islanding needs a target in utility.exchange")
        if connected == (event.kind == "reconnect"):
            state = "connected" if connected else "an island"
            raise study.error(place, f"at {event.time:g} s the site is {state} already")
        connected = not connected


def _check_timing(study: Study) -> None:
    for place, value in ("duration", study.duration), ("loads.step_interval", study.loads.step_interval):
        periods = value / study.period
        if round(periods) < 1 or abs(periods - round(periods)) > 1e-6:
            raise study.error(place, f"{value:g} s is not a whole number of periods of {study.period:g} s")


def _check_unique(
    study: Study, table: str, keys: Sequence[Hashable], cause: str = "it is at the same place as {}"
) -> None:
    first: dict[Hashable, int] = {}
    for number, key in enumerate(keys, 1):
        if first.setdefault(key, number) != number:
            raise study.error(f"{table}[{number}]", cause.format(f"{table}[{first[key]}]"))


def _check_target(study: Study, place: str, kind: OutputKind, target: float | None) -> None:
    nominal = study.grid.frequency
    if target is None:
        return
    if kind.quantity == "frequency" and abs(target - nominal) > 0.05 * nominal:
        raise study.error(place, f"{target:g} Hz is more than 5 % from grid.frequency = {nominal:g} Hz")
    if kind.quantity == "voltage" and not 0.5 <= target <= 1.5:
        raise study.error(place, f"{target:g} is not a voltage in pu, between 0.5 and 1.5")


def _check_events(study: Study) -> None:
    for number, event in enumerate(study.event, 1):
        place = f"event[{number}]"
        if isinstance(event, DerEvent):
            ders_of(study, place, event)
        if isinstance(event, SensorEvent) and event.sensor not in (sensors := sensor_names(study)):
            raise study.error(f"{place}.sensor", f"{event.sensor!r} is not one of {', '.join(sensors[:20])}")
        if isinstance(event, TargetEvent):
            aimed = [name for name, output in study.outputs.items() if output.target is not None]
            if event.output not in aimed:
                cause = f"{event.output!r} is not an output with a target: {', '.join(aimed[:20])}"
                raise study.error(f"{place}.output", cause)
            _check_target(study, f"{place}.value", study.outputs[event.output].KIND, event.value)


def _check_module(study: Study) -> None:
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
        if isinstance(event, ShadeEvent) and not event.among(study.arrays):
            labels = ", ".join(der.label for der in study.arrays[:20]) or "none"
            raise study.error(f"event[{number}]", f"there is no such PV array; this study has {labels}")


def check_methods(study: Study) -> None:
    for name, table in study.methods.items():
        if name in catalogue.METHODS or not re.fullmatch(r"[\w-]+", name):
            raise study.error(f"methods.{name}", "choose a name of letters and digits that is none of ours")
        given = table.controller
        if not (given.lower() in catalogue.METHODS or is_fmu(given) or is_class_reference(given)):
            cause = f"{given!r} is not file.py:Class, an .fmu file, or one of {', '.join(catalogue.METHODS)}"
            raise study.error(f"methods.{name}.controller", cause)
    if study.method not in method_names(study):
        cause = f"must be {', '.join(map(repr, method_names(study)))}, file.py:Class or an .fmu file"
        raise study.error("method", f"{cause}, not {study.method!r:.60}")
    for name in study.report.beside or ():
        if name not in method_names(study):
            raise study.error("report.beside", f"{name!r:.60} is not one of {', '.join(method_names(study))}")
