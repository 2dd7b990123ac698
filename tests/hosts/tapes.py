"""Inputs recorded in a closed loop, so that a single FMU can be played what it meets in real use."""

import io
from pathlib import Path
from typing import NamedTuple

from gridhelm_cosim import load_study
from gridhelm_cosim.export.archive import zip_bytes
from gridhelm_cosim.export.fmu import fmu_files
from gridhelm_cosim.system import assemble
from hosts import rig

# Measure, learn, decide, act.
ORDER = ["Testbed", "PVFitter", "Estimator", "Controller", "PVArray", "Grid"]


class Recording(NamedTuple):
    folder: Path  # the unpacked FMU, whose start values are those of the recorded instance
    tape: list  # (time, step, inputs)

    def split(self, time):
        return [[step for step in self.tape if (step[0] >= time) == later] for later in (False, True)]


def record(method, folder, duration=40):
    """A recording for each component of `field`."""
    study = load_study("field", {"method": method, "duration": duration})
    system, folders = assemble(study), {}
    for part in system.parts:
        if part.component not in folders:
            archive = io.BytesIO(zip_bytes(fmu_files(part.component, part.config, part.start)))
            folders[part.component] = rig.unpack(archive, folder / part.component)
    parts = sorted(system.parts, key=lambda part: ORDER.index(part.component))
    fmus, tapes = {}, {part.name: [] for part in parts}
    for part in parts:
        scalars = {name: value for name, value in part.start.items() if not isinstance(value, list)}
        fmus[part.name] = rig.Fmu(folders[part.component]).started(**scalars)
    for tick in range(duration * system.ticks):
        for part in parts:
            if part.every_tick or tick % system.ticks == 0:
                links = [link for link in system.links if link.sink == part.name]
                inputs = {link.input: fmus[link.source].get(link.output) for link in links}
                step = (tick / system.ticks, 1 / system.ticks if part.every_tick else 1.0, inputs)
                tapes[part.name].append(step)
                fmus[part.name].play([step])
    return {part.component: Recording(folders[part.component], tapes[part.name]) for part in reversed(parts)}
