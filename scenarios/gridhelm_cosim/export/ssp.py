"""A system as an SSP 1.0 package, timed for a Jacobi master."""

import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from fmpy import read_model_description

from gridhelm import __version__
from gridhelm.fmi.ports import group_names

from ..system import Link, Part, System
from .description import literal, xml_bytes

_STANDARD = "http://ssp-standard.org/SSP1/SystemStructure"
# libcosim matches these prefixes as text, so they are written out rather than left to ElementTree.
_SSD = {"xmlns:ssd": f"{_STANDARD}Description", "xmlns:ssc": f"{_STANDARD}Common"}
_SSV = {"xmlns:ssv": f"{_STANDARD}ParameterValues"}
_OSP = {"xmlns:osp": "http://opensimulationplatform.com/SSP/OSPAnnotations"}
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
    """At most a hundredth of the period and a twentieth of a tick, in libcosim's whole nanoseconds."""
    steps = system.ticks * max(20, math.ceil(100 / system.ticks))
    return math.floor(system.study.period * 1e9 / steps + 1e-3) / 1e9


def ssp_files(system: System, pack: Callable[[Part], bytes]) -> dict[str, bytes]:
    """The package's content, by path. `pack` gives a part's FMU."""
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
    files |= {member.values_file: xml_bytes(member.parameter_set(system)) for member in members.values()}
    return files | {"SystemStructure.ssd": xml_bytes(_structure(system, members, step))}


class _Member:
    """A part, with the variables of its FMU."""

    def __init__(self, part: Part, source: str, fmu: bytes) -> None:
        self.part, self.source, self.values_file = part, source, f"resources/{part.name}.ssv"
        variables = read_model_description(io.BytesIO(fmu), validate=False).modelVariables
        groups = group_names([variable.name for variable in variables])
        self.groups = {name: [variables[position] for position in at] for name, at in groups.items()}
        self.connected: dict[str, Any] = {}

    def connect(self, port: str) -> list[Any]:
        """A port of size 0 has no variables."""
        variables = self.groups.get(port, [])
        self.connected |= {variable.name: variable for variable in variables}
        return variables

    def component(self) -> Element:
        component = Element(
            "ssd:Component", name=self.part.name, source=self.source, type="application/x-fmu-sharedlibrary"
        )
        connectors = SubElement(component, "ssd:Connectors")
        for name, variable in self.connected.items():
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
                parameter = SubElement(parameters, "ssv:Parameter", name=variable.name)
                SubElement(parameter, f"ssv:{variable.type}", value=text)
        return root


def _text(variable: Any, value: Any) -> str | None:
    if variable.type != "Enumeration":
        return literal(variable.type, value)
    return next((item.name for item in variable.declaredType.items if int(item.value) == value), None)


def _structure(system: System, members: dict[str, _Member], step: float) -> Element:
    study = system.study
    root = Element(
        "ssd:SystemStructureDescription",
        _SSD | _OSP,
        version="1.0",
        name="gridhelm",
        description=_NOT_XML.sub(" ", f"{study.name}: {study.description}"),
        generationTool=f"gridhelm {__version__}",
    )
    connections = [connection for link in system.links for connection in _connections(system, link, members)]
    wired = SubElement(root, "ssd:System", name="System", description=f"Needs a fixed step of {step!r} s")
    SubElement(wired, "ssd:Elements").extend(member.component() for member in members.values())
    SubElement(wired, "ssd:Connections").extend(connections)

    experiment = SubElement(root, "ssd:DefaultExperiment", startTime="0.0", stopTime=repr(study.duration))
    # SSP 1.0 has no place for the step. This is libcosim's.
    note = SubElement(
        SubElement(experiment, "ssd:Annotations"), "ssc:Annotation", type="com.opensimulationplatform"
    )
    algorithm = SubElement(
        SubElement(note, "osp:Algorithm"), "osp:FixedStepAlgorithm", baseStepSize=repr(step)
    )
    # The FMUs share one interpreter, so threads would only wait for each other.
    algorithm.set("numWorkerThreads", "0")
    return root


def _connections(system: System, link: Link, members: dict[str, _Member]) -> Iterator[Element]:
    source, sink = members[link.source], members[link.sink]
    for start, end in zip(source.connect(link.output), sink.connect(link.input), strict=True):
        if start.type != end.type or (link.scale != 1 and start.type != "Real"):
            cause = f"SSP cannot convert {start.name} ({start.type}) to {end.name} ({end.type})"
            raise system.study.error("plant.ports", cause + " with a scale" * (link.scale != 1))
        connection = Element(
            "ssd:Connection",
            startElement=link.source,
            startConnector=start.name,
            endElement=link.sink,
            endConnector=end.name,
        )
        if source.part.file or sink.part.file:
            # The study's scale is the whole conversion.
            connection.set("suppressUnitConversion", "true")
        if link.scale != 1:
            SubElement(connection, "ssc:LinearTransformation", factor=repr(link.scale), offset="0.0")
        yield connection
