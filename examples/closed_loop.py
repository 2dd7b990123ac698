"""A closed loop in plain FMPy: SecondaryControl.fmu holds IEEE 14 and its two PV arrays through a load step.

gridhelm build
python examples/closed_loop.py

Nothing of gridhelm is imported. Ports of the same name are wired together.
"""

import tempfile

import fmpy

STEP, DURATION, LOAD_STEP_AT = 0.2, 60, 30


class Fmu:
    """Gets and sets an array port, such as y, as a list."""

    def __init__(self, name, folder):
        path = f"fmus/{name}.fmu"
        self.description = fmpy.read_model_description(path)
        self.references = {}
        for variable in self.description.modelVariables:
            self.references.setdefault(variable.name.partition("[")[0], []).append(variable.valueReference)
        self.instance = fmpy.instantiate_fmu(fmpy.extract(path, f"{folder}/{id(self)}"), self.description)
        self.instance.setupExperiment()
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def __getitem__(self, port):
        return self.instance.getReal(self.references[port])

    def __setitem__(self, port, values):
        self.instance.setReal(self.references[port], values)


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    control, grid, *arrays = (
        Fmu(name, folder) for name in ("SecondaryControl", "Grid", "PVArray", "PVArray")
    )
    print("time_s  frequency_hz  voltage_4_pu")
    for number in range(round(DURATION / STEP)):
        time = number * STEP
        # Measure just before the instant...
        control["y"] = grid["y"]
        for port in "pv_voltage", "pv_power":
            control[port] = [array[port][0] for array in arrays]
        control.instance.doStep(time, STEP)

        # ...and act at it.
        for array, voltage in zip(arrays, control["pv_voltage_set"], strict=True):
            array["pv_voltage_set"] = [voltage]
            array.instance.doStep(time, STEP)
        grid["u"], grid["pv_power"] = control["u"], [array["pv_power"][0] for array in arrays]
        if number == round(LOAD_STEP_AT / STEP):
            grid["load_p"] = [1.1 * load for load in grid["load_p"]]
        grid.instance.doStep(time, STEP)
        if number % 5 == 4:
            print("{:6.0f}  {:12.4f}  {:12.4f}".format(time + STEP, *grid["y"][:2]))
