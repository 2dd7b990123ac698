"""SecondaryControl with scalar ports that have names. They follow from its declarations."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..status import BAD_INPUT
from .axes import Axes
from .loader import Refusal
from .ports import Port
from .secondary_control import SecondaryControl
from .slave import Config, Slave, member_entries

# As in the columns of a run's results. Other ports are named by `_pattern`.
_PATTERNS = {
    "y": "{}",
    "u": "{}",
    "y_ref": "{}_target",
    "dispatch_change": "{}_dispatch",
    "p": "inverter_{}_p",
    "q": "inverter_{}_q",
    "pv_voltage": "pv_{}_dc",
    "pv_voltage_set": "pv_{}_dc_set",
    "pv_capacity": "pv_{}_capacity_estimate",
    "delay": "learned_delay_{}",
    "lag": "learned_lag_{}",
}
# SecondaryControl's inputs that are parameters here, unless the study asks for them as inputs.
_TUNABLE = ("y_ref", "available", "enable", "pv_available")


class Element(NamedTuple):
    """One variable of SecondaryControl."""

    port: Port
    at: tuple[int, ...]  # its index in that port
    name: str  # here
    inner_name: str  # there, such as "u[7]"
    reference: int  # there

    @property
    def is_tunable(self) -> bool:
        return self.port.tunable or self.port.name in _TUNABLE


def elements(whole: SecondaryControl) -> list[Element]:
    """The entry "labels" of the configuration stands for the DERs in the names."""
    axes, ders = Axes(whole.config), whole.config["labels"]
    seconds = [f"{kind.second}_set_{der}" for kind, der in zip(axes.layout.der_kinds, ders, strict=True)]
    labels = {
        "i": axes.output.labels,
        "j": [f"p_set_{der}" for der in ders] + seconds,
        "d": ders,
        "a": [ders[der] for der in axes.layout.pv],
    }
    found = []
    storage = axes.layout.storage
    for port in whole.variables.ports.values():
        for reference, (inner, index) in enumerate(
            port.elements(), whole.variables.first_reference[port.name]
        ):
            if port.name.startswith(("soc", "energy", "efficiency")) and index[0] not in storage:
                continue
            label = "_".join(labels[axis.letter][at] for axis, at in zip(port.axes, index, strict=True))
            found.append(Element(port, index, _pattern(port).format(label), inner, reference))
    return found


def _pattern(port: Port) -> str:
    letters = "".join(axis.letter for axis in port.axes)
    if port.name in _PATTERNS or not letters:
        return _PATTERNS.get(port.name, port.name)
    if letters in ("i", "j"):
        return "{}_" + re.sub("^[yu]_", "", port.name)
    return "pv_{}_" + re.sub("^(pv|fitter)_", "", port.name) if letters == "a" else port.name + "_{}"


def shown_elements(whole: SecondaryControl) -> list[tuple[Element, str]]:
    """Those that the FMU has, each with its causality. The rest keep the study's values."""
    everything, inputs = elements(whole), set(whole.config["inputs"])
    by_voltage = any(item.port.name == "pv_voltage" and item.name in inputs for item in everything)
    setpoints = ["u", "pv_voltage_set", "status"] if by_voltage else ["u", "status"]

    def is_used(port: Port) -> bool:
        return port.name != "message" and (by_voltage or not port.name.startswith(("fitter_", "pv_voltage")))

    used = [item for item in everything if is_used(item.port)]
    outputs = [item for name in setpoints for item in used if item.port.name == name]
    if whole.config["learned"]:
        outputs += [
            item for item in used if item.port.causality == "output" and item.port.name not in setpoints
        ]
    # A matrix would be most of the variables, and nobody types one into a dialogue.
    parameters = [
        item
        for item in used
        if (item.is_tunable or item.port.causality == "parameter")
        and item.name not in inputs
        and len(item.at) < 2
    ]
    return [
        *((item, "input") for item in used if item.name in inputs),
        *((item, "output") for item in outputs),
        *((item, "parameter") for item in sorted(parameters, key=lambda item: not item.at)),
    ]


def _scalar_port(whole: SecondaryControl, item: Element, causality: str) -> Port:
    port, start = item.port, whole.variables[item.port.name]
    if item.at:
        start = np.asarray(port.start).dtype.type(start[item.at]).item()
    description = port.description
    if port.name == "dispatch_change":
        start, description = start + whole.ports["u_start"][item.at], "robust: setpoint to return to"
    labels = ", ".join(axis.labels[at] for axis, at in zip(port.axes, item.at, strict=True))
    port = replace(
        port,
        name=item.name,
        causality=causality,
        description=f"{description} [{labels}]" if labels else description,
        unit=port.unit_of(item.at),
        start=start,
        axes=(),
        tunable=causality == "parameter" and item.is_tunable,
        initial_from=("parameters",) if port.initial_from else (),
    )
    if port.type == "String":
        numbers = tuple(range(1, len(port.choices) + 1))
        return replace(port, start=port.choices.index(start) + 1, choices=numbers, items=port.choices)
    return port


def whole_of(config: Config) -> SecondaryControl:
    """The entry "values" of the configuration holds its start values."""
    return SecondaryControl(config | {"start": config["values"]})


class NamedControl(Slave):
    """Takes the measurements and gives the setpoints: estimator, PV fitters and controller in one.

    Wire all its inputs, and the setpoints. Its warnings are in the host's log.
    """

    SHOWS_MESSAGE = False
    CONTROLS = True

    def __init__(self, config: Config, **arguments: Any) -> None:
        super().__init__(config, **arguments)
        self.modelName = "SecondaryControl"
        self.whole = whole_of(config)
        # A variable's position among these is its value reference here.
        shown = shown_elements(self.whole)
        self._inner = np.array([item.reference for item, _ in shown])
        self._names = {item.inner_name: item.name for item in elements(self.whole) if item.at}
        self._starts = self.variables.numbers[: len(shown)].copy()
        causalities = np.array([causality for _, causality in shown])
        of = np.array([item.port.name for item, _ in shown])
        numeric = np.array([item.port.type != "String" for item, _ in shown])
        inputs = np.flatnonzero(causalities == "input")
        self._outputs = np.flatnonzero(causalities == "output")
        self._given = np.flatnonzero((causalities != "output") & numeric)
        self._tunable = np.flatnonzero((causalities == "parameter") & numeric)
        self._choices = [(item.name, item.port) for item, _ in shown if item.port.type == "String"]
        self._dispatch = np.flatnonzero(of == "dispatch_change")
        self._setpoint_of_dispatch = [shown[at][0].at[0] for at in self._dispatch]
        self._inner_parameters = np.array([item.port.causality == "parameter" for item, _ in shown])
        # Nobody means 0 as the target or the upper limit of a frequency or a voltage.
        levels = Axes(config).nominal > 0
        self._never_zero = np.array(
            [at for at in inputs if of[at] in ("y_ref", "y_max") and levels[shown[at][0].at]], np.intp
        )

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        whole = whole_of(config)
        return [_scalar_port(whole, *shown) for shown in shown_elements(whole)]

    @property
    def preferred_step(self) -> float:
        return self.whole.preferred_step

    def construct(self) -> None:
        self.whole = whole_of(self.config)
        self.whole.checks_wiring = False

    def begin(self) -> None:
        self._hand_over(self._tunable)
        self.whole.setup_experiment(self.start_time)
        try:
            self.whole.exit_initialization_mode()
        except Refusal:
            raise Refusal(self._in_our_names(self.whole.variables["message"])) from None
        self.variables.numbers[self._outputs] = self.whole.variables.numbers[self._inner[self._outputs]]

    def advance(self, time: float, step: float) -> int:
        numbers, whole = self.variables.numbers, self.whole
        handed = self._hand_over(self._given)
        if not whole.do_step(time, step):
            whole.log_queue.clear()
            raise Refusal(self._in_our_names(whole.variables["message"]))
        for message in whole.take_messages():
            self.say(self._in_our_names(message))
        now = whole.variables.numbers[self._inner]
        numbers[self._outputs] = now[self._outputs]
        for at in self._tunable[now[self._tunable] != handed[self._tunable]]:
            # It was refused, and is undone.
            numbers[at] = now[at] + self._offsets()[at]
        return whole.variables["status"] | (0 if numbers[self._never_zero].all() else BAD_INPUT)

    def check_wiring(self) -> None:
        """Also names a measurement that no grid gives, which is likely in another unit."""
        super().check_wiring()
        axes = Axes(self.config)
        for name, measured, low, high in zip(
            axes.output.labels, self.whole.inside("y"), *axes.layout.plausible_outputs(), strict=True
        ):
            if measured and not low <= measured <= high:
                unit = self.variables.ports[name].unit
                self.tell_host(
                    f"input {name} is {self.variables[name]:g}, and is ignored; it must be in {unit}"
                )

    def _offsets(self) -> Floats:
        """The dispatch is given whole here, and there as a change from the first setpoint."""
        offsets = np.zeros(len(self._inner))
        offsets[self._dispatch] = self.whole.ports["u_start"][self._setpoint_of_dispatch]
        return offsets

    def _hand_over(self, positions: Indices) -> Floats:
        """Returns all the values, as SecondaryControl takes them."""
        whole, values = self.whole, self.variables.numbers[: len(self._inner)].copy()
        numbers, levels = whole.variables.numbers, self._never_zero
        if not whole.is_initialised:
            # The offsets follow the first setpoints, which may be among these.
            numbers[self._inner[positions]] = values[positions]
            for name, port in self._choices:
                whole.variables[port.name] = port.choices[self.variables[name] - 1]
        values -= self._offsets()
        values[levels] = np.where(values[levels] == 0, self._starts[levels], values[levels])
        changed = positions[numbers[self._inner[positions]] != values[positions]]
        numbers[self._inner[changed]] = values[changed]
        if self._inner_parameters[changed].any():
            whole.note_new_parameters()
        return values

    def _in_our_names(self, message: str) -> str:
        return re.sub(r"\w+\[[\d,]+\]", lambda found: self._names.get(found[0], found[0]), message)

    def state_entries(self) -> dict[str, Any]:
        inner = self.whole.state_entries() if self.is_initialised else {}
        return super().state_entries() | {f"whole.{name}": value for name, value in inner.items()}

    def restore(self, entries: dict[str, Any]) -> None:
        super().restore(entries)
        if self.is_initialised:
            self.whole.restore(member_entries(entries, "whole"))
