"""A user's FMU in the place of Grid."""

import difflib
from pathlib import Path
from typing import Any

from ..readers.fmu_file import reading_fmu
from ..readers.text import check_file
from ..studies import Study
from ..studies.schema import Plant, PlantPort
from ..support.errors import InputError
from .layout import dispatch
from .parts import Link, Part, System

_TYPES = {
    "Real": (int, float),
    "Integer": (int,),
    "Enumeration": (int,),
    "Boolean": (bool,),
    "String": (str,),
}


def plug_in(system: System, plant: Plant, buses: int, branches: int) -> Part:
    """The part for the user's FMU. Links to and from Grid are replaced by links of single variables."""
    study, variables = system.study, _read_variables(Path(plant.fmu))
    if study.method in ("pi", "exact"):
        raise study.error("method", f"{study.method} needs the true sensitivities, which only our Grid gives")
    ders = len(study.der)
    sizes = {"y": len(study.outputs), "u": 2 * ders, "pv_power": len(study.arrays), "available": ders}
    sizes |= {"load_p": buses, "load_q": buses, "closed": branches}
    ours = [f"{port}[{index}]" for port, size in sizes.items() for index in range(1, size + 1)]
    # A variable that already has our name needs no entry.
    ports = {name: PlantPort(name=name) for name in ours if name in variables} | plant.ports
    for name, port in ports.items():
        if name not in ours:
            known = ", ".join(f"{port}[1..{size}]" for port, size in sizes.items() if size)
            raise study.error(f"plant.ports.{name}", f"Grid has no such port in this study; it has {known}")
        _find(study, variables, f"plant.ports.{name}", port.name, "output" if name[0] == "y" else "input")
    for name, value in plant.parameters.items():
        variable = _find(study, variables, f"plant.parameters.{name}", name, "parameter", "input")
        if type(value) not in _TYPES[variable.type]:
            raise study.error(
                f"plant.parameters.{name}", f"{value!r} does not fit a variable of type {variable.type}"
            )
    _check_complete(study, ports)

    system.links = [single for link in system.links for single in _reroute(link, ports, sizes)]
    setpoints = {f"u[{index}]": value for index, value in enumerate(dispatch(study), 1)}
    start = {
        ports[name].name: value * ports[name].scale for name, value in setpoints.items() if name in ports
    }
    return Part("Grid", "Plant", {}, start | plant.parameters, file=Path(plant.fmu))


def _read_variables(path: Path) -> dict[str, Any]:
    import fmpy

    check_file(path)
    with reading_fmu(path):
        description = fmpy.read_model_description(str(path), validate=False)
        platforms = fmpy.supported_platforms(str(path))
    if description.fmiVersion != "2.0" or description.coSimulation is None:
        raise InputError(f"{path}: the plant must be an FMI 2.0 co-simulation FMU")
    if fmpy.platform not in platforms:
        raise InputError(
            f"{path}: it has no binary for {fmpy.platform}, only for {', '.join(platforms) or 'none'}"
        )
    return {variable.name: variable for variable in description.modelVariables}


def _find(study: Study, variables: dict[str, Any], place: str, name: str, *causalities: str) -> Any:
    if name not in variables:
        close = difflib.get_close_matches(name, variables, 1)
        raise study.error(
            place, f"the FMU has no variable {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")
        )
    if variables[name].causality not in causalities:
        cause = f"{name!r} has the causality {variables[name].causality}, not {' or '.join(causalities)}"
        raise study.error(place, cause)
    return variables[name]


def _check_complete(study: Study, ports: dict[str, PlantPort]) -> None:
    needed = {f"y[{index}]": name for index, name in enumerate(study.outputs, 1)}
    for index, der in enumerate(study.der, 1):
        active = f"pv_power[{study.arrays.index(der) + 1}]" if der.kind == "pv" else f"u[{index}]"
        needed[active] = f"active power at bus {der.bus}"
        needed[f"u[{len(study.der) + index}]"] = f"reactive power at bus {der.bus}"
    for name, meaning in needed.items():
        if name not in ports:
            raise study.error("plant.ports", f'"{name}" ({meaning}) is not mapped to a variable of the FMU')


def _reroute(link: Link, ports: dict[str, PlantPort], sizes: dict[str, int]) -> list[Link]:
    if "Grid" not in (link.source, link.sink):
        return [link]
    ours = link.output if link.source == "Grid" else link.input
    suffixes = [f"[{index + 1}]" for index in range(sizes[ours])] if ours in sizes else [""]
    mapped = [(suffix, ports[ours + suffix]) for suffix in suffixes if ours + suffix in ports]
    if link.source == "Grid":
        return [
            link._replace(output=port.name, input=link.input + suffix, scale=1 / port.scale)
            for suffix, port in mapped
        ]
    return [
        link._replace(output=link.output + suffix, input=port.name, scale=port.scale)
        for suffix, port in mapped
    ]
