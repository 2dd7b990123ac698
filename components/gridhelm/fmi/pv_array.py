"""The PVArray FMU."""

import math

from ..pv.array import Array, Module, Shade
from ..status import BAD_INPUT, OK
from .ports import Port, setting_ports
from .pv_limits import voltage_limit_ports, voltage_limits
from .slave import Config, Slave

INPUT_PORTS = [
    Port("pv_voltage_set", "input", "DC voltage setpoint", "V", 1000.0),
    Port("pv_voltage_trim", "input", "Added to the DC voltage setpoint", "V"),
    Port("pv_voltage_probe", "input", "Added to the DC voltage setpoint, and scored in pv_probe_energy", "V"),
    Port("pv_power_set", "input", "Power setpoint, used only if drive is power", "pu"),
    Port("irradiance", "input", "Irradiance on the modules", "W/m2", 1000.0),
    Port("temperature", "input", "Cell temperature", "degC", 25.0),
    Port("available", "input", "While false, the array is at open circuit", start=True),
    Port("shaded_share", "input", "Share of each string's modules that are in shade"),
    Port("shaded_light", "input", "Share of the irradiance that reaches them", start=1.0),
]


class PVArray(Slave):
    """A single-diode PV array with bypass diodes, whose DC voltage follows its setpoint with a lag."""

    STATE = ("unprobed_voltage",)

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        return [
            *INPUT_PORTS,
            Port("pv_voltage", "output", "DC voltage", "V", initial_from=("*",)),
            Port("pv_power", "output", "Power", "pu", initial_from=("*",)),
            Port(
                "pv_available",
                "output",
                "Highest power within the DC limits, for scoring",
                "pu",
                initial_from=("*",),
            ),
            Port("pv_probe_energy", "output", "Energy gained by probing so far, for scoring", "pu.s"),
            Port("rating", "parameter", "Power at 1000 W/m² and 25 °C", "pu", 1.0, low=1e-12, high=1e9),
            Port(
                "drive",
                "parameter",
                "Follow the voltage setpoint, or track the power setpoint ideally",
                start="voltage",
                choices=("voltage", "power"),
            ),
            Port("dc_lag", "parameter", "Time constant of the DC voltage", "s", 0.0, low=0, high=1e3),
            *voltage_limit_ports(),
            *setting_ports(Module),
        ]

    def construct(self) -> None:
        values = self.variables
        self.array = Array(self.settings(Module), values["rating"], *voltage_limits(values))
        self._by_power, self._lag = values["drive"] == "power", values["dc_lag"]
        self.unprobed_voltage = values["pv_voltage"]  # where the link would be, had it never been probed

    def begin(self) -> None:
        self._follow(0.0, 0.0)

    def advance(self, time: float, step: float) -> int:
        return self._follow(step, math.exp(-step / self._lag) if self._lag else 0.0)

    def _follow(self, step: float, remaining: float) -> int:
        """Move the DC voltage to its setpoint, but for the share `remaining` of the way."""
        ports, array = self.ports, self.array
        inputs = self.variables.numbers[: len(INPUT_PORTS)].tolist()
        voltage, trim, probe, power_set, irradiance, temperature, available, *shade = inputs
        sound = irradiance < 1e4 and -100 < temperature < 200 and 0 <= min(shade) <= max(shade) <= 1
        if not (math.isfinite(sum(inputs)) and sound):
            return BAD_INPUT
        array.expose(irradiance, temperature, Shade(*shade))
        voltage = array.voltage_for(power_set) if self._by_power else voltage + trim

        def operate(setpoint: float, before: float) -> tuple[float, float]:
            setpoint = array.limits.clip(setpoint)
            return array.operate(setpoint + remaining * (before - setpoint) if available else math.inf)

        before = float(ports["pv_voltage"])
        ports["pv_voltage"][()], power = probed = operate(voltage + probe, before)
        ports["pv_power"][()], ports["pv_available"][()] = power, array.available
        differs = probe or (remaining and before != self.unprobed_voltage)
        self.unprobed_voltage, unprobed_power = operate(voltage, self.unprobed_voltage) if differs else probed
        ports["pv_probe_energy"][()] += (power - unprobed_power) * step
        return OK
