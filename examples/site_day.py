"""A day of the study `site` in plain FMPy: SecondaryControl.fmu, in kW and V, runs Grid.fmu.

gridhelm build site
python examples/site_day.py       # or with 24 as its argument: a day in an hour, on a battery as much smaller

Nothing of gridhelm is imported. This script is the sun, the loads and the energy manager.
"""

import sys
import tempfile

import fmpy
import numpy as np

HASTE = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
PERIOD, KW, VOLTS = 5.0, 100.0, 400.0
# From Grid's pu to the controller's units. The outputs are the frequency, four voltages, the import and the
# voltage at the breaker. The setpoints are four P, two Q, and the gensets' voltages, which stay in pu.
Y_UNITS, U_UNITS = np.array([1, *4 * [VOLTS], KW, VOLTS]), np.array([*6 * [KW], 1, 1])
Y_NOISE = [0.002, *4 * [0.4], 0.3, 0.4]
FREQUENCY, IMPORT, BATTERY, GAS = 0, 5, 1, 2


class Fmu:
    """Gets and sets a port, such as y, as an array."""

    def __init__(self, name, folder, **factors):
        path = f"fmus/{name}.fmu"
        description, self.references = fmpy.read_model_description(path), {}
        for variable in description.modelVariables:
            self.references.setdefault(variable.name.partition("[")[0], []).append(variable.valueReference)
        self.instance = fmpy.instantiate_fmu(fmpy.extract(path, f"{folder}/{name}"), description)
        for parameter, factor in factors.items():
            self[parameter] *= factor
        self.instance.setupExperiment()
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def __getitem__(self, port):
        return np.array(self.instance.getReal(self.references[port]))

    def __setitem__(self, port, values):
        self.instance.setReal(self.references[port], list(values))


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    control = Fmu("SecondaryControl", folder, energy=1 / HASTE)
    # The battery has aged, and the controller does not know.
    grid = Fmu("Grid", folder, energy=0.85 / HASTE, efficiency=0.97, pv_power=0)
    peak_p, peak_q, targets, costs = grid["load_p"], grid["load_q"], control["y_ref"], control["cost"]
    steps, random = round(86_400 / HASTE / PERIOD), np.random.default_rng(0)
    print("hour  closed  frequency_hz  lowest_v  highest_v  soc  sun_kw  solar  battery  gas  diesel  import")
    for number in range(steps):
        time, hour = number * PERIOD, 24 * number / steps
        load = np.interp(hour, [0, 4, 8, 13, 19, 24], [0.45, 0.4, 0.85, 0.7, 1.0, 0.45]) * random.normal(
            1, 0.01, len(peak_p)
        )
        sun = 285 * max(np.sin(np.pi * (hour - 6) / 13), 0) * (1 - 0.5 * max(np.sin(2 * hour), 0) ** 4)

        # The energy manager: an import schedule, a slip to reconnect by, and dearer gas from 22:00.
        targets[IMPORT], targets[FREQUENCY] = 0 if 8 <= hour < 20 else 40, 49.95 if hour >= 21 else 50
        costs[GAS] = 400 if hour >= 22 else costs[GAS]
        control["y_ref"], control["cost"] = targets, costs
        closed = grid.instance.getBoolean(grid.references["breaker_closed"])
        control.instance.setBoolean(control.references["breaker_closed"], closed)
        control["y"] = random.normal(grid["y"] * Y_UNITS, Y_NOISE)
        control["soc"] = grid["soc"].round(3)
        for port in "p", "q", "pv_power":
            control[port] = grid[port] * KW
        control.instance.doStep(time, PERIOD)

        grid["load_p"], grid["load_q"] = load * peak_p, load * peak_q
        grid["u"] = setpoints = control["u"] / U_UNITS
        grid["pv_power"] = [min(setpoints[0], sun / KW)]
        grid.instance.setInteger(grid.references["breaker_command"], [0 if 17 <= hour < 21 else 1])
        grid.instance.doStep(time, PERIOD)
        if (number + 1) % (steps // 48) == 0:
            y, volts = grid["y"], grid["voltage"] * VOLTS
            state = f"{y[FREQUENCY]:.3f} {volts.min():.1f} {volts.max():.1f} {grid['soc'][BATTERY]:.4f}"
            powers = " ".join(f"{power:6.1f}" for power in (sun, *grid["p"] * KW, y[IMPORT] * KW))
            print(f"{24 * (number + 1) / steps:4.1f} {closed[0]:d} {state} {powers}")
