"""The PythonFMU slaves. This module and `loader` need only the standard library."""
