"""OpenDSS scripts, run so that they only define a circuit, and what that circuit holds."""

from .feeder import Feeder, NoSolution, Source, read_feeder

__all__ = ["Feeder", "NoSolution", "Source", "read_feeder"]
