"""Inputs recorded in a closed loop, so that a single FMU can be played what it meets in real use."""

from pathlib import Path
from typing import NamedTuple

from gridhelm_cosim import build, load_study
from hosts import rig
from hosts.loop import Loop

ORDER = ["Testbed", "PVFitter", "Estimator", "Controller", "PVArray", "Grid", "SecondaryControl"]


class Recording(NamedTuple):
    folder: Path  # the unpacked FMU, whose start values are those of the recorded instance
    tape: list  # (time, step, inputs)

    def split(self, time):
        return [[step for step in self.tape if (step[0] >= time) == later] for later in (False, True)]


def secondary_control(study, folder):
    """The study's SecondaryControl.fmu, unpacked."""
    build(study, folder)
    return rig.unpack(folder / "SecondaryControl.fmu", folder / "SecondaryControl")


def measurements(loop):
    """All that the control FMUs now get from outside."""
    links = [link for link in loop.system.links if link.source == "Testbed" and link.sink == "Controller"]
    return {link.input: loop.fmus["Testbed"].get(link.output) for link in links}


def record(method, folder, duration=40):
    """A recording for each component of `field`."""
    study = load_study("field", {"method": method, "duration": duration})
    loop = Loop(study, folder)
    tapes, whole = {part.name: [] for part in loop.parts}, []
    for name, step in loop.in_order():
        tapes[name].append(step)
        if name == "Testbed":
            whole.append((*step[:2], measurements(loop)))
    recordings = {
        part.component: Recording(loop.folders[part.name], tapes[part.name]) for part in loop.parts[::-1]
    }
    return recordings | {"SecondaryControl": Recording(secondary_control(study, folder), whole)}
