"""Opening an FMU file that may be anyone's."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..support.errors import InputError


@contextmanager
def reading_fmu(path: Path) -> Iterator[None]:
    """A damaged FMU fails in zipfile, the XML parser or FMPy, with errors of any type."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{path}: this is not a readable FMU: {' '.join(str(error).split())}") from None


def extract_fmu(path: Path, folder: Path) -> Any:
    """Unpack an FMI 2.0 co-simulation FMU, and return FMPy's ModelDescription."""
    import fmpy

    with reading_fmu(path):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
        description = fmpy.read_model_description(str(folder), validate=False)
    if description.fmiVersion != "2.0" or description.coSimulation is None:
        raise InputError(f"{path}: this is not an FMI 2.0 co-simulation FMU")
    return description
