"""A study as a system of FMUs: their configurations, their start values and their connections."""

from .assemble import System, assemble
from .choice import method_of
from .control import control_parts
from .method import Method
from .parts import Link, Part
from .plant import Plant

__all__ = ["Link", "Method", "Part", "Plant", "System", "assemble", "control_parts", "method_of"]
