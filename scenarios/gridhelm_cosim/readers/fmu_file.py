"""Opening an FMU file that may be anyone's: FMI 2 or FMI 3, for co-simulation."""

import itertools
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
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
# The causality of a parameter of FMI 3 that may set the sizes of arrays.
STRUCTURAL = "structuralParameter"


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
    sizes: Mapping[str, int] = field(default_factory=dict, kw_only=True)  # structural parameters that are set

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

    @property
    def internal_step(self) -> float | None:
        """The fixed step that an FMU of FMI 3 takes within ours."""
        return _step_or_none(self.description.coSimulation.fixedInternalStepSize)

    def internal_steps_in(self, span: float) -> int:
        """How many of its fixed steps make up this time; 0 if no whole number does."""
        count = span / (self.internal_step or math.inf)
        return round(count) if count < math.inf and math.isclose(count, round(count)) else 0

    def resized(self, values: Mapping[str, Any]) -> "FmuFile":
        """With the array sizes that the structural parameters among these values give."""
        dimensions = (item for variable in self.description.modelVariables for item in variable.dimensions)
        sizing = {item.variable.name for item in dimensions if item.start is None}
        sizes = {name: value for name, value in values.items() if name in sizing}
        if not sizes:
            return self
        for name, size in sizes.items():
            if type(size) is not int or not 0 <= size <= MAX_VARIABLES:
                cause = (
                    f"{name} is the size of an array, so it takes 0 to {MAX_VARIABLES:,}, not {size!r:.60}"
                )
                raise InputError(f"{self.path}: {cause}")
        _check_size(self.path, self.description, sizes)
        return FmuFile(self.path, self.description, sizes=sizes)

    @cached_property
    def groups(self) -> dict[str, list[Scalar]]:
        """The scalars of each variable's name, and of each array and row. Entries count from 1."""
        variables = self.description.modelVariables
        scalars = [scalar for variable in variables for scalar in _scalars(variable, self.sizes)]
        groups = group_names([scalar.name for scalar in scalars])
        return {name: [scalars[position] for position in at] for name, at in groups.items()}

    def _suggested(self, name: str) -> float | None:
        return _step_or_none(getattr(self.description.defaultExperiment, name, None))


def _step_or_none(given: Any) -> float | None:
    value = float(given or 0)
    return value if 0 < value < math.inf else None


def _shape(variable: Any, sizes: Mapping[str, int]) -> list[int]:
    return [
        size if dimension.start is not None else sizes.get(dimension.variable.name, size)
        for dimension, size in zip(variable.dimensions, variable.shape or (), strict=True)
    ]


def _check_size(path: Path, description: Any, sizes: Mapping[str, int]) -> None:
    if sum(math.prod(_shape(variable, sizes)) for variable in description.modelVariables) > MAX_VARIABLES:
        raise InputError(f"{path}: it has more than {MAX_VARIABLES:,} variables")


def _scalars(variable: Any, sizes: Mapping[str, int]) -> Iterator[Scalar]:
    if variable.type in _UNUSABLE:
        return
    if not variable.dimensions:
        yield Scalar(variable.name, variable.type, variable.causality, variable.valueReference)
        return
    shape = _shape(variable, sizes)
    for offset, index in enumerate(itertools.product(*(range(1, size + 1) for size in shape))):
        name = f"{variable.name}[{','.join(map(str, index))}]"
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
    _check_size(path, description, {})
    return description
