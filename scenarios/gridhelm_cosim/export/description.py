"""modelDescription.xml, from a slave's ports."""

import inspect
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from gridhelm import __version__
from gridhelm.fmi.ports import Port
from gridhelm.fmi.slave import Slave

_WATT, _VOLT = {"kg": 1, "m": 2, "s": -3}, {"kg": 1, "m": 2, "s": -3, "A": -1}
BASE_UNITS: dict[str, dict[str, Any]] = {
    "1": {},
    "pu": {},
    "s": {"s": 1},
    "pu.s": {"s": 1},
    "pu.h": {"s": 1, "factor": 3600.0},
    "Hz": {"s": -1},
    "rad": {"rad": 1},
    "V": _VOLT,
    "kV": _VOLT | {"factor": 1e3},
    "A": {"A": 1},
    "Ohm": {"kg": 1, "m": 2, "s": -3, "A": -2},
    "F": {"kg": -1, "m": -2, "s": 4, "A": 2},
    "m2": {"m": 2},
    "K": {"K": 1},
    "degC": {"K": 1, "offset": 273.15},
    **dict.fromkeys(["W", "var", "VA"], _WATT),
    **{f"k{unit}": _WATT | {"factor": 1e3} for unit in ("W", "var", "VA")},
    **{f"M{unit}": _WATT | {"factor": 1e6} for unit in ("W", "var", "VA")},
    **{
        f"{prefix}Wh": _WATT | {"s": -2, "factor": 3600 * size}
        for prefix, size in {"": 1.0, "k": 1e3, "M": 1e6}.items()
    },
}


def base_unit(unit: str) -> dict[str, Any]:
    """FMI's exponents and factor, for a listed unit or a quotient such as (rad/s)/MW."""
    if unit in BASE_UNITS:
        return BASE_UNITS[unit]
    top, _, bottom = unit.rpartition("/")
    if not top:
        raise KeyError(f"the unit {unit} is not in BASE_UNITS")
    above, below = base_unit(top.strip("()")), base_unit(bottom)
    powers = {key: above.get(key, 0) - below.get(key, 0) for key in ("kg", "m", "s", "A", "K", "rad")}
    factor = above.get("factor", 1) / below.get("factor", 1)
    return {key: power for key, power in powers.items() if power} | (
        {} if factor == 1 else {"factor": factor}
    )


def literal(kind: str, value: Any) -> str:
    """A value as XML Schema spells it."""
    if kind == "Boolean":
        return "true" if value else "false"
    return str(value) if kind == "String" else str(int(value)) if kind == "Integer" else repr(float(value))


def xml_bytes(root: Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def summary(slave: Slave) -> str:
    return (inspect.getdoc(slave) or "").split("\n")[0]


def model_description(slave: Slave, guid: str) -> bytes:
    """No date is written, so that the same content gives the same file."""
    name = str(slave.modelName)
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=summary(slave),
        version=__version__,
        generationTool=f"gridhelm {__version__} with PythonFMU",
        # A user's own names need not be identifiers in FMI's sense.
        variableNamingConvention="structured" if all(map(str.isascii, slave.ports)) else "flat",
    )
    # needsExecutionTool stays false. It is for FMUs that drive a simulation tool, and PyFMI refuses those.
    abilities = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
        "canSerializeFMUstate",
    )
    SubElement(root, "CoSimulation", {"modelIdentifier": name} | dict.fromkeys(abilities, "true"))
    units = SubElement(root, "UnitDefinitions")
    if enumerations := [port for port in slave.shown_ports if port.items]:
        SubElement(root, "TypeDefinitions").extend(map(_enumeration, enumerations))
    categories = SubElement(root, "LogCategories")
    for category, meaning in slave.log_categories.items():
        SubElement(categories, "Category", name=category, description=meaning)
    step = slave.preferred_step
    SubElement(
        root, "DefaultExperiment", startTime="0.0", stopTime=repr(max(60.0, 60 * step)), stepSize=repr(step)
    )

    variables = SubElement(root, "ModelVariables")
    for port in slave.shown_ports:
        _add_variables(variables, slave, port)
    for unit in sorted({real.attrib["unit"] for real in variables.iter("Real")}):
        powers = {key: str(value) for key, value in base_unit(unit).items()}
        SubElement(SubElement(units, "Unit", name=unit), "BaseUnit", powers)
    root.append(_structure(slave))
    return xml_bytes(root)


def _enumeration(port: Port) -> Element:
    simple = Element("SimpleType", name=f"{port.name}_choice")
    items = SubElement(simple, "Enumeration")
    for value, name in enumerate(port.items, 1):
        SubElement(items, "Item", name=name, value=str(value))
    return simple


def _add_variables(parent: Element, slave: Slave, port: Port) -> None:
    kind, value = port.type, slave.variables[port.name]
    facts = {"causality": port.causality, "variability": "continuous" if kind == "Real" else "discrete"}
    if port.causality == "parameter":
        facts["variability"] = "tunable" if port.tunable else "fixed"
    if port.causality != "input":
        facts["initial"] = "calculated" if port.initial_from else "exact"
    numbers = [choice for choice in port.choices if kind != "String"]
    limits = {"min": min(numbers, default=port.low), "max": max(numbers, default=port.high)}
    bounds = {key: literal(kind, limit) for key, limit in limits.items() if limit is not None}
    choices = f" ({', '.join(map(str, port.items or port.choices))})" if port.choices else ""
    tag, typing = ("Enumeration", {"declaredType": f"{port.name}_choice"}) if port.items else (kind, bounds)

    for reference, (name, index) in enumerate(port.elements(), slave.variables.first_reference[port.name]):
        labels = ", ".join(axis.labels[position] for axis, position in zip(port.axes, index, strict=True))
        description = port.description + (f" [{labels}]" if labels else choices)
        identity = {"name": name, "valueReference": str(reference), "description": description}
        typed = SubElement(SubElement(parent, "ScalarVariable", identity | facts), tag, typing)
        if kind == "Real":
            typed.set("unit", port.unit_of(index))
        if not port.initial_from:
            typed.set("start", literal(kind, value[index] if index else value))


def _structure(slave: Slave) -> Element:
    """No output changes between two steps, so none depends on an input directly, except at the start."""
    structure, variables = Element("ModelStructure"), slave.variables
    outputs, initial = SubElement(structure, "Outputs"), Element("InitialUnknowns")
    for port in slave.shown_ports:
        for position in range(port.size if port.causality == "output" else 0):
            index = str(variables.first_reference[port.name] + position + 1)
            SubElement(outputs, "Unknown", index=index, dependencies="")
            if port.initial_from == ("*",):
                SubElement(initial, "Unknown", index=index)  # no list means all
            elif port.initial_from:
                causes = sorted(_causes(slave, port, position))
                SubElement(initial, "Unknown", index=index, dependencies=" ".join(map(str, causes)))
    if len(initial):
        structure.append(initial)
    return structure


def _causes(slave: Slave, port: Port, position: int) -> list[int]:
    """An array that shares the output's first axis acts element by element."""
    causes = []
    everything = port.initial_from == ("parameters",)
    for name in slave.variables.names["parameter"] if everything else port.initial_from:
        cause = slave.variables.ports[name]
        shared = not everything and cause.axes and cause.axes[:1] == port.axes[:1]
        rows = [position * cause.size // port.size] if shared else range(cause.size)
        causes += [slave.variables.first_reference[name] + row + 1 for row in rows]
    return causes
