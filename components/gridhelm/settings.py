"""Tuning constants. Each is declared once; its FMU parameter, study key and reference entry follow."""

from dataclasses import field
from typing import Any


def setting(
    default: float | str,
    description: str,
    low: float | None = None,
    high: float | None = None,
    *,
    unit: str = "1",
    choices: tuple[Any, ...] = (),
    tunable: bool = True,
) -> Any:
    """A dataclass field. `tunable` is False where a change would resize or invalidate the state."""
    facts = {"description": description, "low": low, "high": high, "unit": unit, "choices": choices}
    return field(default=default, metadata=facts | {"tunable": tunable})
