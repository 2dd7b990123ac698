"""A study as a system of FMUs: their configurations, their start values and their connections."""

from .assemble import assemble
from .control import control_parts
from .parts import Link, Part, System

__all__ = ["Link", "Part", "System", "assemble", "control_parts"]
