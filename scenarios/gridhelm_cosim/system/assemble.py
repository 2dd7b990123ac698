"""From a study to its whole system."""

from pathlib import Path

from ..readers.networks import read_case
from ..studies import Study
from ..studies.checks import droop_warnings
from .arrays import array_part, starting_voltages
from .control import FMU_METHODS, control_parts, ticks_per_period
from .grid import grid_part, network_of
from .parts import System
from .testbed import testbed_part
from .user_plant import plug_in
from .wiring import wire


def assemble(study: Study) -> System:
    """Reads the study's files. Raises InputError if they, or its buses, are wrong."""
    if not (study.grid.case or study.plant):
        raise study.error("grid.case", "a run needs a network, or an FMU of your own in plant.fmu")
    case = read_case(study.grid.case) if study.grid.case else None
    network = network_of(case) if case else None
    system = System(study, ticks_per_period(study), [], wire(study))
    if case:
        system.sources["network"] = (
            f"{Path(case.name).name}, {len(case.bus)} buses, {case.base_mva:g} MVA base"
        )
        system.warnings += case.notes
    if study.plant:
        system.sources["plant"] = Path(study.plant.fmu).name
        system.warnings += droop_warnings(study)
        plant = plug_in(system, study.plant, len(case.bus) if case else 0, len(case.branch) if case else 0)
    elif case and network:
        plant = grid_part(study, case, network)
    testbed = testbed_part(system, case, network)

    *learners, controller = control_parts(study)
    voltages = controller.start["pv_voltage_start"] = starting_voltages(study, testbed)
    arrays = [
        array_part(study, der, voltage, study.method in FMU_METHODS)
        for der, voltage in zip(study.arrays, voltages, strict=True)
    ]
    if study.method not in FMU_METHODS:
        learners, controller.component = [], "Baseline"
        controller.start |= {"method": study.method, **dict(study.pi)}
    system.parts = [testbed, *arrays, plant, *learners, controller]
    return system
