"""Find a case by name."""

import importlib
from pathlib import Path

from gridhelm_cosim.cases.case import Case
from gridhelm_cosim.errors import InputError

BUILT_IN = (
    "case4gs",
    "case6ww",
    "case9",
    "case14",
    "case24_ieee_rts",
    "case30",
    "case39",
    "case57",
    "case118",
    "case300",
)


def read_case(spec: str | Path) -> Case:
    """Read one of PYPOWER's cases by name, such as "case14" or "IEEE14"."""
    name = str(spec).lower().replace("ieee", "case", str(spec).lower().startswith("ieee"))
    if name not in BUILT_IN:
        raise InputError(f"{spec}: not a built-in case ({', '.join(BUILT_IN)})")
    data = getattr(importlib.import_module(f"pypower.{name}"), name)()
    return Case(
        name, float(data["baseMVA"]), *(data[table].astype(float) for table in ("bus", "gen", "branch"))
    )
