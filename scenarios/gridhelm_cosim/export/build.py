"""What `gridhelm build` does."""

import os
from pathlib import Path

from ..files import make_folder, write_atomically
from ..studies import Study, load_study
from ..studies.files import StudyLike
from ..studies.schema import Der
from ..system import Part, assemble, control_parts
from ..system.assemble import array_part
from ..system.control import FMU_METHODS, array_of, fitter_part
from .archive import zip_bytes
from .fmu import fmu_files


def build(study: StudyLike = "field", out: str | os.PathLike[str] = "fmus") -> list[Path]:
    """Write the study's FMUs into the folder `out`, and return their paths.

    A study without a network gives the three control FMUs alone.
    """
    study = load_study(study)
    if study.method not in FMU_METHODS:
        study = load_study(study, {"method": "robust"})
    parts = _one_of_each(study)
    folder, paths = make_folder(out), []
    for part in parts:
        paths.append(folder / f"{part.component}.fmu")
        write_atomically(paths[-1], zip_bytes(fmu_files(part.component, part.config, part.start)))
    return paths


def _one_of_each(study: Study) -> list[Part]:
    """PVFitter and PVArray start with the values of the study's first array, or of an array of 1 pu."""
    *_, estimator, controller = control_parts(study)
    der = study.arrays[0] if study.arrays else Der(bus=0, kind="pv", rating=1.0)
    parts = [controller, estimator, fitter_part(study, der, estimator.start["method"])]
    if study.grid.case:
        parts += [part for part in assemble(study).parts if part.component == "Grid"]
        parts.append(array_part(study, der, array_of(study, der).voltage_for(der.p)))
    return parts
