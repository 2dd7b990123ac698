"""Networks: read a user's case, whatever its format, and solve its power flow."""

from gridhelm_cosim.cases.case import Case
from gridhelm_cosim.cases.flow import power_flow
from gridhelm_cosim.cases.read import read_case

__all__ = ["Case", "power_flow", "read_case"]
