"""Steps unpacked FMUs as host.c does, under FMPy, and prints the same setpoints."""

import sys

import fmpy

for folder in sys.argv[1:]:
    description = fmpy.read_model_description(folder)
    setpoints = [item.valueReference for item in description.modelVariables if item.name.startswith("u[")]
    fmu = fmpy.instantiate_fmu(folder, description)
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    for number in range(20):
        fmu.setReal([0], [fmu.getReal([0])[0] + (number % 3 - 1.25) / 128])
        fmu.doStep(number * 0.2, 0.2)
        print(*fmu.getReal(setpoints))
