"""Print the table of docs/performance.md on Volt/VAR: `robust` beside the local curve and dual ascent.

python benchmarks/volt_var.py [--seeds N] [INVERTERS ...]

MATPOWER's case33bw goes through six synthetic hours. Each inverter stands beside a PV plant that is not
controlled, gives only reactive power, and has limits on its own voltage.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from tables import print_table, spread

import gridhelm_cosim
from gridhelm.fmi.secondary_control import SecondaryControl
from gridhelm_cosim.drivers.local import LocalSlave
from gridhelm_cosim.export.secondary_control import secondary_control_part
from gridhelm_cosim.readers.networks import read_case
from gridhelm_cosim.system import control_parts
from gridhelm_cosim.system.grid import base_loads, network_of

PERIOD_S, SAMPLES, NOISE = 10, 2160, 5e-4
LOW, HIGH = 0.95, 1.05
# In pu of voltage at the feeder's end: the full load's fall, the full sun's rise, and the inverters' reach.
FALL, RISE, REACH = 0.07, 0.1, 0.1
# The local curve has this dead band, and gives all at the limits. It moves this share of the way.
DEAD_BAND, CURVE_RATE = 0.02, 0.2
DUAL_MARGIN = 0.005
# Takes the measured voltages and the reactive powers in force, and gives the next.
Law = Callable[[Any, Any], Any]


class Feeder:
    """Behind a stiff source of 1 pu at its first bus."""

    def __init__(self, inverters: int) -> None:
        case = read_case("case33bw")
        network, (p, q) = network_of(case), base_loads(case)
        self.base_mva = case.base_mva
        self.Z = np.linalg.inv(network.admittance(np.ones(len(network.from_bus), bool)).toarray()[1:, 1:])
        load = np.add(p, np.multiply(1j, q))[1:]
        self.load = load * FALL / (self.Z @ load.conj()).real.max()
        self.buses = np.linspace(len(load) - 1, 0, inverters, dtype=int)
        self.pv = RISE / self.Z.real[:, self.buses].sum(axis=1).max()
        self.X = self.Z.imag[np.ix_(self.buses, self.buses)]
        self.rating = REACH / self.X.sum(axis=1).max()

    def voltages(self, power: Any) -> Any:
        voltage = np.ones(len(power), complex)
        for _ in range(10):
            voltage = 1 + self.Z @ (power / voltage).conj()
        return np.abs(voltage[self.buses])


def none(feeder: Feeder, seed: int) -> Law:
    return lambda voltage, q: q


def local_curve(feeder: Feeder, seed: int) -> Law:
    knees, heights = [LOW, 1 - DEAD_BAND, 1 + DEAD_BAND, HIGH], feeder.rating * np.array([1, 0, 0, -1])
    return lambda voltage, q: q + CURVE_RATE * (np.interp(voltage, knees, heights) - q)


def dual_ascent(feeder: Feeder, seed: int) -> Law:
    """Minimises ‖q‖² within the limits, given the true reactances."""
    upper, lower = np.zeros((2, len(feeder.buses)))
    step = np.linalg.norm(feeder.X, 2) ** -2

    def law(voltage: Any, q: Any) -> Any:
        upper[:] = np.maximum(upper + step * (voltage - HIGH + DUAL_MARGIN), 0)
        lower[:] = np.maximum(lower + step * (LOW + DUAL_MARGIN - voltage), 0)
        return feeder.X @ (lower - upper)

    return law


def robust(feeder: Feeder, seed: int) -> Law:
    buses = (feeder.buses + 2).tolist()
    inverter = {"kind": "following", "rating": feeder.rating, "p_min": 0, "p_max": 0}
    keys = {"seed": seed, "period": PERIOD_S, "loads": {"step_interval": PERIOD_S}, "utility": {"bus": 1}}
    keys |= {"der": [inverter | {"bus": bus} for bus in buses]}
    study = gridhelm_cosim.load_study(
        keys | {"voltage": [{"bus": bus, "min": LOW, "max": HIGH} for bus in buses]}
    )
    part = secondary_control_part(study, control_parts(study))
    fmu, samples = LocalSlave(SecondaryControl, part.config, part.start), iter(range(SAMPLES))

    def law(voltage: Any, q: Any) -> Any:
        fmu.arrays["y"][1:-1] = voltage
        fmu.step(PERIOD_S * next(samples), PERIOD_S)
        return fmu.arrays["u"][len(q) :].copy()

    return law


def day(inverters: int, make: Any, seed: int) -> list[float]:
    feeder, random, time = Feeder(inverters), np.random.default_rng(seed), np.linspace(0, 1, SAMPLES)
    # A cloud takes 60 % of the sun for a few minutes, and its edge passes in about a minute.
    clouds = lfilter([0.15], [1, -0.85], np.repeat(random.random(SAMPLES // 20) < 0.25, 20))
    sun, demand = np.sin(np.pi * time) * (1 - 0.6 * clouds), 1 - 0.7 * np.sin(np.pi * time)
    wander = lfilter([0.02], [1, -0.98], random.standard_normal((SAMPLES, len(feeder.load))), axis=0)
    law, q, excess, used = make(feeder, seed), np.zeros(inverters), [], []
    for sample in range(SAMPLES):
        power = -feeder.load * demand[sample] * (1 + wander[sample])
        power[feeder.buses] += feeder.pv * sun[sample] + 1j * q
        voltage = feeder.voltages(power)
        excess.append(max(voltage.max() - HIGH, LOW - voltage.min()))
        used.append(q * feeder.base_mva)
        q = np.clip(
            law(voltage + NOISE * random.standard_normal(inverters), q), -feeder.rating, feeder.rating
        )
    travel = np.abs(np.diff(used, axis=0)).sum(axis=1).mean()
    return [100 * np.mean(np.array(excess) > 2 * NOISE), np.abs(used).sum(axis=1).mean(), travel]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inverters", nargs="*", type=int, default=[8, 32])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        rows = (
            [str(count), make.__name__.replace("_", " "), *map(spread, zip(*days, strict=True))]
            for count in arguments.inverters
            for make in (none, local_curve, dual_ascent, robust)
            for days in [pool.map(partial(day, count, make), range(arguments.seeds))]
        )
        print_table(["inverters", "control", "beyond a limit, %", "Mvar", "travel, Mvar"], rows)
