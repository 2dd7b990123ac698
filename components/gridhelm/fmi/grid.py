"""The Grid FMU."""

import json
import zlib

import numpy as np

from ..arrays import Complexes
from ..grid.inverter import Oscillators
from ..grid.network import Network
from ..grid.plant import Collapse, Placement, Plant
from ..status import OK
from .axes import Axes
from .loader import Refusal
from .ports import Axis, Port
from .slave import Config, Slave


class Grid(Slave):
    """An AC network with grid-forming inverters, PV injections, constant-power loads and no slack bus."""

    STATE = ("plant",)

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
            axes.per_output(
                "y", "output", "Frequency, watched voltages, watched flows", initial_from=everything
            ),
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
        ]

    def identity(self) -> str:
        # The guesses may come from a power flow, whose last digits differ between machines.
        network = {name: values for name, values in self.config["network"].items() if "guess" not in name}
        return f"Grid with network {zlib.crc32(json.dumps(network, sort_keys=True).encode()):08x}"

    def construct(self) -> None:
        values, layout = self.variables, Axes(self.config).layout
        forming = np.ones(layout.ders, bool)
        forming[layout.pv] = False
        places = {name: np.array(buses, np.intp) for name, buses in self.config["placement"].items()}
        placement = Placement(forming=forming, **places)
        gain = 1 / (values["capacitance"] * layout.rating)
        oscillators = Oscillators(values["nominal_voltage"] ** 2, values["xi"], gain)
        network = Network.from_lists(self.config["network"])
        self.plant = Plant(network, placement, oscillators, layout.frequency_hz, values["tolerance"])
        self._pv, self._steady, self._period = (
            layout.pv,
            values["mode"] == "steady",
            values["sensitivity_period"],
        )

    def begin(self) -> None:
        try:
            scheduled, load = self._take_inputs()
            self.plant.start(scheduled)
        except Collapse as cause:
            raise Refusal(f"the grid has no operating point at the start: {cause}") from None
        self._publish(load, bool(self._period))

    def advance(self, time: float, step: float) -> int:
        if not step:
            return OK
        try:
            scheduled, load = self._take_inputs()
            self.plant.advance(scheduled, None if self._steady else step)
        except Collapse as cause:
            raise Refusal(f"between t = {time:.10g} s and {time + step:.10g} s, {cause}") from None
        period = self._period
        self._publish(
            load, bool(period) and (time + step) / period + 1e-6 >= np.floor(time / period + 1e-6) + 1
        )
        return OK

    def _take_inputs(self) -> tuple[Complexes, Complexes]:
        """Each bus's scheduled power, and its load."""
        ports, plant = self.ports, self.plant
        switches = np.concatenate([ports["closed"], ports["available"]]) != 0
        if switches.tobytes() != plant.switches.tobytes():
            plant.switches = switches
        active, reactive = ports["u"].reshape(2, -1)
        power, load = active + 1j * reactive, ports["load_p"] + 1j * ports["load_q"]
        power.real[self._pv] = ports["pv_power"]
        scheduled = plant.schedule(power, load)
        if not abs(scheduled.dot(scheduled)) < np.inf:
            names = [
                name for name in ("u", "pv_power", "load_p", "load_q") if not (abs(ports[name]) < 1e99).all()
            ]
            raise Collapse(f"input {names[0]} is not a finite power")
        return scheduled, load

    def _publish(self, load: Complexes, with_sensitivity: bool) -> None:
        ports, plant = self.ports, self.plant
        power = plant.inverter_power(load)
        ports["y"][:], ports["p"][:], ports["q"][:] = plant.outputs(), power.real, power.imag
        np.exp(plant.log_voltage.real, out=ports["voltage"])
        if with_sensitivity:
            ports["S_true"][:] = plant.sensitivity()
