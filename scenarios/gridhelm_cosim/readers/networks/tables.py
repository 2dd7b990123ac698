"""Check the cells of the bus, gen and branch tables."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pypower import idx_brch, idx_bus, idx_gen
from pypower.idx_brch import BR_STATUS, F_BUS, RATE_A, RATE_C, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, NONE, PQ, PV, REF, VA, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, MBASE, PMAX, PMIN, QMAX, QMIN, VG

from ...support.errors import InputError
from ...support.limits import MAX_BUSES
from .case import Case

Table = NDArray[np.float64]

_MAX_BUS_NUMBER = 2**31 - 1


def check_bus_count(source: str, count: int) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{source}: the case has {count:,} buses, and the limit is {MAX_BUSES:,}")


def as_table(source: str, name: str, value: object, columns: int) -> Table:
    """A copy of `value` as a table of floats with at least `columns` columns."""
    table = np.atleast_2d(np.asarray(value))
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise InputError(f"{source}: {name} must hold real numbers")
    if table.size == 0:
        return np.empty((0, columns))
    if table.shape[1] < columns:
        raise InputError(f"{source}: {name} has {table.shape[1]} columns, but needs at least {columns}")
    return table.astype(float)


def rows_of(bus: Table, numbers: Table) -> NDArray[np.intp]:
    """Where the given bus numbers, all of which exist, stand in the bus table."""
    order = np.argsort(bus[:, BUS_I])
    return order[np.searchsorted(bus[order, BUS_I], numbers)]


def check_cells(source: str, case: Case) -> None:
    """Refuse the first cell that no power flow could use. Rows out of service may hold anything."""
    bus, gen, branch = case.bus, case.gen, case.branch
    modules = {"bus": idx_bus, "gen": idx_gen, "branch": idx_brch}

    def refuse(name: str, column: str, wrong: NDArray[np.bool_], cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            value = getattr(case, name)[row, getattr(modules[name], column)]
            raise InputError(f"{source}: {name} row {row + 1}: {column} = {value:.15g} {cause}")

    if not 0 < case.base_mva < np.inf:
        raise InputError(f"{source}: baseMVA = {case.base_mva:g} is not a positive number")
    if len(bus) == 0:
        raise InputError(f"{source}: the bus table is empty")
    numbers = bus[:, BUS_I]
    is_number = (numbers >= 0) & (numbers <= _MAX_BUS_NUMBER) & (numbers == np.floor(numbers))
    refuse("bus", "BUS_I", ~is_number, f"is not a whole number from 0 to {_MAX_BUS_NUMBER:,}")
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    refuse("bus", "BUS_I", repeated, "is also the number of an earlier bus")
    refuse("bus", "BUS_TYPE", ~np.isin(bus[:, BUS_TYPE], (PQ, PV, REF, NONE)), "is not 1, 2, 3 or 4")
    refuse("gen", "GEN_STATUS", np.isnan(gen[:, GEN_STATUS]), "is not a number")
    refuse("branch", "BR_STATUS", ~np.isin(branch[:, BR_STATUS], (0, 1)), "is not 0 or 1")

    running, closed = gen[:, GEN_STATUS] > 0, branch[:, BR_STATUS] > 0
    for name, in_service, columns in (
        ("bus", bus[:, BUS_TYPE] != NONE, ("PD", "QD", "GS", "BS")),
        ("gen", running, ("PG", "QG", "VG")),
        ("branch", closed, ("BR_R", "BR_X", "BR_B", "TAP", "SHIFT")),
    ):
        for column in columns:
            values = getattr(case, name)[:, getattr(modules[name], column)]
            refuse(name, column, in_service & ~np.isfinite(values), "is not a finite number")
    unknown = "is not in the bus table"
    refuse("gen", "GEN_BUS", running & ~np.isin(gen[:, GEN_BUS], numbers), unknown)
    refuse("branch", "F_BUS", closed & ~np.isin(branch[:, F_BUS], numbers), unknown)
    refuse("branch", "T_BUS", closed & ~np.isin(branch[:, T_BUS], numbers), unknown)
    refuse("branch", "T_BUS", closed & (branch[:, F_BUS] == branch[:, T_BUS]), "is also its F_BUS")
    refuse("branch", "TAP", closed & (branch[:, TAP] < 0), "is negative")
    regulating = running & np.isin(gen[:, GEN_BUS], numbers[np.isin(bus[:, BUS_TYPE], (PV, REF))])
    refuse("gen", "VG", regulating & ((gen[:, VG] < 0.5) | (gen[:, VG] > 2)), "is not a voltage in pu")


def with_standard_columns(case: Case) -> Case:
    """The 13, 21 and 13 input columns of format version 2, with defaults for unstated limits."""
    bus = case.bus[:, :13].copy()
    gen = np.zeros((len(case.gen), 21))
    branch = np.zeros((len(case.branch), 13))
    branch[:, 11:] = -360, 360
    # Version 1 has results, not inputs, after columns 10 and 11.
    is_version_2 = case.gen.shape[1] >= 21 and case.branch.shape[1] >= 13
    gen_columns, branch_columns = (21, 13) if is_version_2 else (10, 11)
    gen[:, :gen_columns] = case.gen[:, :gen_columns]
    branch[:, :branch_columns] = case.branch[:, :branch_columns]

    bus[~(np.isfinite(bus[:, VM]) & (bus[:, VM] > 0)), VM] = 1
    bus[~np.isfinite(bus[:, VA]), VA] = 0
    for table, defaults in (
        (bus, {BASE_KV: 0, VMAX: 1.1, VMIN: 0.9}),
        (gen, {QMAX: np.inf, QMIN: -np.inf, PMAX: np.inf, PMIN: -np.inf, MBASE: case.base_mva}),
        (branch, dict.fromkeys(range(RATE_A, RATE_C + 1), 0)),
    ):
        for column, default in defaults.items():
            table[np.isnan(table[:, column]), column] = default
    return replace(case, bus=bus, gen=gen, branch=branch)
