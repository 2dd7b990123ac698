"""The SecondaryControl FMU: the slaves of the three control FMUs, wired inside one."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..layout import UNCONNECTED
from ..pv.fitter import FitterSettings
from ..status import BAD_INPUT, OK
from .axes import Axes
from .controller import Controller
from .estimator import Estimator
from .loader import Refusal
from .ports import Port
from .pv_fitter import PROBING, PVFitter
from .sampled import SampledSlave
from .slave import Config, Slave, member_entries
from .units import PortUnits

# Outputs that only the other members have use for.
INTERNAL = {
    "y_noise",
    "y_std",
    "u_reached",
    "u_leash",
    "dy_predicted",
    "pv_capacity_rate",
    "pv_curve",
    "pv_curve_low",
    "pv_curve_high",
}
INTERNAL |= {"pv_voltage_trim", "pv_voltage_probe"}
# A fitter's ports that follow from the controller's.
DERIVED = {"method", "period", "offset", "control_period", "rating", "pv_power_set"}
MAX_SAMPLES = 1000
# What is known of each `pv_available`: nothing yet; it has been above 0; it was 0 while the array gave power.
UNTRIED, WIRED, OPEN = 0.0, 1.0, 2.0
# An array that gives this share of its rating is plainly in the sun, whatever its sensor's noise.
PLAIN_POWER = 0.02
# The estimator and the fitter that go with each controller.
USUAL_LEARNERS = {"robust": "robust", "paper": "paper", "dither": "paper"}


def fitter_port_name(name: str) -> str:
    """Some of a fitter's parameters, such as `solver`, would clash with the controller's."""
    return name if name.startswith("pv_") else f"fitter_{name}"


def inner_ports(config: Config) -> list[Port]:
    """The members' ports that no other member feeds, and a few of its own, in Hz and pu.

    Ports of the same name are one port, as they would be wired together.
    """
    axes = Axes(config)
    controller, estimator = Controller.declare(config), Estimator.declare(config)
    fitter = [_for_each_array(port, axes) for port in PVFitter.declare(config) if port.name not in DERIVED]
    ports: dict[str, Port] = {}
    for port in [*controller, *estimator, *fitter]:
        if port.name not in ports or port.causality == "output":
            ports[port.name] = port
    del ports["u_dispatch"]
    for name, port in ports.items():
        if "method" in port.initial_from:
            ports[name] = replace(port, initial_from=(*port.initial_from, "estimator_method"))
    ports["pv_voltage"] = replace(ports["pv_voltage"], description="Measured DC voltage; 0 if there is none")
    ports["pv_voltage_set"] = replace(
        ports["pv_voltage_set"], description="DC voltage setpoint, with the fitter's trim and probe"
    )
    own = [
        axes.per_array(
            "pv_available",
            "input",
            "Power that an array without a DC voltage can give; −1 if not known",
            start=UNCONNECTED,
        ),
        axes.per_input(
            "dispatch_change",
            "parameter",
            "robust: the setpoints return to u_start plus this",
            low=-1e9,
            high=1e9,
            tunable=True,
        ),
        *(
            Port(
                f"{learner}_method",
                "parameter",
                f"The {learner}'s method; auto for the one that belongs to `method`",
                start="auto",
                choices=("auto", "robust", "paper"),
            )
            for learner in ("estimator", "fitter")
        ),
        Port(
            "fitter_samples",
            "parameter",
            "robust: the fitters' samples in a period, as far as the host's first step allows",
            start=5,
            low=1,
            high=MAX_SAMPLES,
        ),
    ]
    kept = [port for port in [*ports.values(), *own] if port.name not in INTERNAL]
    if not axes.array.labels:
        kept = [port for port in kept if not port.name.startswith("fitter_")]
    order = ["input", "output", "parameter"]
    return sorted(kept, key=lambda port: order.index(port.causality))


def _for_each_array(port: Port, axes: Axes) -> Port:
    """The settings are common to all fitters. The rest, such as the nameplate, is each array's own."""
    common = port.name in {item.name for item in fields(FitterSettings)}
    causes = tuple(name if name in DERIVED else fitter_port_name(name) for name in port.initial_from)
    per_array = port.axes if common else (axes.array, *port.axes)
    return replace(port, name=fitter_port_name(port.name), axes=per_array, initial_from=causes)


class SecondaryControl(Slave):
    """Takes the measurements and gives the setpoints: estimator, PV fitters and controller in one.

    At each sample the fitters and the estimator learn first, and the controller then acts on what they know.
    An array follows its power setpoint in `u` until its `pv_voltage` has been above 0. From then on a fitter
    learns its curve, and the array is to follow `pv_voltage_set`.
    """

    CONTROLS = True
    STATE = ("by_voltage", "stepped", "pv_available_is")

    def __init__(self, config: Config, **arguments: Any) -> None:
        super().__init__(config, **arguments)
        self._inner = {port.name: port for port in inner_ports(config)}
        units = PortUnits(config)
        self._scales = {name: scale for name, port in self._inner.items() if (scale := units.scale(port))}
        self._inputs = [name for name, port in self._inner.items() if port.causality == "input"]
        self._pv = Axes(config).layout.pv

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        return list(map(PortUnits(config).outside, inner_ports(config)))

    @property
    def preferred_step(self) -> float:
        return self.variables["period"] / self._wanted_samples()

    def construct(self) -> None:
        self.by_voltage, self.stepped = np.zeros(len(self._pv), bool), False
        self.pv_available_is = np.full(len(self._pv), UNTRIED)
        self.controller = self._member(Controller, self._controller_values())
        self.estimator = self._member(Estimator, self._estimator_values())
        self._make_fitters(self._wanted_samples())
        self._to_estimator = _connections(self.controller, self.estimator)
        self._to_controller = _connections(self.estimator, self.controller)

    def begin(self) -> None:
        self._publish_control()
        self._publish_arrays()

    def retune(self) -> None:
        changes = [(self.controller, self._controller_values()), (self.estimator, self._estimator_values())]
        changes += [(fitter, self._fitter_values(array)) for array, fitter in enumerate(self.fitters)]
        earlier = [(member, member.variables.values("parameter")) for member, _ in changes]
        try:
            _tune(changes)
        except Refusal:
            _tune(earlier)
            raise
        self.controller.variables["u_dispatch"] = changes[0][1]["u_dispatch"]

    def advance(self, time: float, step: float) -> int | None:
        if step and not self.stepped:
            self._adapt_to(step)
        fits = [fitter.clock.due(time, step) for fitter in self.fitters]
        due = self.controller.clock.due(time, step)
        if not (due or any(fits)):
            return None
        inputs = {name: self.inside(name) for name in self._inputs}
        self.by_voltage |= inputs["pv_voltage"] > 0
        for array in np.flatnonzero(self.by_voltage).tolist() if any(fits) else ():
            self._fit(array, inputs, fits[array])
        if due:
            self._control(inputs, due)
        self._publish_arrays()
        return self._status()

    def _wanted_samples(self) -> int:
        probes = len(self._pv) and self._method_of("fitter") in PROBING
        return self.variables["fitter_samples"] if probes else 1

    def _method_of(self, learner: str) -> str:
        if (chosen := self.variables[f"{learner}_method"]) != "auto":
            return chosen
        return USUAL_LEARNERS[self.variables["method"]]

    def inside(self, name: str) -> Any:
        """A port's values in Hz and pu."""
        values = self.ports[name] if name in self.ports and self.ports[name].ndim else self.variables[name]
        return self._scales[name].inward(values) if name in self._scales else values

    def _parameters(self) -> dict[str, Any]:
        return {
            name: self.inside(name) for name, port in self._inner.items() if port.causality == "parameter"
        }

    def _controller_values(self) -> dict[str, Any]:
        values = self._parameters()
        return values | {"u_dispatch": values["u_start"] + values["dispatch_change"]}

    def _estimator_values(self) -> dict[str, Any]:
        return self._parameters() | {"method": self._method_of("estimator")}

    def _fitter_values(self, array: int) -> dict[str, Any]:
        values = self._parameters()
        own = {
            name.removeprefix("fitter_"): value[array] if np.ndim(value) else value
            for name, value in values.items()
            if name.startswith(("fitter_", "pv_"))
        }
        shared = {"control_period": values["period"], "offset": values["offset"]}
        return (
            own | shared | {"method": self._method_of("fitter"), "rating": values["rating"][self._pv[array]]}
        )

    def _member(self, kind: Any, values: dict[str, Any]) -> Any:
        member = kind(self.config | {"start": {}})
        for name in member.variables.ports.keys() & values.keys():
            member.variables[name] = values[name]
        member.setup_experiment(self.start_time)
        member.exit_initialization_mode()
        if "u_dispatch" in values and kind is Controller:
            # A dispatch of all zeros looks unconnected.
            member.variables["u_dispatch"] = values["u_dispatch"]
        return member

    def _make_fitters(self, samples: int) -> None:
        period = {"period": self.variables["period"] / samples}
        try:
            self.fitters = [
                self._member(PVFitter, self._fitter_values(array) | period) for array in range(len(self._pv))
            ]
        except Refusal as error:
            raise Refusal(f"for the fitters, {error}") from None

    def _adapt_to(self, step: float) -> None:
        """A fitter that probes needs each of its samples, so it takes no more than the host has steps."""
        self.stepped = True
        possible = max(math.floor(min(self.variables["period"] / step, MAX_SAMPLES) + 1e-6), 1)
        if possible < self._wanted_samples():
            self._make_fitters(possible)

    def _fit(self, array: int, inputs: dict[str, Any], due: range) -> None:
        fitter = self.fitters[array]
        for name in inputs.keys() & fitter.ports.keys():
            fitter.ports[name][...] = inputs[name][array]
        fitter.ports["pv_power_set"][()] = self.controller.ports["u"][self._pv[array]]
        self._sample(fitter, due)

    def _control(self, inputs: dict[str, Any], due: range) -> None:
        estimator, controller = self.estimator, self.controller
        for member in estimator, controller:
            for name in inputs.keys() & member.ports.keys():
                member.ports[name][...] = inputs[name]
        for source, sink in self._to_estimator:
            sink[...] = source
        self._sample(estimator, due)
        for source, sink in self._to_controller:
            sink[...] = source
        doubts = OK
        for array, fitter in enumerate(self.fitters):
            if self.by_voltage[array]:
                for source, sink in _connections(fitter, controller):
                    sink[array] = source
            else:
                doubts |= self._tell_capacity(array, inputs["pv_available"][array], inputs["pv_power"][array])
        self._sample(controller, due)
        controller.variables["status"] |= doubts
        self._publish_control()

    def _tell_capacity(self, array: int, given: float, power: float) -> int:
        """Simulink feeds 0 to an open input, so a 0 counts only until the array's power has belied it."""
        capacity, rating = self.controller.ports["pv_capacity"], float(self.fitters[array].ports["rating"])
        port, known = f"pv_available[{array + 1}]", self.pv_available_is[array]
        if given == 0 and (known == OPEN or power > PLAIN_POWER * rating):
            if known != OPEN:
                self.say(f"{port} is 0 while the array gives power, so it is ignored")
            self.pv_available_is[array] = WIRED if known == WIRED else OPEN
            capacity[array] = self._unknown(rating)
            return BAD_INPUT
        if given > 0:
            self.pv_available_is[array] = WIRED
        elif given == 0 and known == UNTRIED and capacity[array] > 0:
            self.say(f"{port} is 0, so the array is asked for no power; give it −1 if it is not known")
        capacity[array] = self._unknown(rating) if given == UNCONNECTED else given
        return OK

    def _unknown(self, rating: float) -> float:
        """Where the study's arrays follow power setpoints, the controller finds their capacities."""
        return UNCONNECTED if self.config["layout"].get("by_power") else rating

    def _sample(self, member: SampledSlave, due: range) -> None:
        member.ports["status"][()] = member.take(due)
        for message in member.take_messages():
            self.say(message)

    def _status(self) -> int:
        status = 0
        for member in self._members().values():
            status |= int(member.ports["status"])
        return status

    def _publish(self, name: str, values: Any) -> None:
        self.ports[name][...] = self._scales[name].outward(values) if name in self._scales else values

    def _publish_control(self) -> None:
        for member in self.estimator, self.controller:
            for name in self._shown(member):
                self._publish(name, member.ports[name])

    def _publish_arrays(self) -> None:
        if not self.fitters:
            return
        learned = {
            name: np.array([fitter.ports[name] for fitter in self.fitters])
            for name in [*self._shown(self.fitters[0]), "pv_voltage_trim", "pv_voltage_probe"]
        }
        if self.stepped:
            told = self.controller.ports["pv_capacity"]
            told = np.where(told == UNCONNECTED, self.controller.ports["u"][self._pv], told)
            learned["pv_capacity"] = np.where(self.by_voltage, learned["pv_capacity"], told)
        trim, probe = learned.pop("pv_voltage_trim"), learned.pop("pv_voltage_probe")
        for name, values in learned.items():
            self._publish(name, values)
        self._publish("pv_voltage_set", self.controller.ports["pv_voltage_set"] + trim + probe)

    def _shown(self, member: Slave) -> list[str]:
        return [name for name in member.variables.names["output"] if name in self._inner]

    def _members(self) -> dict[str, Slave]:
        fitters = {f"fitter{number}": fitter for number, fitter in enumerate(self.fitters, 1)}
        return {"estimator": self.estimator, "controller": self.controller, **fitters}

    def state_entries(self) -> dict[str, Any]:
        """Each member's own state is kept whole, so it is upgraded as that of its FMU would be."""
        entries = super().state_entries()
        for label, member in self._members().items() if self.is_initialised else ():
            entries |= {f"{label}.{name}": value for name, value in member.state_entries().items()}
        return entries

    def restore(self, entries: dict[str, Any]) -> None:
        # Earlier states lack this.
        super().restore({"model.pv_available_is": np.full(len(self._pv), UNTRIED)} | entries)
        for label, member in self._members().items() if self.is_initialised else ():
            member.restore(member_entries(entries, label))


def _connections(source: Slave, sink: Slave) -> list[tuple[Any, Any]]:
    """The values of each output and of the input of the same name."""
    inputs = sink.variables.names["input"]
    return [
        (source.ports[name], sink.ports[name]) for name in source.variables.names["output"] if name in inputs
    ]


def _tune(changes: list[tuple[Any, dict[str, Any]]]) -> None:
    for member, values in changes:
        for name, port in member.variables.ports.items():
            if port.tunable:
                port.check(values[name])
                member.variables[name] = values[name]
        member.retune()
