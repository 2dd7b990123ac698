"""A user's FMU in the place of Grid."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from ..readers.fmu_file import FmuFile, read_fmu
from ..studies import Study
from ..studies.plant import PlantKeys
from ..studies.schema import has_breaker
from ..studies.site import setpoints
from ..studies.tables import Table
from ..system.fmu_variables import check_parameters, find
from ..system.layout import dispatch
from ..system.parts import PLANT, Part
from ..system.plant import Plant, Variable
from .common import own_plant_facts

# Beyond this, a run would seem to hang.
MAX_STEPS_IN_A_PERIOD = 1_000_000
_OUTPUTS = ("y", "p", "q", "soc", "breaker_closed")
_POWERS = ("u", "pv_power", "load_p", "load_q")
# In another's model these names may mean anything, so they count only where the study maps them.
_ONLY_IF_MAPPED = ("p", "q")
_MEANINGS = {"q": "reactive power", "v": "voltage"}


class PlantPort(Table):
    name: str = Field(description="The variable in the plant's FMU")
    scale: float = Field(default=1.0, description="Its value is ours times this, plus the offset")
    offset: float = Field(default=0.0, description="In its unit: −50 for a deviation from 50 Hz")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _scale_is_usable(self) -> Self:
        if not self.scale:
            raise ValueError("scale must not be 0")
        return self


class Keys(PlantKeys):
    fmu: str = Field(description="An FMI 2 or FMI 3 co-simulation FMU to run in place of Grid")
    ports: dict[str, PlantPort] = Field(default={}, description="Grid's port names, mapped to this FMU's")
    parameters: dict[str, Any] = Field(default={}, description="Start values to set in it")
    step: float | None = Field(
        default=None, gt=0, description="Its longest step, in s; default: that of its DefaultExperiment"
    )

    def files(self) -> list[Path]:
        """None: a sweep takes the FMU along."""
        return []


def prepare(study: Study) -> Plant:
    keys = study.plant
    assert isinstance(keys, Keys)
    fmu = check_parameters(study, read_fmu(Path(keys.fmu)), "plant.parameters", keys.parameters)
    facts = own_plant_facts(study, fmu.path.name)
    ports = _mapped_ports(study, fmu, keys, _entries(study, facts))
    _check_complete(study, ports)
    facts["warnings"] += [*_unheard_setpoints(study, ports), *_unaligned_steps(study, fmu)]
    step = keys.step or fmu.default_step
    if step and study.period / step > MAX_STEPS_IN_A_PERIOD:
        cause = f"steps of {step:g} s are more than {MAX_STEPS_IN_A_PERIOD:,} in a period; set a longer one"
        raise study.error("plant.step", cause)

    variables: dict[str, list[Variable]] = {}
    for ours, port in ports.items():
        name, bracket, index = ours.partition("[")
        variables.setdefault(name, []).append(Variable(bracket + index, port.name, port.scale, port.offset))
    first = {f"u[{index}]": value for index, value in enumerate(dispatch(study), 1)}
    start = {
        port.name: first[name] * port.scale + port.offset for name, port in ports.items() if name in first
    }
    part = Part(
        PLANT, "Plant", {}, start | keys.parameters, file=fmu.path, max_step=step, own_process=fmu.only_once
    )
    now = f"{min(step, study.period):g} s" if step else "not set"
    return Plant(
        part,
        [name for name in variables if name not in _OUTPUTS],
        [name for name in variables if name in _OUTPUTS],
        variables=variables,
        instability=f"the FMU's solver may be unstable, as forward Euler is; shorten plant.step (now {now})",
        **facts,
    )


def _entries(study: Study, facts: dict[str, Any]) -> dict[str, list[str]]:
    """The names of the entries of each port that this study's Grid would have."""
    ders, network = len(study.der), facts.get("network")
    sizes = {"y": len(study.outputs), "u": 2 * ders, "pv_power": len(study.arrays)}
    sizes |= dict.fromkeys(("available", "p", "q"), ders)
    if network:
        sizes |= dict.fromkeys(("load_p", "load_q"), len(network.bus_numbers))
        sizes["closed"] = len(network.from_bus)
    entries = {
        port: [f"{port}[{index + 1}]" for index in range(size)] for port, size in sizes.items() if size
    }
    if study.stores:
        entries["soc"] = [f"soc[{index + 1}]" for index in study.stores]
    return entries | {port: [port] for port in ("breaker_command", "breaker_closed") if has_breaker(study)}


def _mapped_ports(
    study: Study, fmu: FmuFile, keys: Keys, entries: dict[str, list[str]]
) -> dict[str, PlantPort]:
    port_of = {name: port for port, names in entries.items() for name in names}
    # A variable that already has our name needs no entry.
    alike = [name for name, port in port_of.items() if name in fmu.groups and port not in _ONLY_IF_MAPPED]
    ports = {name: PlantPort(name=name) for name in alike} | keys.ports
    fed: dict[str, str] = {}
    for name, port in ports.items():
        place = f"plant.ports.{name}"
        if name not in port_of:
            known = ", ".join(names[-1].replace("[", "[1..") for names in entries.values())
            raise study.error(place, f"Grid has no such port in this study; it has {known}")
        variable, *more = find(
            study, fmu, place, port.name, "output" if port_of[name] in _OUTPUTS else "input"
        )
        if more:
            raise study.error(place, f"{port.name!r} is an array; name one entry, such as {variable.name!r}")
        if variable.holds is str or (port_of[name] in _POWERS and variable.holds is not float):
            raise study.error(place, f"{port.name!r} has the type {variable.type}, which would truncate it")
        if port_of[name] not in _OUTPUTS and (other := fed.setdefault(variable.name, name)) != name:
            raise study.error(
                place, f'{port.name!r} takes "{other}" already, and one would overwrite the other'
            )
    return ports


def _check_complete(study: Study, ports: dict[str, PlantPort]) -> None:
    needed = {f"y[{index}]": name for index, name in enumerate(study.outputs, 1)}
    for index, (symbol, der, *_) in enumerate(setpoints(study.der), 1):
        if symbol == "p":
            name = f"pv_power[{study.arrays.index(der) + 1}]" if der.traits.array else f"u[{index}]"
            needed[name] = f"active power at {der.title}"
    needed |= {f"soc[{at + 1}]": f"state of charge of {study.der[at].title}" for at in study.stores}
    if has_breaker(study):
        needed |= {"breaker_command": "what the breaker is to do", "breaker_closed": "the breaker's state"}
    for name, meaning in needed.items():
        if name not in ports:
            raise study.error("plant.ports", f'"{name}" ({meaning}) is not mapped to a variable of the FMU')


def _unheard_setpoints(study: Study, ports: dict[str, PlantPort]) -> Iterator[str]:
    """A model of the frequency alone has no Q. Where more is watched, one that is left out may be a slip."""
    if not (study.voltage or study.reactive_flow or (study.utility and study.utility.reactive_exchange)):
        return
    for index, (symbol, der, _, low, high, _) in enumerate(setpoints(study.der), 1):
        if symbol != "p" and low < high and f"u[{index}]" not in ports:
            yield (
                f'"u[{index}]" ({_MEANINGS[symbol]} at {der.title}) is not mapped, and has no effect. '
                f"If that is meant, give the DER equal {symbol}_min and {symbol}_max."
            )


def _unaligned_steps(study: Study, fmu: FmuFile) -> Iterator[str]:
    shortest = study.period / (study.fitter.samples if study.arrays else 1)
    if fmu.internal_step and not fmu.internal_steps_in(shortest):
        yield (
            f"{fmu.path.name} takes fixed steps of {fmu.internal_step:g} s, and is stepped by as little as "
            f"{shortest:g} s, which is no multiple of that. Its outputs may be a step early or late."
        )
