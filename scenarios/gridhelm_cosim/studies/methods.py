"""The [methods] tables, in which a study makes methods of its own."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from ..support.code import code_files, is_class_reference, reference_to
from . import catalogue
from .tables import AnyCase, Table

# The methods whose estimator and fitter another may borrow.
Learner = Literal["robust", "paper", "none"]
LEARNERS = get_args(Learner)
# A method's name, a controller's class or its reference, or a controller's FMU.
MethodLike = str | type | Path


class MethodTable(Table):
    controller: str = Field(description="One of our methods, `file.py:Class`, `module:Class`, or an FMU")
    estimator: Annotated[Learner | None, AnyCase] = Field(
        default=None, description="Default: what the controller asks for"
    )
    fitter: Annotated[Learner | None, AnyCase] = Field(
        default=None, description="Default: what the controller asks for"
    )
    parameters: dict[str, Any] = Field(
        default={}, description="Keyword arguments of the class, or start values of the controller"
    )

    def files(self) -> list[Path]:
        """The files that decide a run, and that a sweep must read where they lie."""
        return code_files(self.controller) if is_class_reference(self.controller) else []


def is_fmu(controller: str) -> bool:
    return controller.lower().endswith(".fmu")


def name_method(method: Any) -> tuple[Any, dict[str, Any]]:
    """A method's name, and the [methods] table that it needs if it is a user's class or FMU."""
    if isinstance(method, type):
        controller = reference_to(method)
    elif isinstance(method, str | Path) and (is_fmu(str(method)) or is_class_reference(str(method).strip())):
        controller = str(method).strip()
    else:
        return method.strip().lower() if isinstance(method, str) else method, {}
    name = Path(controller).stem if is_fmu(controller) else re.split("[:.]", controller)[-1]
    name = re.sub(r"\W+", "_", name.lower())
    name = f"own_{name}" if name in catalogue.METHODS else name
    return name, {name: {"controller": controller}}
