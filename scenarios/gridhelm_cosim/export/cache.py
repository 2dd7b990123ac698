"""Built FMUs, kept by content so that a run builds only what has changed."""

from pathlib import Path
from typing import Any

from ..support.fingerprint import code_fingerprint
from . import launcher
from .store import stored


def cached_fmu(component: str, config: dict[str, Any]) -> Path:
    """The FMU has the ports' own start values. Seeds and tuning are set when it runs, so they share it."""
    launch = launcher.bound() if launcher.is_needed() else None

    def pack() -> bytes:
        from .fmu import fmu_bytes

        return fmu_bytes(component, config, launch=launch)

    return stored(f"{component}.fmu", [code_fingerprint(), config, launch and launch.fingerprint], pack)
