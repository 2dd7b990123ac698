"""Networks: read a user's case, whatever its format, and solve its power flow."""

from .case import Case
from .flow import power_flow
from .read import read_case

__all__ = ["Case", "power_flow", "read_case"]
