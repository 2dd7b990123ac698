"""From a study to its whole system."""

from dataclasses import dataclass, field, replace

from ..studies import Study
from .arrays import array_part, starting_voltages
from .choice import method_of
from .control import control_parts, ticks_per_period
from .method import Method
from .parts import Link, Part
from .plant import Plant, plant_of
from .testbed import setpoint_links_parts, testbed_part
from .wiring import drives_voltage, wire

# Runs without a DC side are long, so a true S that only serves for scoring is kept for so many periods.
SCORING_PERIODS = 20


@dataclass
class System:
    """The parts are in an order in which they can be initialised."""

    study: Study
    method: Method
    plant: Plant
    ticks: int  # exchanges in a control period
    parts: list[Part]
    links: list[Link]
    sources: dict[str, str] = field(default_factory=dict)  # where network, loads and irradiance came from
    warnings: list[str] = field(default_factory=list)


def assemble(study: Study) -> System:
    """Reads the study's files. Raises InputError if they, or its buses, are wrong."""
    method, plant = method_of(study), plant_of(study)
    if study.dc_link.drive == "power":
        if method.fitter and method.controller.substitute:
            raise study.error("dc_link.drive", f'{study.method} asks for a fitter, which needs "voltage"')
        method = replace(method, fitter=None)
        if plant.part.component == "Grid" and not method.needs_sensitivities:
            plant.part.start["sensitivity_period"] *= SCORING_PERIODS
    if method.needs_sensitivities and "S_true" not in plant.outputs:
        raise study.error("method", f"{study.method} needs the true sensitivities, which this plant lacks")
    ticks = ticks_per_period(study, method)
    testbed, sources, warnings = testbed_part(study, plant, ticks)
    voltages = starting_voltages(study, testbed)
    *learners, controller = control_parts(study, method, voltages)
    arrays = [
        array_part(study, der, voltage, drives_voltage(method, controller))
        for der, voltage in zip(study.arrays, voltages, strict=True)
    ]
    parts = [
        testbed,
        *setpoint_links_parts(study, testbed, voltages),
        *arrays,
        plant.part,
        *learners,
        controller,
    ]
    links = wire(study, method, plant, parts)
    return System(
        study, method, plant, ticks, parts, links, plant.sources | sources, plant.warnings + warnings
    )
