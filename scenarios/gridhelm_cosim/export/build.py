"""What `gridhelm build` does."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ..studies import METHODS, Study, load_study
from ..studies.checks import droop_warnings
from ..studies.files import StudyLike
from ..studies.site import Der
from ..support.errors import InputError
from ..support.files import make_folder, write_atomically
from ..system import Part, System, assemble, control_parts, method_of
from ..system.arrays import array_of, array_part, fitter_part
from ..system.method import listed_method
from . import launcher
from .archive import zip_bytes
from .fmu import fmu_bytes, required_packages
from .overview import size_warnings
from .secondary_control import secondary_control_part
from .ssp import ssp_files
from .standalone import standalone_launch


def build(
    study: StudyLike = "field",
    out: str | os.PathLike[str] = "fmus",
    *,
    bind_python: bool = False,
    standalone: bool = False,
    ssp: bool = False,
    only: str | Sequence[str] = (),
    warn: Callable[[list[str]], None] | None = None,
) -> list[Path]:
    """Write a study's FMUs. A study without a network gives the control FMUs alone.

    Args:
        study: As for `load_study`.
        out: The folder for the files.
        bind_python: The FMUs run this Python in a process of their own, so that a host on this machine
            needs no preparation.
        standalone: The FMUs carry a copy of this Python, for machines with none.
        ssp: Also write the wired system, as System.ssp.
        only: The FMUs to write, such as "Controller". By default all, or with named ports SecondaryControl.
        warn: Called with the warnings about sizes and droops and, with `ssp`, about the study's files.

    Returns:
        The paths of the files.

    Raises:
        InputError: The input is bad, or a tool is missing. Nothing has been written.
    """
    if bind_python and standalone:
        raise InputError("choose one of --bind-python and --standalone: an FMU runs this Python, or its own")
    study = load_study(study)
    if not method_of(study).in_fmus:
        ours = ", ".join(name for name in METHODS if method_of(study, name).in_fmus)
        raise study.error(
            "method", f"{study.method} is not an FMU of ours; with --method, choose one of {ours}"
        )

    def pack(part: Part) -> bytes:
        content = part.component, part.config, part.start
        if standalone:
            return fmu_bytes(*content, standalone_launch(required_packages(*content)))
        return fmu_bytes(*content, launcher.bound() if bind_python or launcher.is_needed() else None)

    system = assemble(study) if ssp or (study.grid.case and not study.plant) else None
    parts = _chosen(
        _one_of_each(study, system), only or ("SecondaryControl" if study.fmu.ports == "named" else ())
    )
    if warn:
        # With no system, these FMUs are for a plant of the user's own.
        others = droop_warnings(study) if not system else system.warnings if ssp else []
        warn(size_warnings(study) + others)
    files = {f"{part.role}.fmu": pack(part) for part in parts}
    if system and ssp:
        files["System.ssp"] = zip_bytes(ssp_files(system, pack))
    folder = make_folder(out)
    for name, content in files.items():
        write_atomically(folder / name, content)
    return [folder / name for name in files]


def _chosen(parts: list[Part], only: str | Sequence[str]) -> list[Part]:
    by_name = {part.role.lower(): part for part in parts}
    names = only.split(",") if isinstance(only, str) else only
    chosen = []
    for name in names:
        if not (part := by_name.get(name.strip().lower().removesuffix(".fmu"))):
            known = ", ".join(part.role for part in parts)
            raise InputError(f"--only {name}: this study's FMUs are {known}")
        chosen.append(part)
    return chosen or parts


def _one_of_each(study: Study, system: System | None) -> list[Part]:
    """PVFitter and PVArray start with the values of the study's first array, or of an array of 1 pu."""
    members = *fitters, estimator, controller = control_parts(study)
    der = study.arrays[0] if study.arrays else Der(bus=0, kind="pv", rating=1.0)
    usual = listed_method(estimator.start["method"]).fitter
    assert usual
    parts = [
        controller,
        estimator,
        fitters[0] if fitters else fitter_part(study, der, usual),
    ]
    if system:
        parts += [part for part in system.parts if part.component == "Grid"]
    if study.grid.case:
        parts.append(array_part(study, der, array_of(study, der).voltage_for(der.p), by_voltage=True))
    return [*parts, secondary_control_part(study, members)]
