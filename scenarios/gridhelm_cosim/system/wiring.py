"""Which port feeds which. Ports that belong together have the same name, so the declarations decide.

Measurements are the delayed links: measure at t_k⁻, actuate at t_k.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..studies import Study
from ..studies.signals import MEASUREMENTS, link_changes
from .method import Method, Stage
from .parts import CONTROLLER, ESTIMATOR, PLANT, SETPOINT_LINKS, TESTBED, Link, Part
from .plant import Plant


class Feed(NamedTuple):
    """An output that feeds an input, or one entry of it."""

    part: str
    output: str
    delayed: bool = False
    entry: str = ""  # of the input, such as "[2]"


# By the name of the inputs that they feed.
Sources = dict[str, list[Feed]]


def same_name(source: str, sink: str, *ports: str, delayed: bool = False) -> list[Link]:
    return [Link(source, port, sink, port, delayed) for port in ports]


def wire(study: Study, method: Method, plant: Plant, parts: list[Part]) -> list[Link]:
    links = _Wiring(study, method, plant, parts).links()
    return [single for link in links for single in plant.connect(link)]


class _Wiring:
    def __init__(self, study: Study, method: Method, plant: Plant, parts: list[Part]) -> None:
        self.study, self.method, self.plant = study, method, plant
        self.parts = {part.name: part for part in parts}
        self.arrays = [part for part in parts if part.role == "PVArray"]
        self.fitters = [part for part in parts if part.role == "PVFitter"]
        self.linked_measurements = bool(link_changes(study)[MEASUREMENTS])
        testbed = self.parts[TESTBED]
        self.all_imposed, constant = (
            _outputs(TESTBED, testbed.ports("output")),
            _constant_ports(study, testbed),
        )
        # An FMU starts with the value of a constant port, so that needs no link.
        self.imposed = {port: source for port, source in self.all_imposed.items() if port not in constant}

    def links(self) -> Iterator[Link]:
        method, parts = self.method, self.parts
        sensed = _outputs(PLANT, self.plant.outputs, delayed=True) | _gathered(self.arrays, delayed=True)
        yield from _feed(TESTBED, parts[TESTBED].ports("input"), _renamed(sensed, "{}_true"))
        if SETPOINT_LINKS in parts:
            sent = _outputs(CONTROLLER, parts[CONTROLLER].ports("output"))
            yield from _feed(SETPOINT_LINKS, parts[SETPOINT_LINKS].ports("input"), _renamed(sent, "{}_sent"))
        acting = self.all_imposed if self.plant.part.make else self.imposed
        acting = acting | _gathered(self.arrays) | {"u": [self.delivered("u")]}
        if "connected" in acting:
            acting["available"] = acting["connected"]
        yield from _feed(PLANT, self.plant.inputs, acting)
        for number in range(len(self.arrays)):
            yield from self.array_links(number)

        known = self.measured() | _gathered(self.fitters, method.fitter)
        if method.estimator:
            sent = _outputs(CONTROLLER, parts[CONTROLLER].ports("output"), delayed=True)
            yield from self.stage_links(parts[ESTIMATOR], method.estimator, known | sent)
            known |= _outputs(ESTIMATOR, filter(method.estimator.uses, parts[ESTIMATOR].ports("output")))
        yield from self.stage_links(parts[CONTROLLER], method.controller, known)

    def measured(self) -> Sources:
        """What the control room is sent."""
        sources = dict(self.imposed)
        for port in "pv_power", "pv_voltage":
            if self.linked_measurements and port in sources:
                sources[port] = sources[f"{port}_received"]
        if not self.fitters:
            sources.pop("pv_voltage", None)
        return sources

    def truths(self) -> Sources:
        """What a yardstick may ask for: the outputs of the plant, the arrays and the Testbed, without noise,
        and as `u_delivered` the setpoints that have acted up to this sample."""
        sources = (
            self.all_imposed
            | _outputs(PLANT, self.plant.outputs, True)
            | _gathered(self.arrays, delayed=True)
        )
        if self.linked_measurements and self.arrays:
            # All methods meet the same links.
            sources["pv_power"] = sources["pv_power_received"]
        return sources | {"u_delivered": [self.delivered("u")._replace(delayed=True)]}

    def delivered(self, port: str, entry: str = "") -> Feed:
        """A setpoint, as it reaches the plant."""
        if SETPOINT_LINKS in self.parts:
            return Feed(SETPOINT_LINKS, f"{port}_delivered{entry}")
        return Feed(CONTROLLER, port + entry)

    def stage_links(self, part: Part, stage: Stage, sources: Sources) -> Iterator[Link]:
        truths = self.truths()
        sources = sources | {port: truths.get(truth, []) for port, truth in stage.truths.items()}
        return _feed(part.name, filter(stage.uses, part.ports("input")), sources)

    def array_links(self, number: int) -> Iterator[Link]:
        """An array and its fitter stand together: no link lies between them."""
        array, entry = self.arrays[number], f"[{number + 1}]"
        der = f"[{self.study.der.index(self.study.arrays[number]) + 1}]"
        local = {port: [Feed(TESTBED, port + entry)] for port in self.imposed}
        if "connected" in local:
            local["available"] = [Feed(TESTBED, f"connected{der}")]
        power_set = self.delivered("u", der)
        if stage := self.method.fitter:
            fitter = self.fitters[number]
            held = {"pv_power_set": [power_set._replace(delayed=True)]}
            yield from _feed(fitter.name, filter(stage.uses, fitter.ports("input")), local | held)
            local |= _outputs(fitter.name, filter(stage.uses, fitter.ports("output")))
        if drives_voltage(self.method, self.parts[CONTROLLER]):
            local["pv_voltage_set"] = [self.delivered("pv_voltage_set", entry)]
        else:
            local["pv_power_set"] = [power_set]
        yield from _feed(array.name, array.ports("input"), local)


def drives_voltage(method: Method, controller: Part) -> bool:
    """Whether the controller sets the arrays' DC voltages, or leaves them to follow a power."""
    return bool(method.fitter) and "pv_voltage_set" in controller.ports("output")


def _constant_ports(study: Study, testbed: Part) -> set[str]:
    """The Testbed's outputs that nothing moves in this study."""
    moved = {name for _, name, *_ in testbed.config["acting_events"]}
    moved |= {"available"} if "connected" in moved else set()
    moved |= {"enable"} if study.loads.pause_control else set()
    return {"available", "connected", "closed", "enable", "shaded_share", "shaded_light"} - moved


def _outputs(part: str, ports: Iterable[str], delayed: bool = False) -> Sources:
    return {port: [Feed(part, port, delayed)] for port in ports}


def _gathered(parts: list[Part], stage: Stage | None = None, delayed: bool = False) -> Sources:
    """The outputs of one part for each array, as the entries of one port."""
    return {
        port: [Feed(part.name, port, delayed, f"[{number}]") for number, part in enumerate(parts, 1)]
        for port in (parts[0].ports("output") if parts else ())
        if not stage or stage.uses(port)
    }


def _renamed(sources: Sources, pattern: str) -> Sources:
    return {pattern.format(port): found for port, found in sources.items()}


def _feed(sink: str, inputs: Iterable[str], sources: Sources) -> Iterator[Link]:
    """An input without a source keeps its start value."""
    for port in inputs:
        for source in sources.get(port, ()):
            yield Link(source.part, source.output, sink, port + source.entry, source.delayed)
