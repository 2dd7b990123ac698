"""The PVArray FMU."""

import math

from ..pv.array import Array, Module
from ..status import BAD_INPUT, OK
from .ports import Port, setting_ports
from .slave import Config, Slave

INPUT_PORTS = [
    Port("pv_voltage_set", "input", "DC voltage setpoint", "V", 1000.0),
    Port("pv_voltage_trim", "input", "Added to the DC voltage setpoint", "V"),
    Port("pv_voltage_probe", "input", "Added to the DC voltage setpoint, and scored in pv_probe_energy", "V"),
    Port("pv_power_set", "input", "Power setpoint, used only if drive is power", "pu"),
    Port("irradiance", "input", "Irradiance on the modules", "W/m2", 1000.0),
    Port("temperature", "input", "Cell temperature", "degC", 25.0),
    Port("available", "input", "While false, the array is at open circuit", start=True),
]


class PVArray(Slave):
    """A single-diode PV array whose DC voltage follows its setpoint within a step."""

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        return [
            *INPUT_PORTS,
            Port("pv_voltage", "output", "DC voltage", "V", initial_from=("*",)),
            Port("pv_power", "output", "Power", "pu", initial_from=("*",)),
            Port(
                "pv_available",
                "output",
                "Power at the maximum power point, for scoring",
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
            *setting_ports(Module),
        ]

    def construct(self) -> None:
        self.array = Array(self.settings(Module), self.variables["rating"])
        self._by_power = self.variables["drive"] == "power"

    def begin(self) -> None:
        self.advance(self.start_time, 0.0)

    def advance(self, time: float, step: float) -> int:
        ports, array = self.ports, self.array
        inputs = self.variables.numbers[: len(INPUT_PORTS)].tolist()
        voltage, trim, probe, power_set, irradiance, temperature, available = inputs
        if not (math.isfinite(sum(inputs)) and irradiance < 1e4 and -100 < temperature < 200):
            return BAD_INPUT
        array.expose(irradiance, temperature)
        voltage = array.voltage_for(power_set) if self._by_power else voltage + trim
        if not available:
            voltage = math.inf
        ports["pv_voltage"][()], power = array.operate(voltage + probe)
        ports["pv_power"][()], ports["pv_available"][()] = power, array.available
        if probe:
            ports["pv_probe_energy"][()] += (power - array.operate(voltage)[1]) * step
        return OK
