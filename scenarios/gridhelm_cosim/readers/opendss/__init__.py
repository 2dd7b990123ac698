"""OpenDSS scripts, run so that they only define a circuit, and what that circuit holds."""

from .feeder import Feeder, Source, read_feeder

__all__ = ["Feeder", "Source", "read_feeder"]
