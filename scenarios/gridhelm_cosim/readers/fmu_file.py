"""Opening an FMU file that may be anyone's: FMI 2 or FMI 3, for co-simulation."""

import itertools
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from gridhelm.fmi.ports import group_names

from ..support.errors import InputError
from .text import check_file

MAX_VARIABLES = 10_000_000
_HELD_AS = {"Real": float, "Float32": float, "Float64": float, "Boolean": bool, "String": str}
# Types of FMI 3 that no number or text can stand for.
_UNUSABLE = ("Binary", "Clock")


class Scalar(NamedTuple):
    """A variable, or one entry of an array variable of FMI 3."""

    name: str
    type: str  # as FMI names it
    causality: str
    reference: int
    offset: int = 0  # within the array
    size: int = 1  # of the array

    @property
    def holds(self) -> Any:
        """The type of its values in Python."""
        return _HELD_AS.get(self.type, int)


@dataclass
class FmuFile:
    path: Path
    description: Any  # FMPy's ModelDescription

    @property
    def version(self) -> int:
        return int(self.description.fmiVersion[0])

    @property
    def is_ours(self) -> bool:
        return (self.description.generationTool or "").startswith("gridhelm")

    @property
    def only_once(self) -> bool:
        return bool(self.description.coSimulation.canBeInstantiatedOnlyOncePerProcess)

    @property
    def default_step(self) -> float | None:
        return self._suggested("stepSize")

    @property
    def default_tolerance(self) -> float | None:
        return self._suggested("tolerance")

    @cached_property
    def groups(self) -> dict[str, list[Scalar]]:
        """The scalars of each variable's name, and of each array and row. Entries count from 1."""
        scalars = [scalar for variable in self.description.modelVariables for scalar in _scalars(variable)]
        groups = group_names([scalar.name for scalar in scalars])
        return {name: [scalars[position] for position in at] for name, at in groups.items()}

    def _suggested(self, name: str) -> float | None:
        value = float(getattr(self.description.defaultExperiment, name, None) or 0)
        return value if 0 < value < math.inf else None


def _scalars(variable: Any) -> Iterator[Scalar]:
    if variable.type in _UNUSABLE:
        return
    shape = variable.shape or ()
    for offset, index in enumerate(itertools.product(*(range(1, size + 1) for size in shape))):
        name = f"{variable.name}[{','.join(map(str, index))}]" if index else variable.name
        yield Scalar(
            name, variable.type, variable.causality, variable.valueReference, offset, math.prod(shape)
        )


@contextmanager
def reading_fmu(path: Path) -> Iterator[None]:
    """A damaged FMU fails in zipfile, the XML parser or FMPy, with errors of any type."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{path}: this is not a readable FMU: {' '.join(str(error).split())}") from None


def read_fmu(path: Path) -> FmuFile:
    """An FMU that can run on this machine."""
    import fmpy

    check_file(path)
    fmu = FmuFile(path, _description(path, path))
    with reading_fmu(path):
        platforms = fmpy.supported_platforms(str(path))
    if fmpy.platform not in platforms:
        raise InputError(
            f"{path}: it has no binary for {fmpy.platform}, only for {', '.join(platforms) or 'none'}"
        )
    return fmu


def extract_fmu(path: Path, folder: Path) -> Any:
    """Unpack an FMU, and return FMPy's ModelDescription."""
    with reading_fmu(path), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            file = archive.extract(member, folder)
            # zipfile drops these bits, and some FMUs start a program of their own.
            if executable := member.external_attr >> 16 & 0o111:
                os.chmod(file, os.stat(file).st_mode | executable)
    return _description(path, folder)


def _description(path: Path, source: Path) -> Any:
    import fmpy

    with reading_fmu(path):
        description = fmpy.read_model_description(str(source), validate=False)
    if not description.fmiVersion.startswith(("2.", "3.")) or description.coSimulation is None:
        raise InputError(f"{path}: this is not an FMI 2 or FMI 3 co-simulation FMU; export it as one")
    if sum(math.prod(variable.shape or ()) for variable in description.modelVariables) > MAX_VARIABLES:
        raise InputError(f"{path}: it has more than {MAX_VARIABLES:,} variables")
    return description
