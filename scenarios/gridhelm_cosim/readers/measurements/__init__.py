"""Irradiance and loads from users' measurement files."""

from .irradiance import read_irradiance
from .loads import read_loads
from .source import IrradianceSource, LoadSource, Profile, Source

__all__ = ["IrradianceSource", "LoadSource", "Profile", "Source", "read_irradiance", "read_loads"]
