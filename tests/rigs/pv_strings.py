"""The robust fitter and the controller's tracker, in closed loop with strings that pvlib computes.

benchmarks/pv.py measures with this too.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pvlib
from scipy.signal import lfilter

from gridhelm.control.pv_tracking import PVReadings, PVTracker
from gridhelm.pv.fitter import Cadence, FitterSettings, Nameplate
from gridhelm.pv.limits import VoltageLimits
from gridhelm.pv.probing import ProbingFitter

TICKS = 5  # in a control period of 1 s
MODULES = 20
BYPASS_V = 1.5
LARGEST_STEP = 0.1  # of the setpoint in a period, over the rating


class Shade(NamedTuple):
    share: float  # of the modules
    light: float  # share of the irradiance that reaches them
    start: float = 0.0  # s
    end: float = math.inf
    ramp: float = 0.0  # s over which it comes and goes


@dataclass(frozen=True)
class Sky:
    module: str
    irradiance: tuple[float, ...]  # W/m², each second
    air: float = 30.0  # °C
    heating: float = 30.0  # K at 1000 W/m²
    warming_time: float = 300.0  # s
    shades: tuple[Shade, ...] = ()


@dataclass(frozen=True)
class Case:
    sky: Sky
    setpoint: float  # over the rating
    noise: float = 0.003
    lag: float = 0.0  # s
    plate_voltage: float = 1.0  # the nameplate's values over the true ones
    plate_power: float = 1.0
    seed: int = 0
    window: tuple[float, float] = (0.0, 2.0)  # the limits of the DC voltage, over the open-circuit voltage
    late: bool = False  # whether commands act one sample late


class Trace(NamedTuple):
    """One value for each control period, over the true rating."""

    error: Any  # pv_capacity less the highest maximum
    std: Any
    shift: Any  # of the mean power, by probing
    miss: Any  # the last power, less the smaller of setpoint and highest maximum
    scanned: Any
    noise: float  # of the voltage, as learned at the end


@cache
def listed() -> Any:
    return pvlib.pvsystem.retrieve_sam("CECMod")


@cache
def read_clouds(file: Path) -> tuple[float, ...]:
    """The first column of irradiance, after `time_s`, at each second."""
    time, irradiance = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    return tuple(np.interp(np.arange(time[0], time[-1] + 1), time, irradiance).tolist())


def _module_curves(row: Any, irradiance: Any, temperature: Any) -> tuple[Any, Any]:
    """Rising currents and their voltages, with one row for each tick."""
    names = "alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"
    constants = pvlib.pvsystem.calcparams_cec(irradiance[:, None], temperature[:, None], *row[[*names]])
    beyond = pvlib.singlediode.estimate_voc(constants[0], constants[1], constants[4])
    diode = beyond - (beyond + BYPASS_V) * np.linspace(0, 1, 300) ** 2
    return pvlib.singlediode.bishop88(diode, *constants)[:2]


@lru_cache(1)
def string_curves(sky: Sky) -> list[tuple[Any, Any]]:
    """For each tick, rising voltages in V and their currents, in ratings per V."""
    row, time = listed()[sky.module], np.arange((len(sky.irradiance) - 1) * TICKS + 1) / TICKS
    irradiance = np.interp(time, np.arange(len(sky.irradiance)), sky.irradiance)
    kept = math.exp(-1 / TICKS / sky.warming_time) if sky.warming_time else 0.0
    felt = irradiance[0] + lfilter([1 - kept], [1, -kept], irradiance - irradiance[0])
    temperature = sky.air + sky.heating * felt / 1000
    groups = [(1 - sum(shade.share for shade in sky.shades), _module_curves(row, irradiance, temperature))]
    for share, light, start, end, ramp in sky.shades:
        depth = np.clip((np.minimum(time - start, end - time) + 1e-6) / (ramp + 1e-6), 0, 1)
        groups.append((share, _module_curves(row, irradiance * (1 - depth * (1 - light)), temperature)))
    curves = []
    for tick in range(len(time)):
        current = np.unique(np.maximum(np.concatenate([table[0][tick] for _, table in groups]), 0))[::-1]
        voltage = sum(
            share * np.maximum(np.interp(current, currents[tick], voltages[tick]), -BYPASS_V)
            for share, (currents, voltages) in groups
        )
        curves.append((MODULES * voltage, current / (MODULES * row.V_mp_ref * row.I_mp_ref)))
    return curves


def follow(case: Case, settings: FitterSettings | None = None) -> Trace:
    """The setpoint heads for the case's, or for the capacity that the tracker sees if that is less."""
    row, curves = listed()[case.sky.module], string_curves(case.sky)
    volts = MODULES * row.V_oc_ref * case.plate_voltage
    limits = VoltageLimits(*(MODULES * row.V_oc_ref * end for end in case.window))
    plate = Nameplate(case.plate_power, volts, volts * row.V_mp_ref / row.V_oc_ref, limits)
    fitter = ProbingFitter(plate, Cadence(1 / TICKS, TICKS), settings or FitterSettings())
    noise = (1 + case.noise * np.random.default_rng(case.seed).normal(size=(len(curves), 2))).tolist()
    kept = math.exp(-1 / TICKS / case.lag) if case.lag else 0.0

    def operate(tick: int, command: float, before: float) -> tuple[float, float]:
        voltages, currents = curves[tick]
        command = limits.clip(command)
        voltage = min(command + kept * (before - command), float(voltages[-1]))
        return voltage, voltage * float(np.interp(voltage, voltages, currents))

    powers = np.multiply(*curves[0])
    setpoint = min(case.setpoint, float(powers.max()))
    voltage = unprobed = limits.clip(float(curves[0][0][powers >= setpoint][-1]))
    tracker = PVTracker(np.array([plate.rating]), np.array([voltage]), [limits], filtered=True)
    power, shift, scans, rows = operate(0, voltage, voltage)[1], 0.0, 0, []
    sent = [(voltage, 0.0)] * 2
    for tick in range(len(curves)):
        sample = voltage * noise[tick][0], power * noise[tick][1]
        fitter.update(tick, *sample, setpoint)
        if tick % TICKS == 0:
            inside = np.clip(curves[tick][0], *limits)
            highest = min(float((inside * np.interp(inside, *curves[tick])).max()), plate.rating)
            capacity, std = plate.rating * fitter.capacity, plate.rating * fitter.capacity_std
            rows.append((capacity - highest, std, shift, power - min(case.setpoint, highest), scans))
            told = capacity, plate.rating * fitter.capacity_rate, plate.rating * fitter.coefficients
            readings = (*sample[::-1], *told, volts * fitter.low, volts * fitter.high)
            pv = PVReadings(*(np.array([reading]) for reading in readings))
            wanted = min(case.setpoint, tracker.observe(pv, np.array([setpoint]), 1.0)[1].item())
            setpoint += min(max(wanted - setpoint, -LARGEST_STEP), LARGEST_STEP)
            tracker.track(np.array([setpoint]))
            voltage_set, shift, scans = tracker.voltage_set.item(), 0.0, fitter.scans
        if tick + 1 < len(curves):
            sent = [sent[1], (voltage_set + volts * fitter.trim, volts * fitter.probe)]
            command, probe = sent[not case.late]
            voltage, power = operate(tick + 1, command + probe, voltage)
            unprobed, unprobed_power = operate(tick + 1, command, unprobed)
            shift += (power - unprobed_power) / TICKS
    *columns, counts = np.array(rows).T
    return Trace(*(column[1:] for column in columns), np.diff(counts) > 0, fitter.learner.voltage**0.5)
