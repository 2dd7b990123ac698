"""A Modelica microgrid, held by SecondaryControl.fmu. The load rises at 30 s, and a cloud comes at 60 s.

pip install ziglang rumoca==0.9.13
python examples/modelica/run.py

Rumoca turns Village.mo into C, and Zig compiles that. The FMUs are left in ./village, for other tools.
"""

import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
import rumoca

import gridhelm_cosim

HERE, OUT = Path(__file__).parent, Path("village")
PERIOD, DURATION = 1.0, 90
# Rumoca's FMUs integrate by forward Euler, so the plant needs short steps.
PLANT_STEPS = 200
MEASUREMENTS = {"omega": "frequency", "V": "voltage_village", "Psolar": "pv_3_power", "sun": "pv_3_available"}
SETPOINTS = {
    "p_set_1": "P1",
    "p_set_2": "P2",
    "p_set_3": "P3",
    "q_set_1": "Q1",
    "q_set_2": "Q2",
    "q_set_3": "Q3",
}


def export_plant(folder):
    """With OpenModelica or Dymola, export an FMI 2.0 co-simulation FMU instead."""
    rumoca.Session().load(str(HERE / "Village.mo"), model="Village").codegen("fmi2").save_all(str(folder))
    library = folder / "binaries" / fmpy.platform / f"Village{fmpy.sharedLibraryExtension}"
    library.parent.mkdir(parents=True)
    compiler = [sys.executable, "-m", "ziglang", "cc", "-shared", "-fPIC", "-O1", "-w"]
    subprocess.run([*compiler, folder / "sources" / "Village.c", "-o", library], check=True)
    return Path(shutil.make_archive(str(OUT / "Village"), "zip", folder)).replace(OUT / "Village.fmu")


class Fmu:
    def __init__(self, path, folder):
        description = fmpy.read_model_description(path, validate=False)
        self.references = {item.name: item.valueReference for item in description.modelVariables}
        self.instance = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, "CoSimulation")
        self.instance.setupExperiment()
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def __getitem__(self, name):
        return self.instance.getReal([self.references[name]])[0]

    def __setitem__(self, name, value):
        self.instance.setReal([self.references[name]], [value])


def simulate(plant, control=None):
    """The frequency and the voltage at the end of each period."""
    rows = []
    for time in (PERIOD * number for number in range(round(DURATION / PERIOD))):
        plant["demand"], plant["sun"] = 200 if time < 30 else 280, 100 if time < 60 else 15
        if control:
            for output, measurement in MEASUREMENTS.items():
                control[measurement] = plant[output]
            control.instance.doStep(time, PERIOD)
            for setpoint, name in SETPOINTS.items():
                plant[name] = control[setpoint]
        for step in range(PLANT_STEPS):
            plant.instance.doStep(time + PERIOD * step / PLANT_STEPS, PERIOD / PLANT_STEPS)
        rows.append((plant["omega"] / math.tau, plant["V"]))
    return rows


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
    gridhelm_cosim.build(HERE / "village.toml", OUT)
    village = export_plant(Path(scratch, "source"))
    alone = simulate(Fmu(village, Path(scratch, "alone")))
    held = simulate(
        Fmu(village, Path(scratch, "held")), Fmu(OUT / "SecondaryControl.fmu", Path(scratch, "control"))
    )

print("time_s  droop_only_hz  droop_only_v  controlled_hz  controlled_v")
for number in range(4, len(held), 5):
    print(
        "{:6.0f}  {:13.3f}  {:12.1f}  {:13.3f}  {:12.1f}".format(
            PERIOD * (number + 1), *alone[number], *held[number]
        )
    )
