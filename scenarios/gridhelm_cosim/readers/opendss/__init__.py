"""OpenDSS scripts, run so that they only define a circuit."""

from .script import load_script

__all__ = ["load_script"]
