"""OpenDSS scripts, run in a process of their own so that they only define a circuit, and what that holds."""

from .elements import Connection, DssSource, NotConverged
from .feeder import Feeder, read_feeder

__all__ = ["Connection", "DssSource", "Feeder", "NotConverged", "read_feeder"]
