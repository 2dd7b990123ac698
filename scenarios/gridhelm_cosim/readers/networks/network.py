"""Reduce a case as read to one connected network in service, with a note for each change."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PQ, PV, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, VG

from ...support.errors import InputError
from .case import Case
from .islands import choose_island
from .tables import check_bus_count, check_cells, rows_of, with_standard_columns
from .wording import buses, listing

# Across the least impedance, the case's largest injection drops this many pu: too little to matter,
# while the admittance still leaves the solvers eight digits.
_NEGLIGIBLE_DROP = 1e-7


def prepare(source: str, case: Case, feeder: int | None) -> Case:
    """Check `case` and make it what Case promises. `source` names the file in messages."""
    check_bus_count(source, len(case.bus))
    check_cells(source, case)
    case = _in_service(with_standard_columns(case))
    if len(case.gen) == 0:
        raise InputError(f"{source}: no generator is in service, so nothing feeds the network")
    kept, note = choose_island(source, case, feeder)
    if not kept.all():
        case = _noted(_only(case, kept), note)
    if len(case.branch) == 0:
        raise InputError(f"{source}: no branch is in service; a network needs at least two connected buses")
    return _without_short_circuits(_with_slack(source, case))


def _noted(case: Case, note: str) -> Case:
    return replace(case, notes=(*case.notes, note))


def _only(case: Case, kept: NDArray[np.bool_]) -> Case:
    """The kept buses, with the generators and branches in service on them."""
    gen, branch, numbers = case.gen, case.branch, case.bus[kept, BUS_I]
    running = (gen[:, GEN_STATUS] > 0) & np.isin(gen[:, GEN_BUS], numbers)
    closed = (branch[:, BR_STATUS] > 0) & np.isin(branch[:, [F_BUS, T_BUS]], numbers).all(axis=1)
    return replace(case, bus=case.bus[kept], gen=gen[running], branch=branch[closed])


def _in_service(case: Case) -> Case:
    isolated = case.bus[:, BUS_TYPE] == NONE
    kept = _only(case, ~isolated)
    parts = [f"{buses(case.bus[isolated, BUS_I])} (type 4)"] if isolated.any() else []
    for name, before, after in (("generators", case.gen, kept.gen), ("branches", case.branch, kept.branch)):
        if len(after) < len(before):
            parts.append(f"{len(before) - len(after)} of {len(before)} {name}")
    return _noted(kept, f"Left out as out of service: {'; '.join(parts)}.") if parts else kept


def _with_slack(source: str, case: Case) -> Case:
    """Make the bus types agree with the generators in service, by MATPOWER's rules."""
    bus, gen = case.bus.copy(), case.gen.copy()
    case = replace(case, bus=bus, gen=gen)
    rows = rows_of(bus, gen[:, GEN_BUS])
    bus[~np.isin(bus[:, BUS_I], gen[:, GEN_BUS]), BUS_TYPE] = PQ
    slacks = bus[bus[:, BUS_TYPE] == REF, BUS_I]
    if len(slacks) > 1:
        case = _noted(case, f"The power flow has several slacks: {buses(slacks)}.")
    elif len(slacks) == 0:
        candidates = np.flatnonzero(bus[:, BUS_TYPE] == PV)
        if len(candidates) == 0:
            largest = gen[gen[:, PMAX].argmax(), GEN_BUS]
            raise InputError(
                f"{source}: no generator in service is on a slack or PV bus; give type 3 to one, "
                f"such as bus {largest:.15g}"
            )
        bus[candidates[0], BUS_TYPE] = REF
        number = bus[candidates[0], BUS_I]
        case = _noted(case, f"No slack bus has a generator in service, so bus {number:.15g} is the slack.")

    setpoints = np.zeros(len(bus))
    setpoints[rows] = gen[:, VG]
    overruled = (bus[rows, BUS_TYPE] != PQ) & (gen[:, VG] != setpoints[rows])
    if overruled.any():
        gen[overruled, VG] = setpoints[rows[overruled]]
        where = buses(np.unique(gen[overruled, GEN_BUS]))
        case = _noted(case, f"Generators on {where} differ in their voltage setpoint; the last one's holds.")
    return case


def _without_short_circuits(case: Case) -> Case:
    largest_mw = max(np.abs(case.bus[:, PD]).max(), np.abs(case.gen[:, PG]).max(), case.base_mva)
    least = _NEGLIGIBLE_DROP * case.base_mva / largest_mw
    short = np.hypot(case.branch[:, BR_R], case.branch[:, BR_X]) < least
    if not short.any():
        return case
    branch = case.branch.copy()
    branch[short, BR_X] = least
    names = listing(f"{start:.15g}-{end:.15g}" for start, end in branch[short][:, [F_BUS, T_BUS]])
    note = f"Branches with next to no impedance were given a reactance of {least:.2g} pu: {names}."
    return _noted(replace(case, branch=branch), note)
