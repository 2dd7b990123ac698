"""The Grid FMU."""

import json
import math
import zlib

import numpy as np

from ..arrays import Complexes
from ..grid.battery import Batteries
from ..grid.breaker import CLOSE, OPEN, UNLOAD_AND_OPEN, Relay
from ..grid.inverter import Oscillators
from ..grid.limiter import Limiter
from ..grid.machine import Machines
from ..grid.network import Network
from ..grid.plant import Collapse, GridModel, Placement
from ..grid.utility import UtilitySource
from ..kinds import REACTIVE_FLOW
from ..layout import Layout
from ..status import OK
from ..storage import Storage
from .axes import Axes
from .loader import Refusal
from .ports import Axis, Port
from .slave import Config, Slave


def _utility_ports(layout: Layout) -> list[Port]:
    hertz = layout.frequency_hz
    return [
        Port("utility_voltage", "parameter", "Voltage of the utility's source", "pu", 1.0, low=0.5, high=1.5),
        Port(
            "utility_frequency", "parameter", "Its frequency", "Hz", hertz, low=0.9 * hertz, high=1.1 * hertz
        ),
        Port("utility_resistance", "parameter", "From the source to the site", "pu", low=0, high=1e9),
        Port(
            "utility_reactance", "parameter", "From the source to the site", "pu", 0.01, low=1e-12, high=1e9
        ),
    ]


def _relay_ports(layout: Layout) -> list[Port]:
    commands = "0: open; 1: close, once synchronised; 2: open, once the exchange is small"
    return [
        Port("breaker_command", "input", commands, start=CLOSE if layout.connected else OPEN),
        Port(
            "small_exchange",
            "parameter",
            "The exchange that command 2 waits for",
            "pu",
            0.01,
            low=0,
            high=1e9,
        ),
        Port(
            "longest_wait", "parameter", "After this, command 2 opens regardless", "s", 30.0, low=0, high=1e9
        ),
    ]


def _machine_ports(axes: Axes) -> list[Port]:
    def constant(name: str, meaning: str, unit: str, start: float, low: float = 1e-3) -> Port:
        return axes.per_der(name, "parameter", f"A machine's {meaning}", unit, start=start, low=low, high=1e9)

    return [
        constant("inertia", "inertia constant H", "s", 1.0),
        constant("governor_lag", "time constant of governor and engine", "s", 0.3),
        constant("speed_droop", "fall of the frequency at its rating, as a share", "1", 0.05, 1e-7),
        constant("exciter_droop", "fall of the voltage at its rating", "1", 0.05),
        constant("minimum_load", "least power, while anything can take it", "pu", 0.0, 0.0),
    ]


def _optional_ports(axes: Axes, config: Config) -> list[Port]:
    """Only a study with such DERs has these."""
    ports = [] if axes.layout.is_power.all() else _machine_ports(axes)
    if axes.layout.storage:
        ports += [axes.per_der("soc", "output", "State of charge", initial_from=("*",)), *axes.stores()]
    if config.get("current_limits"):
        meaning = "An inverter's highest current, over its rated one; 0 for no limit"
        ports.append(axes.per_der("current_limit", "parameter", meaning, low=0, high=1e3))
    return ports


class Grid(Slave):
    """An AC network with DERs and constant-power loads, as an island or connected to a utility."""

    STATE = ("plant", "relay")

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        axes, network = Axes(config), config["network"]
        numbers = network["bus_numbers"]
        bus = Axis("b", [f"bus {number}" for number in numbers])
        ends = zip(network["from_bus"], network["to_bus"], strict=True)
        branch = Axis("l", [f"branch {numbers[start]}-{numbers[end]}" for start, end in ends])
        der, everything = (axes.der,), ("*",)
        return [
            axes.per_input("u", "input", "Setpoint; an array's P is not used, as pv_power is what enters"),
            axes.per_array("pv_power", "input", "Power that the array gives"),
            Port("load_p", "input", "Active load", "pu", axes=(bus,)),
            Port("load_q", "input", "Reactive load", "pu", axes=(bus,)),
            Port("closed", "input", "False while the branch is open", start=True, axes=(branch,)),
            axes.availability(),
            axes.per_output("y", "output", "Frequency, then what is watched", initial_from=everything),
            Port(
                "p", "output", "Active power that the inverter gives", "pu", axes=der, initial_from=everything
            ),
            Port(
                "q",
                "output",
                "Reactive power that the inverter gives",
                "pu",
                axes=der,
                initial_from=everything,
            ),
            Port("voltage", "output", "Voltage magnitude", "pu", axes=(bus,), initial_from=everything),
            axes.per_sensitivity(
                "S_true", "output", "True sensitivity, for scoring", initial_from=everything
            ),
            Port(
                "mode",
                "parameter",
                "Integrate, or go straight to rest",
                start="dynamic",
                choices=("dynamic", "steady"),
            ),
            Port(
                "tolerance",
                "parameter",
                "Error allowed in a step's voltages",
                "pu",
                1e-5,
                low=1e-10,
                high=1e-2,
            ),
            Port(
                "sensitivity_period",
                "parameter",
                "Time between updates of S_true; 0 for none",
                "s",
                low=0,
                high=1e9,
            ),
            Port("nominal_voltage", "parameter", "E* of a grid-forming inverter", "pu", 1.02, der, 0.5, 1.5),
            Port(
                "xi", "parameter", "Speed ξ of a grid-forming inverter's voltage", "1/s", 15.0, der, 1e-3, 1e6
            ),
            Port(
                "capacitance",
                "parameter",
                "Virtual capacitance C of a grid-forming inverter",
                "F",
                0.2679,
                der,
                1e-6,
                1e6,
            ),
            *(_utility_ports(axes.layout) if "utility_bus" in config else []),
            *axes.breaker("breaker_closed", "output"),
            *(_relay_ports(axes.layout) if axes.layout.breaker else []),
            *_optional_ports(axes, config),
        ]

    def identity(self) -> str:
        # The guesses may come from a power flow, whose last digits differ between machines.
        network = {name: values for name, values in self.config["network"].items() if "guess" not in name}
        return f"Grid with network {zlib.crc32(json.dumps(network, sort_keys=True).encode()):08x}"

    def construct(self) -> None:
        values, layout = self.variables, Axes(self.config).layout
        places = {name: np.array(buses, np.intp) for name, buses in self.config["placement"].items()}
        reactive = layout.more_outputs.count(REACTIVE_FLOW.name)
        placement = Placement(
            forming=layout.forming & layout.is_power[layout.ders :],
            reactive_flows=reactive,
            at_utility=layout.more_outputs[reactive:],
            **places,
        )
        gain = 1 / (values["capacitance"] * layout.rating)
        oscillators = Oscillators(values["nominal_voltage"] ** 2, values["xi"], gain)
        network = Network.from_lists(self.config["network"])
        machines = self._machines(layout, placement)
        self.plant = GridModel(
            network,
            placement,
            oscillators,
            layout.frequency_hz,
            values["tolerance"],
            self._utility(layout),
            layout.connected,
            machines,
            self._limiter(layout, machines),
        )
        self.relay = Relay(
            *(values[name] if layout.breaker else 0.0 for name in ("small_exchange", "longest_wait"))
        )
        self._injection = np.zeros(len(network.bus_numbers), complex)
        for bus, active, reactive_power in self.config.get("injections", ()):
            self._injection[bus] += complex(active, reactive_power)
        self._pv, self._steady, self._period = (
            layout.pv,
            values["mode"] == "steady",
            values["sensitivity_period"],
        )

    def _machines(self, layout: Layout, placement: Placement) -> Machines | None:
        if not len(ders := np.flatnonzero(~layout.is_power[layout.ders :])):
            return None
        nominal = np.full(len(ders), math.tau * layout.frequency_hz)
        names = "inertia", "governor_lag", "speed_droop", "exciter_droop"
        constants = (self.variables[name][ders] for name in names)
        return Machines(ders, placement.der_buses[ders], layout.rating[ders], nominal, *constants)

    def _limiter(self, layout: Layout, machines: Machines | None) -> Limiter | None:
        values, limited = self.variables, "current_limit" in self.ports
        if not (machines or limited or layout.storage):
            return None
        governor, batteries = np.outer([-np.inf, np.inf], np.ones(layout.ders)), None
        if machines:
            governor[:, machines.ders] = values["minimum_load"][machines.ders], machines.rating
        if len(ders := np.array(layout.storage, np.intp)):
            storage = Storage(values["energy"][ders], values["efficiency"][ders])
            batteries = Batteries(storage, ders, values["soc_start"])
        current = layout.rating * (values["current_limit"] if limited else 0.0)
        return Limiter(governor, np.where(current > 0, current, np.inf), batteries)

    def _utility(self, layout: Layout) -> UtilitySource | None:
        if "utility_bus" not in self.config:
            return None
        values = self.variables
        return UtilitySource(
            self.config["utility_bus"],
            values["utility_voltage"],
            math.tau * (values["utility_frequency"] - layout.frequency_hz),
            1 / complex(values["utility_resistance"], values["utility_reactance"]),
        )

    def begin(self) -> None:
        try:
            power, scheduled = self._take_inputs()
            self.plant.start(scheduled)
        except Collapse as cause:
            raise Refusal(f"the grid has no operating point at the start: {cause}") from None
        self._publish(power, scheduled, bool(self._period))

    def advance(self, time: float, step: float) -> int:
        if not step:
            return OK
        try:
            power, scheduled = self._take_inputs()
            if "breaker_command" in self.ports:
                self.relay.advance(self.plant, self._command(), scheduled, step, self._steady)
            else:
                self.plant.advance(scheduled, step, self._steady)
        except Collapse as cause:
            raise Refusal(f"between t = {time:.10g} s and {time + step:.10g} s, {cause}") from None
        period = self._period
        self._publish(
            power,
            scheduled,
            bool(period) and (time + step) / period + 1e-6 >= np.floor(time / period + 1e-6) + 1,
        )
        return OK

    def _command(self) -> int:
        command = self.variables["breaker_command"]
        if command not in (OPEN, CLOSE, UNLOAD_AND_OPEN):
            raise Collapse(f"input breaker_command is {command}, but must be 0, 1 or 2")
        return int(command)

    def _take_inputs(self) -> tuple[Complexes, Complexes]:
        """The power that each DER is set to give, and each bus's scheduled power."""
        ports, plant = self.ports, self.plant
        switches = np.concatenate([ports["closed"], ports["available"]]) != 0
        if switches.tobytes() != plant.switches.tobytes():
            plant.switches = switches
        active, reactive = ports["u"].reshape(2, -1)
        power, load = active + 1j * reactive, ports["load_p"] + 1j * ports["load_q"]
        power.real[self._pv] = ports["pv_power"]
        scheduled = plant.schedule(power, load - self._injection)
        if not abs(scheduled.dot(scheduled)) < np.inf:
            names = [
                name for name in ("u", "pv_power", "load_p", "load_q") if not (abs(ports[name]) < 1e99).all()
            ]
            raise Collapse(f"input {names[0]} is not a finite power")
        return power, scheduled

    def _publish(self, setpoints: Complexes, scheduled: Complexes, with_sensitivity: bool) -> None:
        ports, plant = self.ports, self.plant
        power = plant.inverter_power(setpoints, scheduled)
        ports["y"][:], ports["p"][:], ports["q"][:] = plant.outputs(), power.real, power.imag
        np.exp(plant.log_voltage.real, out=ports["voltage"])
        if "breaker_closed" in ports:
            ports["breaker_closed"][()] = plant.connected
        if plant.limiter and plant.limiter.batteries:
            ports["soc"][:] = plant.limiter.batteries.soc
        if with_sensitivity:
            ports["S_true"][:] = plant.sensitivity()
