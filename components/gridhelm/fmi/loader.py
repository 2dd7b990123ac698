"""The class that PythonFMU's library finds in every FMU. It checks the requirements and makes the slave."""

import importlib
import json
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ClassVar

from pythonfmu import Fmi2Slave

from . import runtime

# Component: its module here, and the packages that its default settings need.
COMPONENTS = {
    "SecondaryControl": ("secondary_control", ("numpy", "daqp")),
    "NamedControl": ("named", ("numpy", "daqp")),
    "Controller": ("controller", ("numpy", "daqp")),
    "Estimator": ("estimator", ("numpy",)),
    "PVFitter": ("pv_fitter", ("numpy",)),
    "Grid": ("grid", ("numpy", "scipy")),
    "PVArray": ("pv_array", ("numpy",)),
    "Testbed": ("testbed", ("numpy",)),
    "Scaling": ("scaling", ("numpy",)),
}
CONFIG_FILE = "config.json"


class Refusal(Exception):
    """A call that the FMU will not carry out. The message is for the host's log."""

    def __repr__(self) -> str:
        """PythonFMU's library logs this, and our own hosts take the message out of it."""
        return f'Refusal("{self}")'


def explain(error: BaseException) -> str:
    return str(error) if isinstance(error, Refusal) else f"{type(error).__name__}: {error}"


_noted: ContextVar[set[str]] = ContextVar("noted")


@contextmanager
def noting_requirements() -> Iterator[set[str]]:
    """The packages that models require meanwhile. Those depend on their settings."""
    token = _noted.set(set())
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def require(user: str, *packages: str) -> None:
    _noted.get(set()).update(packages)
    for package in packages:
        try:
            importlib.import_module(package)
        except ImportError as error:
            lack = f"which {sys.executable or sys.prefix} lacks ({error})"
            if getattr(sys, "frozen", False):
                lack = "which this standalone FMU lacks; build it from a study that has this setting"
            raise Refusal(f"{user} needs the Python package {package}, {lack}") from None


def slave_class(component: str) -> Any:
    return getattr(importlib.import_module(f".{COMPONENTS[component][0]}", __package__), component)


def make_slave(**arguments: Any) -> Any:
    """The slave of the FMU whose folder is the argument `resources`."""
    try:
        config = json.loads(Path(arguments["resources"], CONFIG_FILE).read_bytes())
        require(config["component"], *COMPONENTS[config["component"]][1])
        _follow_folder(arguments["resources"])
        return slave_class(config["component"])(config, **arguments)
    except Exception as error:
        raise Refusal(runtime.as_log_text(str(error))) from None


def _follow_folder(resources: str) -> None:
    """If a first attempt failed, modules are still to be imported, and its folder may be gone."""
    root = __name__.partition(".")[0]
    for name in root, f"{root}.fmi":
        sys.modules[name].__path__ = [str(Path(resources, *name.split(".")))]


class Loader(Fmi2Slave):
    _alive: ClassVar[weakref.WeakSet[Any]] = weakref.WeakSet()

    def __new__(cls, **arguments: Any) -> Any:
        logger = arguments.get("logger")
        runtime.protect_exit(logger)
        runtime.forget_search_path(arguments["resources"])
        try:
            slave = make_slave(loader=cls, **arguments)
        except Refusal:
            runtime.force_error_logging(logger)
            raise
        cls._alive.add(slave)
        return slave

    @staticmethod
    def _fmu_state_to_bytes(state: bytes) -> bytes:
        return state

    @classmethod
    def _fmu_state_from_bytes(cls, state: bytes) -> bytes:
        slaves = list(cls._alive)
        try:
            slaves[0].check_state(state)
        except Exception as error:
            # The library does not say which instance is calling, so each is prepared for the failure.
            for slave in slaves:
                slave.prepare_for_exception()
            raise Refusal(runtime.as_log_text(str(error))) from None
        return state
