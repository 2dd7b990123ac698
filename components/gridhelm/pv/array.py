"""The simulated array: the single-diode equation with De Soto's laws for irradiance and temperature.

See De Soto et al., "Improvement and validation of a model for photovoltaic array performance", Solar
Energy 80 (2006).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..settings import setting
from .limits import UNLIMITED, VoltageLimits

BOLTZMANN_EV_K = 8.617333262e-5
REFERENCE_K = 298.15
BAND_GAP_EV = 1.121  # silicon, with its relative change per kelvin (De Soto et al., 2006)
BAND_GAP_SLOPE = -0.0002677
# Less light than this, in W/m², is night.
DARK = 1e-6
# Where a shaded string's curve is tabulated, from bypass to open circuit: densest at the knee and beyond.
_NODES = 1 - np.linspace(1, 0, 400) ** 2


@dataclass(frozen=True)
class Module:
    """One module at 1000 W/m² and 25 °C. Defaults: the Canadian Solar CS5P-220M of the CEC database."""

    photocurrent: float = setting(5.11426, "Light-generated current", 0.01, 100, unit="A", tunable=False)
    saturation_current: float = setting(8.102508e-10, "Diode current", 1e-16, 1e-5, unit="A", tunable=False)
    series_resistance: float = setting(1.066023, "Series resistance", 0, 100, unit="Ohm", tunable=False)
    shunt_resistance: float = setting(381.254425, "Shunt resistance", 1, 1e9, unit="Ohm", tunable=False)
    thermal_voltage: float = setting(2.635926, "n·Ns·kT/q of the diode", 0.01, 100, unit="V", tunable=False)
    current_coefficient: float = setting(
        0.004539, "Photocurrent per kelvin", -0.1, 0.1, unit="A/K", tunable=False
    )
    modules_in_series: int = setting(20, "Modules in each string", 1, 1000, tunable=False)
    bypass_voltage: float = setting(
        1.5, "Drop across a module's bypass diodes while they conduct", 0, 100, unit="V", tunable=False
    )


class Shade(NamedTuple):
    """In every string, this share of the modules gets only this share of the light."""

    share: float = 0.0
    light: float = 1.0


UNSHADED = Shade()


class ModuleCurve:
    """A module's curve in given weather. In terms of the diode's voltage, its current is explicit."""

    def __init__(self, module: Module, irradiance: float, temperature_c: float) -> None:
        kelvin = temperature_c + 273.15
        warming, suns = kelvin - REFERENCE_K, irradiance / 1000
        gap = BAND_GAP_EV * (1 + BAND_GAP_SLOPE * warming)
        excitation = math.exp((BAND_GAP_EV / REFERENCE_K - gap / kelvin) / BOLTZMANN_EV_K)
        self.light = suns * max(module.photocurrent + module.current_coefficient * warming, 0.0)
        self.saturation = module.saturation_current * (kelvin / REFERENCE_K) ** 3 * excitation
        self.thermal = module.thermal_voltage * kelvin / REFERENCE_K
        self.leak = suns / module.shunt_resistance
        self.series = module.series_resistance
        self.open_circuit = self._find_open_circuit()
        self.peak_voltage, self.peak_power = self._find_peak()

    def power_at(self, voltage: float) -> float:
        """The power at a terminal voltage; none beyond open circuit, as the inverter does not feed back."""
        if voltage >= self.open_circuit:
            return 0.0
        diode = min(voltage + self.series * self.light, self.open_circuit)
        for _ in range(100):
            current, conductance = self._current(diode)
            step = (diode - self.series * current - voltage) / (1 + self.series * conductance)
            diode -= step
            if step < 1e-7:
                break
        return max(voltage * (current + conductance * step), 0.0)

    def peak_within(self, low: float, high: float) -> tuple[float, float]:
        """The voltage and the power of the maximum between two voltages."""
        voltage = min(max(self.peak_voltage, low), high)
        return voltage, self.peak_power if voltage == self.peak_voltage else self.power_at(voltage)

    def table(self, lowest: float) -> tuple[Floats, Floats]:
        """Rising currents and their voltages, from open circuit down to the voltage `lowest` or below."""
        diode = (lowest + (self.open_circuit - lowest) * _NODES)[::-1]
        current = self.light - self.saturation * np.expm1(diode / self.thermal) - self.leak * diode
        return current, diode - self.series * current

    def voltage_for(self, power: float) -> float:
        """The voltage above the maximum power point that gives `power`, or that point's if none does."""
        if power >= self.peak_power:
            return self.peak_voltage
        diode = self.open_circuit
        for _ in range(100):
            current, conductance = self._current(diode)
            voltage = diode - self.series * current
            if power - voltage * current < 1e-12 * self.peak_power:
                break
            diode += (power - voltage * current) / (current + (self.series * current - voltage) * conductance)
        return voltage

    def _current(self, diode: float) -> tuple[float, float]:
        """The terminal current, and how fast it falls with the diode's voltage."""
        grown = self.saturation * math.exp(diode / self.thermal)
        return self.light + self.saturation - grown - self.leak * diode, grown / self.thermal + self.leak

    def _find_open_circuit(self) -> float:
        diode = self.thermal * math.log1p(self.light / self.saturation)
        for _ in range(100):
            current, conductance = self._current(diode)
            diode += current / conductance
            if -current < 1e-7 * conductance:
                break
        return diode

    def _find_peak(self) -> tuple[float, float]:
        diode = self.open_circuit - self.thermal * math.log1p(self.open_circuit / self.thermal) / 2
        for _ in range(100):
            current, conductance = self._current(diode)
            lever = 2 * self.series * current - diode
            bend = (conductance - self.leak) / self.thermal * lever - 2 * conductance * (
                1 + self.series * conductance
            )
            step = (current + lever * conductance) / bend
            if abs(step) < 1e-7:
                break
            diode -= step
        voltage = diode - self.series * current
        return voltage, voltage * current


class ShadedCurve:
    """The mean module of a string whose shaded modules are bypassed once they cannot carry its current."""

    def __init__(self, bright: ModuleCurve, shaded: ModuleCurve, share: float, bypass_voltage: float) -> None:
        tables = bright.table(-bypass_voltage), shaded.table(-bypass_voltage)
        current = np.unique(np.maximum(np.concatenate([tables[0][0], tables[1][0]]), 0.0))[::-1]
        in_sun, in_shade = (
            np.maximum(np.interp(current, *table, right=-bypass_voltage), -bypass_voltage) for table in tables
        )
        self._voltage, self._current = (1 - share) * in_sun + share * in_shade, current
        self._power = self._voltage * current
        self.open_circuit = max(float(self._voltage[-1]), 0.0)

    def power_at(self, voltage: float) -> float:
        return voltage * float(np.interp(voltage, self._voltage, self._current))

    def peak_within(self, low: float, high: float) -> tuple[float, float]:
        """The voltage and the power of the highest maximum between two voltages."""
        inside = np.clip(self._voltage, low, high)
        power = inside * np.interp(inside, self._voltage, self._current)
        return float(inside[power.argmax()]), float(power.max())

    def voltage_for(self, power: float) -> float:
        """The highest voltage that gives `power`, or the highest maximum's if none does."""
        last = np.flatnonzero(self._power >= min(power, self._power.max()))[-1]
        return float(np.interp(-power, -self._power[last : last + 2], self._voltage[last : last + 2]))


class Array:
    """Strings of modules, as many as give `rating` pu at 1000 W/m² and 25 °C."""

    def __init__(self, module: Module, rating: float, limits: VoltageLimits = UNLIMITED) -> None:
        self.module = module
        self.limits = limits
        reference = ModuleCurve(module, 1000, 25)
        if not (0.55 < reference.peak_voltage / reference.open_circuit < 1 and reference.peak_power > 0):
            raise ValueError("no working module has these constants")
        self.pu_per_watt = rating / reference.peak_power
        self.rated_open_circuit = reference.open_circuit * module.modules_in_series
        self.rated_peak_voltage = reference.peak_voltage * module.modules_in_series
        self._weather = (1000.0, 25.0, UNSHADED)
        self._take(reference)

    def expose(self, irradiance: float, temperature_c: float, shade: Shade = UNSHADED) -> None:
        """Set the irradiance in W/m², the temperature of all cells, and the shade."""
        if (irradiance, temperature_c, shade) == self._weather:
            return
        self._weather = (irradiance, temperature_c, shade)

        def curve(light: float) -> ModuleCurve:
            return ModuleCurve(self.module, light if light > DARK else 0.0, temperature_c)

        if shade.share > 0 and shade.light < 1 and irradiance > DARK:
            groups = curve(irradiance), curve(irradiance * shade.light)
            self._take(ShadedCurve(*groups, shade.share, self.module.bypass_voltage))
        else:
            self._take(curve(irradiance))

    def _take(self, curve: ModuleCurve | ShadedCurve) -> None:
        series = self.module.modules_in_series
        voltage, power = curve.peak_within(*(limit / series for limit in self.limits))
        self._curve, self._peak_voltage, self._peak_power = curve, voltage * series, power

    @property
    def available(self) -> float:
        """The highest power within the limits of the DC voltage."""
        return self._peak_power * self.pu_per_watt

    def operate(self, voltage: float) -> tuple[float, float]:
        """The DC voltage in V and the power in pu, when the inverter tries to hold this voltage."""
        series = self.module.modules_in_series
        each = min(max(voltage / series, 0.0), self._curve.open_circuit)
        return each * series, self._curve.power_at(each) * self.pu_per_watt

    def voltage_for(self, power: float) -> float:
        """What an ideal power tracker would set."""
        watts = max(power, 0.0) / self.pu_per_watt
        if watts >= self._peak_power:
            return self._peak_voltage
        return self.limits.clip(self._curve.voltage_for(watts) * self.module.modules_in_series)
