"""A system as an SSP 1.0 package, timed for a Jacobi master."""

import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from fmpy import read_model_description

from gridhelm import __version__
from gridhelm.fmi.ports import group_names

from ..readers.fmu_file import read_fmu
from ..system import Link, Part, System
from ..system.parts import PLANT
from .description import literal, xml_bytes

_STANDARD = "http://ssp-standard.org/SSP1/SystemStructure"
# libcosim matches these prefixes as text, so they are written out rather than left to ElementTree.
_SSD = {"xmlns:ssd": f"{_STANDARD}Description", "xmlns:ssc": f"{_STANDARD}Common"}
_SSV = {"xmlns:ssv": f"{_STANDARD}ParameterValues"}
_OSP = {"xmlns:osp": "http://opensimulationplatform.com/SSP/OSPAnnotations"}
_OMS = {"xmlns:oms": "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# Each connection takes one step. The Testbed senses in step 0, the learners read that in step 1, and in
# step 2 the Controller reads theirs while the Testbed moves the disturbances.
_LAGS = {
    "Estimator": ("offset", 1),
    "PVFitter": ("offset", 1),
    "Controller": ("offset", 2),
    "Testbed": ("delay", 2),
}


def master_step(system: System) -> float:
    """At most a hundredth of the period and a twentieth of a tick, and no longer than the plant allows.

    It is in whole nanoseconds, as libcosim counts.
    """
    tick = system.study.period / system.ticks
    for_plant = math.ceil(tick / (system.plant.part.max_step or tick) - 1e-9)
    steps = system.ticks * max(20, math.ceil(100 / system.ticks), for_plant)
    return math.floor(system.study.period * 1e9 / steps + 1e-3) / 1e9


def ssp_files(system: System, pack: Callable[[Part], bytes]) -> dict[str, bytes]:
    """The package's content, by path. `pack` gives a part's FMU."""
    _check_plant(system)
    step, files = master_step(system), {}
    members: dict[str, _Member] = {}
    for part in system.parts:
        if part.component in _LAGS:
            parameter, lag = _LAGS[part.component]
            part = replace(part, start=part.start | {parameter: lag * step})
        source = f"resources/{part.component}.fmu"
        if source not in files:
            files[source] = part.file.read_bytes() if part.file else pack(part)
        members[part.name] = _Member(part, source, files[source])
    connections = [
        connection for link in system.links for connection in _scalar_connections(system, link, members)
    ]
    for name, end in ("ToPlant", "sink"), ("FromPlant", "source"):
        # All numbers take the same way, so that setpoints and disturbances still arrive together.
        through = [item for item in connections if getattr(item, end) == PLANT and item.type == "Real"]
        if any(item.scale != 1 or item.offset for item in through):
            part, source = _scaling_part(name, through, members), f"resources/{name}.fmu"
            files[source] = pack(part)
            members[name] = _Member(part, source, files[source])
            connections = [*(item for item in connections if item not in through), *_rerouted(name, through)]
    files |= {member.values_file: xml_bytes(member.parameter_set(system)) for member in members.values()}
    return files | {"SystemStructure.ssd": xml_bytes(_structure(system, members, connections, step))}


def _check_plant(system: System) -> None:
    plant = system.plant.part
    if plant.make:
        raise system.study.error("plant", "an SSP package holds only FMUs, and this plant is none")
    if plant.file and read_fmu(plant.file).version != 2:
        raise system.study.error("plant.fmu", "an SSP 1.0 package holds FMI 2 FMUs only; export it as one")


class _Connection(NamedTuple):
    source: str
    output: str
    sink: str
    input: str
    type: str
    scale: float = 1.0
    offset: float = 0.0


class _Member:
    """A part, with the variables of its FMU."""

    def __init__(self, part: Part, source: str, fmu: bytes) -> None:
        self.part, self.source, self.values_file = part, source, f"resources/{part.name}.ssv"
        variables = read_model_description(io.BytesIO(fmu), validate=False).modelVariables
        groups = group_names([variable.name for variable in variables])
        self.groups = {name: [variables[position] for position in at] for name, at in groups.items()}

    def start_of(self, name: str) -> float | None:
        (variable,) = self.groups[name]
        given = self.part.start.get(name, variable.start)
        return None if given is None else float(given)

    def component(self, connections: list[_Connection]) -> Element:
        connected = [item.output for item in connections if item.source == self.part.name]
        connected += [item.input for item in connections if item.sink == self.part.name]
        component = Element(
            "ssd:Component", name=self.part.name, source=self.source, type="application/x-fmu-sharedlibrary"
        )
        connectors = SubElement(component, "ssd:Connectors")
        for name in dict.fromkeys(connected):
            (variable,) = self.groups[name]
            connector = SubElement(connectors, "ssd:Connector", name=name, kind=variable.causality)
            SubElement(connector, f"ssc:{variable.type}")
        SubElement(
            SubElement(component, "ssd:ParameterBindings"), "ssd:ParameterBinding", source=self.values_file
        )
        return component

    def parameter_set(self, system: System) -> Element:
        root = Element("ssv:ParameterSet", _SSV, version="1.0", name="study")
        parameters = SubElement(root, "ssv:Parameters")
        for port, given in self.part.start.items():
            values = np.array(given, object).ravel()
            for variable, value in zip(self.groups[port] if values.size else [], values, strict=True):
                text = _text(variable, value)
                if text is None or _NOT_XML.search(text):
                    cause = f"{value!r} cannot be written as an SSP value of type {variable.type}"
                    raise system.study.error(f"plant.parameters.{port}", cause)
                if variable.type == "String" and text == variable.start:
                    continue  # OMSimulator rejects strings here
                parameter = SubElement(parameters, "ssv:Parameter", name=variable.name)
                SubElement(parameter, f"ssv:{variable.type}", value=text)
        return root


def _text(variable: Any, value: Any) -> str | None:
    if variable.type != "Enumeration":
        return literal(variable.type, value)
    return next((item.name for item in variable.declaredType.items if int(item.value) == value), None)


def _structure(
    system: System, members: dict[str, _Member], connections: list[_Connection], step: float
) -> Element:
    study = system.study
    root = Element(
        "ssd:SystemStructureDescription",
        _SSD | _OSP | _OMS,
        version="1.0",
        name="gridhelm",
        description=_NOT_XML.sub(" ", f"{study.name}: {study.description}"),
        generationTool=f"gridhelm {__version__}",
    )
    wired = SubElement(root, "ssd:System", name="System", description=f"Needs a fixed step of {step!r} s")
    SubElement(wired, "ssd:Elements").extend(member.component(connections) for member in members.values())
    SubElement(wired, "ssd:Connections").extend(map(_connection_element, connections))
    # SSP 1.0 has no place for the step. This is OMSimulator's, which aborts without it.
    note = SubElement(SubElement(wired, "ssd:Annotations"), "ssc:Annotation", type="org.openmodelica")
    SubElement(
        SubElement(SubElement(note, "oms:Annotations"), "oms:SimulationInformation"),
        "oms:FixedStepMaster",
        description="oms-ma",
        stepSize=repr(step),
        absoluteTolerance="1e-4",
        relativeTolerance="1e-4",
    )

    experiment = SubElement(root, "ssd:DefaultExperiment", startTime="0.0", stopTime=repr(study.duration))
    # This is libcosim's.
    note = SubElement(
        SubElement(experiment, "ssd:Annotations"), "ssc:Annotation", type="com.opensimulationplatform"
    )
    algorithm = SubElement(
        SubElement(note, "osp:Algorithm"), "osp:FixedStepAlgorithm", baseStepSize=repr(step)
    )
    # The FMUs share one interpreter, so threads would only wait for each other.
    algorithm.set("numWorkerThreads", "0")
    return root


def _scalar_connections(system: System, link: Link, members: dict[str, _Member]) -> Iterator[_Connection]:
    """A port of size 0 has no variables."""
    starts, ends = (
        members[link.source].groups.get(link.output, []),
        members[link.sink].groups.get(link.input, []),
    )
    for start, end in zip(starts, ends, strict=True):
        if start.type != end.type or (link.converts and start.type != "Real"):
            cause = f"SSP cannot convert {start.name} ({start.type}) to {end.name} ({end.type})"
            raise system.study.error(
                "plant.ports", cause + (" with a scale or an offset" if link.converts else "")
            )
        yield _Connection(link.source, start.name, link.sink, end.name, start.type, link.scale, link.offset)


def _scaling_part(name: str, connections: list[_Connection], members: dict[str, _Member]) -> Part:
    """Some masters take a first step before any value has come, so it starts with what each sink expects."""
    start = {
        "factor": [item.scale for item in connections],
        "offset": [item.offset for item in connections],
        "given": [
            ((members[item.sink].start_of(item.input) or 0.0) - item.offset) / item.scale
            for item in connections
        ],
    }
    return Part(
        name, "Scaling", {"signals": [f"{item.output} to {item.input}" for item in connections]}, start
    )


def _rerouted(scaling: str, connections: list[_Connection]) -> Iterator[_Connection]:
    for number, item in enumerate(connections, 1):
        yield _Connection(item.source, item.output, scaling, f"given[{number}]", item.type)
        yield _Connection(scaling, f"scaled[{number}]", item.sink, item.input, item.type)


def _connection_element(item: _Connection) -> Element:
    element = Element(
        "ssd:Connection",
        startElement=item.source,
        startConnector=item.output,
        endElement=item.sink,
        endConnector=item.input,
    )
    # A plant's units may differ from ours, and the study's scale is the whole conversion.
    if {item.source, item.sink} & {PLANT, "ToPlant", "FromPlant"}:
        element.set("suppressUnitConversion", "true")
    return element
