"""All that runs inside an FMU. Imports are relative, because each FMU holds a renamed copy."""

__version__ = "0.1.0"
