"""The Controller FMU."""

import statistics
from dataclasses import replace
from itertools import compress
from typing import ClassVar

import numpy as np

from ..control import controller
from ..control.charge import Stores
from ..control.controller import NO_LIMIT, ControllerSettings, Limits, Readings
from ..control.paper import DitherController, PaperController
from ..control.pv_tracking import PVReadings
from ..control.robust import RobustController
from ..layout import UNCONNECTED
from ..status import BACKED_OFF, BAD_INPUT, MEANINGS, NO_RESPONSE, NOT_FOLLOWING, TARGET_UNREACHABLE
from ..storage import Storage
from .axes import CURVE_AXIS, Axes
from .loader import Refusal, require
from .ports import Port, setting_ports
from .pv_limits import voltage_limit_ports, voltage_limits
from .sampled import CLOCK_PORTS, SampledSlave
from .slave import Config


def _site_ports(axes: Axes, config: Config) -> list[Port]:
    """Only a study with storage, or with costs, has these."""

    def tunable(name: str, description: str, start: float, low: float, high: float) -> Port:
        return axes.per_der(name, "parameter", description, start=start, low=low, high=high, tunable=True)

    ports = []
    if axes.layout.storage:
        ports += [
            axes.per_der("soc", "input", "Measured state of charge, from 0 to 1", start=UNCONNECTED),
            *axes.stores(),
            tunable("soc_min", "Lowest state of charge", 0.0, 0, 1),
            tunable("soc_max", "Highest state of charge", 1.0, 0, 1),
            tunable("soc_target", "robust: state of charge to return to; −1 for none", -1.0, -1, 1),
        ]
    if config["layout"].get("costs"):
        ports += [
            tunable("cost", "robust: cost of the first MWh that the DER gives", 0.0, 0, 1e30),
            tunable("cost_rise", "robust: how much more the next MWh costs at its rating", 0.0, 0, 1e30),
        ]
    return ports


class Controller(SampledSlave):
    """Sets each DER's P and Q, and each array's DC voltage, so that the outputs meet their targets."""

    STATE = ("clock", "controller")
    METHODS: ClassVar[dict[str, type[controller.ControlLaw]]] = {
        "robust": RobustController,
        "paper": PaperController,
        "dither": DitherController,
    }

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        axes = Axes(config)
        rating, array_rating = axes.layout.input_rating, axes.layout.rating[axes.layout.pv]
        centre = axes.layout.input_centre
        tunable = {"tunable": True, "low": -NO_LIMIT, "high": NO_LIMIT}
        return [
            axes.per_output("y", "input", "Measured output", start=axes.nominal),
            axes.per_output("y_ref", "input", "Target", start=axes.nominal),
            axes.per_sensitivity("S", "input", "Sensitivity"),
            axes.per_sensitivity("S_std", "input", "robust: standard deviation of S"),
            axes.per_output("y_noise", "input", "robust: the estimated noise in y, which is taken off it"),
            axes.per_output("y_std", "input", "robust: standard deviation of the next y"),
            Port("lag", "input", "robust: time constant of the output", "s", axes=(axes.output,)),
            axes.per_input("u_dispatch", "input", "robust: setpoint to return to; u_start if never set"),
            axes.availability(),
            *axes.breaker("breaker_closed", "input"),
            *axes.measured_powers(),
            axes.per_input("u_reached", "input", "robust: the setpoint that a slow or stuck DER has come to"),
            axes.per_input("u_leash", "input", "robust: how far from that the next may be; 0 for any"),
            Port("enable", "input", "While false, the power setpoints are held", start=True),
            axes.per_array("pv_power", "input", "Measured power; −1 to use the setpoint", start=UNCONNECTED),
            axes.per_array("pv_voltage", "input", "Measured DC voltage", "V"),
            axes.per_array(
                "pv_capacity", "input", "Estimated capacity; −1 to find it by pv_power", start=array_rating
            ),
            axes.per_array("pv_capacity_rate", "input", "Trend of the capacity", "pu/s"),
            Port("pv_curve", "input", "Fitted power; all zero for none", "pu", axes=(axes.array, CURVE_AXIS)),
            axes.per_array("pv_curve_low", "input", "Voltage at which the curve's x is −1", "V"),
            axes.per_array("pv_curve_high", "input", "Voltage at which the curve's x is 1", "V"),
            axes.per_input("u", "output", "Setpoint", initial_from=("u_start",)),
            axes.per_array(
                "pv_voltage_set", "output", "DC voltage setpoint", "V", initial_from=("pv_voltage_start",)
            ),
            Port("method", "parameter", "Control method", start="robust", choices=tuple(cls.METHODS)),
            *CLOCK_PORTS,
            Port("seed", "parameter", "Seed of the excitation", start=0, low=0, high=2**31 - 1),
            axes.per_input(
                "u_start",
                "parameter",
                "Setpoint before the first sample",
                start=centre,
                low=-NO_LIMIT,
                high=NO_LIMIT,
            ),
            axes.per_input("u_min", "parameter", "Lowest setpoint", start=centre - rating, **tunable),
            axes.per_input("u_max", "parameter", "Highest setpoint", start=centre + rating, **tunable),
            axes.per_input(
                "max_step", "parameter", "Largest step", start=0.1 * rating, **tunable | {"low": 1e-12}
            ),
            Port(
                "rating",
                "parameter",
                "Apparent-power rating",
                "pu",
                axes.layout.rating,
                (axes.der,),
                1e-12,
                NO_LIMIT,
            ),
            Port(
                "share",
                "parameter",
                "robust: the DER's part of the balance; all 0 for by rating",
                axes=(axes.der,),
                low=0,
                high=NO_LIMIT,
                tunable=True,
            ),
            axes.per_output("y_min", "parameter", "Lower limit; −1e9 for none", start=-NO_LIMIT, **tunable),
            axes.per_output("y_max", "parameter", "Upper limit; 1e9 for none", start=NO_LIMIT, **tunable),
            Port(
                "weight",
                "parameter",
                "Weight of the error; 0 for no target",
                "1",
                1.0,
                (axes.output,),
                0,
                1e6,
                (),
                True,
            ),
            axes.per_array(
                "pv_voltage_start", "parameter", "DC voltage before the first sample", "V", low=0, high=1e6
            ),
            *voltage_limit_ports(axes.array),
            *setting_ports(ControllerSettings),
            *_site_ports(axes, config),
        ]

    def construct(self) -> None:
        values, ports = self.variables, self.ports
        require(f"solver {values['solver']}", values["solver"])
        layout = replace(Axes(self.config).layout, rating=values["rating"])
        self.clock = self.new_clock()
        start = values["u_start"], values["pv_voltage_start"], values["period"], values["seed"]
        self.controller = self.METHODS[values["method"]](
            layout, self._limits(), self.settings(ControllerSettings), *start, voltage_limits(values)
        )
        names = "power", "voltage", "capacity", "capacity_rate", "curve", "curve_low", "curve_high"
        pv = PVReadings(*(ports[f"pv_{name}"] for name in names))
        self._readings = Readings(
            outputs=ports["y"],
            targets=ports["y_ref"],
            sensitivity=ports["S"],
            sensitivity_std=ports["S_std"],
            output_noise=ports["y_noise"],
            output_std=ports["y_std"],
            dispatch=ports["u_dispatch"],
            available=ports["available"] != 0,
            enabled=True,
            pv=pv,
            reached=ports["u_reached"],
            leash=ports["u_leash"],
            soc=ports.get("soc"),
        )

    def begin(self) -> None:
        # A start outside u_min and u_max is led back in steps. No step leads back from beyond a rating.
        apparent = np.hypot(*(self.ports["u_start"] * self.controller.layout.is_power).reshape(2, -1))
        if (beyond := apparent > self.ports["rating"] * (1 + 1e-9)).any():
            der = beyond.argmax()
            pair = f"u_start[{der + 1}] and u_start[{der + 1 + len(self.ports['rating'])}]"
            raise Refusal(f"parameters {pair} together exceed rating[{der + 1}]")
        self.follow_if_unconnected("u_dispatch", "u_start")
        self._publish()

    def retune(self) -> None:
        self.controller.tune(self._limits(), self.settings(ControllerSettings))

    def sample(self, index: int) -> int:
        readings = self._readings
        readings.available, readings.enabled = self.ports["available"] != 0, bool(self.ports["enable"])
        readings.powers = np.array([self.ports["p"], self.ports["q"]])
        if "breaker_closed" in self.ports:
            self.controller.connected = bool(self.ports["breaker_closed"])
        readings.lag = statistics.median(self.ports["lag"].tolist())
        status = self.controller.update(readings)
        self._publish()
        self._tell(status)
        return status

    def _tell(self, status: int) -> None:
        """Put into `message` what keeps control from its work, the gravest first, and when that is over."""
        trouble, layout, ports = self.controller.trouble(), self.config["layout"], self.ports

        stores = self.controller.charge.trouble() if self.controller.charge else np.zeros((2, 0), int)
        doubted, beyond = (", ".join(layout["ders"][der] for der in ders) for ders in stores)

        def named(flag: int, names: list[str]) -> str:
            return ", ".join(compress(names, trouble[flag]))

        if not ports["enable"]:
            # A host may pause control at will, so only an FMU that has never acted says so.
            if self.controller.samples == 1:
                self.say("input enable is false, so the setpoints are held")
        elif not ports["available"].any():
            self.say("input available is false for every DER, so the setpoints go to zero")
        elif trouble[BAD_INPUT].any():
            targets = [f"y_ref[{number}] ({name})" for number, name in enumerate(layout["outputs"], 1)]
            self.say(f"a target is absurd, and is ignored: {named(BAD_INPUT, targets)}")
        elif status & BACKED_OFF:
            self.say(f"{MEANINGS[BACKED_OFF]}: {trouble[BACKED_OFF]}")
        elif status & NO_RESPONSE:
            self.say(MEANINGS[NO_RESPONSE])
        elif doubted:
            self.say(f"the soc reading is missing or implausible, and is bridged by the power: {doubted}")
        elif beyond:
            self.say(f"the state of charge is beyond its limit: {beyond}")
        elif status & NOT_FOLLOWING:
            self.say(f"{MEANINGS[NOT_FOLLOWING]}: {named(NOT_FOLLOWING, layout['ders'])}")
        elif status & TARGET_UNREACHABLE:
            given_up = named(TARGET_UNREACHABLE, layout["outputs"])
            self.say(f"a target is out of reach, or not worth the effort: {given_up}")
        elif self.variables["status"] & (BACKED_OFF | NO_RESPONSE | NOT_FOLLOWING):
            self.say("full control has resumed")

    def _publish(self) -> None:
        self.ports["u"][:] = self.controller.setpoints
        self.ports["pv_voltage_set"][:] = self.controller.tracker.voltage_set

    def _limits(self) -> Limits:
        for low, high in ("u_min", "u_max"), ("y_min", "y_max"):
            if (crossed := self.ports[low] > self.ports[high]).any():
                index = crossed.argmax()
                raise Refusal(f"parameter {low}[{index + 1}] is above {high}[{index + 1}]")
        names = "u_min", "u_max", "max_step", "y_min", "y_max", "weight"
        values = self.variables
        return replace(
            Limits(*(values[name] for name in names)),
            share=values["share"] if values["share"].any() else None,
            cost=np.array([values["cost"], values["cost_rise"]]) if "cost" in self.ports else None,
            stores=self._stores(),
        )

    def _stores(self) -> Stores | None:
        if not (ders := self.config["layout"].get("storage")):
            return None
        for der in ders:
            if self.ports["soc_min"][der] >= self.ports["soc_max"][der]:
                raise Refusal(f"parameter soc_min[{der + 1}] is not below soc_max[{der + 1}]")
        names = "energy", "efficiency", "soc_start", "soc_min", "soc_max", "soc_target"
        energy, efficiency, *levels = (self.ports[name][ders] for name in names)
        return Stores(Storage(energy, efficiency), *levels)
