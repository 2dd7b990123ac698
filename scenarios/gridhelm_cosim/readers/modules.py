"""PV modules by name, from the California Energy Commission's table as pvlib ships it."""

import difflib
import re
from functools import cache
from typing import Any, NamedTuple

# The nominal operating cell temperature (NOCT) holds at this irradiance and air temperature (IEC 61215).
NOCT_W_M2, NOCT_AIR_C = 800.0, 20.0


class ListedModule(NamedTuple):
    constants: dict[str, float]  # by the names of `gridhelm.pv.array.Module`
    heating: float  # K above the air at 1000 W/m²


def _key(name: str) -> str:
    """pvlib writes the table's spaces and signs as underscores, and users may give either spelling."""
    return re.sub(r"[\W_]", "_", name.strip().casefold())


def _letters(name: str) -> str:
    return _key(name).replace("_", "")


@cache
def _table() -> Any:
    from pvlib.pvsystem import retrieve_sam

    return retrieve_sam("CECMod")


@cache
def find_module(name: str) -> ListedModule:
    """Raises ValueError, with the nearest names, unless `name` stands for one module."""
    names, letters = _table().columns.tolist(), _letters(name)
    holding = [listed for listed in names if letters and letters in _letters(listed)]
    found = (
        [listed for listed in holding if listed == name]
        or [listed for listed in holding if _key(listed) == _key(name)]
        or [listed for listed in holding if _letters(listed) == letters]
    )
    if len(found) != 1:
        near = holding[:3] or difflib.get_close_matches(name[:100], names, 3)
        hint = f"; did you mean {' or '.join(near)}?" if near else ""
        raise ValueError(f"{name!r:.100} is not the name of a module in pvlib's CEC table{hint}")
    row = _table()[found[0]]
    constants = {
        "photocurrent": row.I_L_ref,
        "saturation_current": row.I_o_ref,
        "series_resistance": row.R_s,
        "shunt_resistance": row.R_sh_ref,
        "thermal_voltage": row.a_ref,
        # All that sets the CEC model apart from De Soto's.
        "current_coefficient": row.alpha_sc * (1 - row.Adjust / 100),
    }
    heating = (row.T_NOCT - NOCT_AIR_C) * 1000 / NOCT_W_M2
    return ListedModule({key: float(value) for key, value in constants.items()}, float(heating))
