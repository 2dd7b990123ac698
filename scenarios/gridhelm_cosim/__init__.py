"""Studies, FMU export and co-simulation. The names in `__all__` are the public interface."""

import importlib
from typing import Any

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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
