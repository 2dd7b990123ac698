"""OpenDSS scripts, run in a process of their own so that they only define a circuit, and what that holds."""

from .elements import Connection, NoSolution, Source
from .feeder import Feeder, read_feeder

__all__ = ["Connection", "Feeder", "NoSolution", "Source", "read_feeder"]
