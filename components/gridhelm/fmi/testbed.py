"""The Testbed FMU, which the mosaik scenario and the SSP package share."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..clock import SampleClock
from ..status import OK
from ..testbed.links import Links, with_partners
from ..testbed.loads import Loads, LoadSettings
from ..testbed.sensors import Sensors
from ..testbed.table import TimeTable
from ..testbed.weather import CLOUD_TIME_S, Weather, WeatherSettings
from .axes import Axes
from .ports import Axis, Port, setting_ports
from .slave import Config, Slave

_SETPOINTS = ("u", "pv_voltage_set")


def _power_ports(axes: Axes) -> list[Port]:
    ports = [Port("power_noise", "parameter", "Standard deviation of p and q", "pu", low=0, high=1e3)]
    for name, kind in ("p", "Active"), ("q", "Reactive"):
        true, der = f"{name}_true", (axes.der,)
        ports.append(Port(true, "input", f"{kind} power that the DER gives", "pu", axes=der))
        ports.append(Port(name, "output", f"{true}, as measured, behind its link", "pu", axes=der))
    return ports


def _charge_ports(axes: Axes) -> list[Port]:
    return [
        axes.per_der("soc_true", "input", "State of charge"),
        axes.per_der("soc", "output", "soc_true, as measured, behind its link", initial_from=("soc_true",)),
        Port("soc_noise", "parameter", "Standard deviation of soc", low=0, high=1),
    ]


class Testbed(Slave):
    """Imposes a study's loads, weather, targets and events, and adds its sensors and links.

    On each tick it first reads the sensors and then, `delay` later, moves the disturbances. Loads change
    once in a control period. The irradiance of a tick is that of the tick's end, when it is measured.
    The links act once in a control period. A setpoint that is not delayed passes through in any step.
    """

    STATE = (
        "sensing",
        "acting",
        "weather",
        "loads",
        "sensors",
        "pv_sensors",
        "power_sensors",
        "soc_sensors",
        "load_scale",
        "silent",
        "told",
        "done",
        "measurement_links",
        "setpoint_links",
        "sending",
    )

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        axes, weather = Axes(config), ("seed", *(port.name for port in setting_ports(WeatherSettings)))
        bus = (Axis("b", [f"bus {number}" for number in config["buses"]]),)
        branch = (Axis("l", [f"branch {index + 1}" for index in range(config["branches"])]),)
        return [
            axes.per_output("y_true", "input", "Output of the grid", start=axes.nominal),
            axes.per_array("pv_voltage_true", "input", "DC voltage of the array", "V"),
            axes.per_array("pv_power_true", "input", "Power of the array"),
            *axes.breaker("breaker_closed_true", "input"),
            *(_power_ports(axes) if config.get("measured_powers") else []),
            *(_charge_ports(axes) if axes.layout.storage else []),
            axes.per_input("u_sent", "input", "setpoints_only: setpoint, as the controller sends it"),
            axes.per_array("pv_voltage_set_sent", "input", "DC voltage setpoint, likewise", "V"),
            axes.per_input("u_delivered", "output", "Setpoint, behind its link", initial_from=("u_sent",)),
            axes.per_array(
                "pv_voltage_set_delivered",
                "output",
                "DC voltage setpoint, likewise",
                "V",
                initial_from=("pv_voltage_set_sent",),
            ),
            axes.per_output("y", "output", "Measured output, behind its link", initial_from=("y_true",)),
            axes.per_array(
                "pv_voltage", "output", "Measured DC voltage", "V", initial_from=("pv_voltage_true",)
            ),
            axes.per_array("pv_power", "output", "Measured power", initial_from=("pv_power_true",)),
            axes.per_array(
                "pv_voltage_received",
                "output",
                "pv_voltage, behind its link",
                "V",
                initial_from=("pv_voltage_true",),
            ),
            axes.per_array(
                "pv_power_received", "output", "pv_power, behind its link", initial_from=("pv_power_true",)
            ),
            Port("y_age", "output", "Periods since y was measured, for scoring", axes=(axes.output,)),
            axes.per_array("pv_age", "output", "Likewise for pv_power_received", "1"),
            *axes.breaker("breaker_closed", "output"),
            *[
                Port(
                    "breaker_command",
                    "output",
                    "What the breaker's relay is to do",
                    start=int(axes.layout.connected),
                )
            ]
            * axes.layout.breaker,
            axes.per_output("y_ref", "output", "Target", initial_from=("target",)),
            Port("enable", "output", "False where control pauses for a load step", start=True),
            axes.availability("output"),
            Port(
                "connected",
                "output",
                "Whether the DER really is in service",
                start=True,
                axes=(axes.der,),
            ),
            Port("closed", "output", "False while the branch is open", start=True, axes=branch),
            Port("load_p", "output", "Active load", "pu", axes=bus, initial_from=("base_load_p",)),
            Port("load_q", "output", "Reactive load", "pu", axes=bus, initial_from=("base_load_q",)),
            axes.per_array("irradiance", "output", "Irradiance", "W/m2", initial_from=weather),
            axes.per_array("temperature", "output", "Cell temperature", "degC", initial_from=weather),
            axes.per_array("shaded_share", "output", "Share of each string's modules that are in shade", "1"),
            axes.per_array(
                "shaded_light", "output", "Share of the irradiance that reaches them", "1", start=1.0
            ),
            Port("setpoints_only", "parameter", "Whether this instance only carries setpoints", start=False),
            Port("period", "parameter", "The control period", "s", 1.0, low=1e-6, high=1e6),
            Port("ticks", "parameter", "Ticks in a control period", start=1, low=1, high=1000),
            Port(
                "delay",
                "parameter",
                "From reading the sensors to moving the disturbances",
                "s",
                low=0,
                high=1e6,
            ),
            Port("seed", "parameter", "Seed of all disturbances", start=0, low=0, high=2**31 - 1),
            Port("pause_control", "parameter", "Whether control pauses at each load step", start=False),
            axes.per_output("target", "parameter", "Target until an event changes it", start=axes.nominal),
            axes.per_output(
                "noise", "parameter", "Standard deviation of the sensor's noise", low=0, high=1e3
            ),
            Port("pv_noise", "parameter", "Relative standard deviation of the PV samples", low=0, high=1),
            Port("base_load_p", "parameter", "Active base load", "pu", axes=bus),
            Port("base_load_q", "parameter", "Reactive base load", "pu", axes=bus),
            *setting_ports(LoadSettings),
            *setting_ports(WeatherSettings),
        ]

    def construct(self) -> None:
        values, config, start = self.variables, self.config, self.start_time
        seed, arrays, buses = values["seed"], len(values["irradiance"]), len(config["buses"])
        irradiance, loads = (
            TimeTable(config[name]) if config[name] else None for name in ("irradiance", "loads")
        )
        self._ticks, self._tick = values["ticks"], values["period"] / values["ticks"]
        self._step_ticks = self._ticks * max(round(values["step_interval"] / values["period"]), 1)
        self.sensing = SampleClock(self._tick, 0.0, start)
        self.acting = SampleClock(self._tick, values["delay"], start)
        self.weather = Weather(
            self.settings(WeatherSettings),
            arrays,
            irradiance,
            seed,
            start,
            config.get("cloud_time", CLOUD_TIME_S),
        )
        self.loads = Loads(self.settings(LoadSettings), buses, loads, seed, config.get("load_curve", ()))
        self.sensors, self.pv_sensors = Sensors(len(values["y"]), seed, 4), Sensors(2 * arrays, seed, 5)
        self._powers = ("p", "q") if "p" in self.ports else ()
        self.power_sensors = Sensors(sum(len(self.ports[name]) for name in self._powers), seed, 8)
        self.soc_sensors = Sensors(len(self.ports["soc"]), seed, 9) if "soc" in self.ports else None
        self._with_frequency = self._powers + (("soc",) if self.soc_sensors else ())
        self.load_scale = np.ones(buses)
        self.silent = np.zeros(len(values["connected"]))  # 1 for a DER that has tripped without saying so
        self.told = self.done = 0
        self._construct_links()

    def _construct_links(self) -> None:
        """An array's DC voltage travels in the message of its power, and p, q and soc in the frequency's."""
        values, layout = self.variables, Axes(self.config).layout
        powers = layout.outputs + np.arange(len(layout.pv))
        with_frequency = np.zeros(layout.ders * len(self._with_frequency), int)
        self._changes = self.config.get("links", {"measurements": [], "setpoints": []})
        self.measurement_links, self.setpoint_links = (
            Links(
                np.zeros(signals + len(partners)),
                with_partners(self._changes[direction], signals, partners),
                values["seed"],
                direction == "setpoints",
                np.concatenate([np.arange(signals), partners]),
            )
            for direction, signals, partners in (
                ("measurements", layout.outputs + len(powers), np.concatenate([powers, with_frequency])),
                ("setpoints", layout.inputs, layout.pv),
            )
        )
        self.sending = SampleClock(values["period"], values["delay"], self.start_time)

    def begin(self) -> None:
        values = self.variables
        for name in "y", "pv_voltage", "pv_power", *(["soc"] if self.soc_sensors else []):
            values[name] = values[f"{name}_true"]
        for name in "pv_voltage", "pv_power":
            values[f"{name}_received"] = values[name]
        for name in _SETPOINTS:
            values[f"{name}_delivered"] = values[f"{name}_sent"]
        self.setpoint_links.rest_at(self._joined(_SETPOINTS, "_sent"))
        values["y_ref"] = values["target"]
        self._publish_loads(self.load_scale * self.loads.profile(self.start_time))
        self._publish_weather()

    def advance(self, time: float, step: float) -> int:
        if self.ports["setpoints_only"]:
            self._deliver(time, step)
            return OK
        for tick in self.sensing.due(time, step)[:1]:
            self._sense(tick)
        for tick in self.acting.due(time, step)[:100_000]:
            self._act(tick)
        return OK

    def _sense(self, tick: int) -> None:
        ports = self.ports
        self.told = self._apply(self.config["sensing_events"], self.told, tick)
        if tick % self._ticks == 0:
            ports["y"][:] = self.sensors.read(ports["y_true"], ports["noise"])
            if self._powers:
                powers = self.power_sensors.read(self._joined(self._powers, "_true"), ports["power_noise"])
                self._split(powers, self._powers)
            if self.soc_sensors:
                ports["soc"][:] = self.soc_sensors.read(ports["soc_true"], ports["soc_noise"])
            ports["available"][:] = np.maximum(ports["connected"], self.silent)
            if "breaker_closed" in ports:
                ports["breaker_closed"][()] = ports["breaker_closed_true"]
            ports["enable"][()] = not (ports["pause_control"] and self._loads_step(tick))
        truth = np.concatenate([ports["pv_voltage_true"], ports["pv_power_true"]])
        readings, arrays = self.pv_sensors.read(truth, ports["pv_noise"] * truth), len(truth) // 2
        ports["pv_voltage"][:], ports["pv_power"][:] = readings[:arrays], readings[arrays:]
        if tick % self._ticks == 0:
            self._transmit()

    def _transmit(self) -> None:
        links, measured = (
            self.measurement_links,
            self._joined(("y", "pv_power", "pv_voltage", *self._with_frequency)),
        )
        if self._changes["measurements"]:
            if links.period < 0:
                links.rest_at(measured)
            measured = links.carry(measured)
            self._split(links.age, ("y_age", "pv_age"))
        self._split(measured, ("y", "pv_power_received", "pv_voltage_received", *self._with_frequency))

    def _deliver(self, time: float, step: float) -> None:
        links, sent = self.setpoint_links, self._joined(_SETPOINTS, "_sent")
        for _ in self.sending.due(time, step)[:100_000]:
            links.carry(sent)
        if links.period >= 0:
            # Under a Jacobi master, the period's setpoints come in a step after it has begun.
            self._split(links.send(sent), [f"{name}_delivered" for name in _SETPOINTS])

    def _joined(self, names: Sequence[str], suffix: str = "") -> Floats:
        return np.concatenate([self.ports[name + suffix] for name in names])

    def _split(self, values: Floats, names: Sequence[str]) -> None:
        for name in names:
            port = self.ports[name]
            port[:], values = values[: len(port)], values[len(port) :]

    def _act(self, tick: int) -> None:
        self.done = self._apply(self.config["acting_events"], self.done, tick)
        if tick % self._ticks == 0:
            self._publish_loads(
                self.load_scale * self.loads.factors(tick * self._tick, self._loads_step(tick))
            )
        self.weather.move_to((tick + 1) * self._tick)
        self._publish_weather()

    def _loads_step(self, tick: int) -> bool:
        return tick > 0 and tick % self._step_ticks == 0 and self.loads.settings.step_size > 0

    def _apply(self, events: list[list], applied: int, tick: int) -> int:
        """Carry out the due events, each [time, array, indices, value]; returns how many have been."""
        while applied < len(events) and events[applied][0] <= (tick + 1e-6) * self._tick:
            _, name, indices, value = events[applied]
            arrays = {
                "load_scale": self.load_scale,
                "silent": self.silent,
                "fault": self.sensors.fault,
                "fault_value": self.sensors.fault_value,
                "pv_fault": self.pv_sensors.fault,
                "pv_fault_value": self.pv_sensors.fault_value,
            }
            if self.soc_sensors:
                arrays |= {
                    "soc_fault": self.soc_sensors.fault,
                    "soc_fault_value": self.soc_sensors.fault_value,
                }
            (arrays | self.ports)[name].reshape(-1)[indices] = value
            applied += 1
        return applied

    def _publish_loads(self, factors: Floats) -> None:
        ports = self.ports
        ports["load_p"][:], ports["load_q"][:] = (
            ports["base_load_p"] * factors,
            ports["base_load_q"] * factors,
        )

    def _publish_weather(self) -> None:
        self.ports["irradiance"][:] = self.weather.irradiance
        self.ports["temperature"][:] = self.weather.settings.air_temperature + self.weather.warming
