"""Studies, FMU export and co-simulation. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .batch.comparing import compare
    from .batch.sweeping import sweep
    from .drafting import init
    from .drivers.adapter import FmuSimulator
    from .export.build import build
    from .simulation.running import Result, run
    from .studies import Study, load_study
    from .support.errors import InputError, RunError
    from .system.site import Site

__all__ = [
    "FmuSimulator",
    "InputError",
    "Result",
    "RunError",
    "Site",
    "Study",
    "build",
    "compare",
    "init",
    "load_study",
    "run",
    "sweep",
]

# Imported on first use, so that `gridhelm --help` loads nothing heavy.
_HOMES = {
    "FmuSimulator": "drivers.adapter",
    "InputError": "support.errors",
    "Result": "simulation.running",
    "RunError": "support.errors",
    "Site": "system.site",
    "Study": "studies",
    "build": "export.build",
    "compare": "batch.comparing",
    "init": "drafting",
    "load_study": "studies",
    "run": "simulation.running",
    "sweep": "batch.sweeping",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
