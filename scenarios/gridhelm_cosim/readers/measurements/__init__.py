"""Irradiance and loads from users' measurement files."""

from .irradiance import read_irradiance
from .loads import read_loads
from .source import FileSource, IrradianceSource, LoadSource, Profile

__all__ = ["FileSource", "IrradianceSource", "LoadSource", "Profile", "read_irradiance", "read_loads"]
