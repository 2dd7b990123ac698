"""Reduce a case as read to one connected network in service, with a note for each change."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PQ, PV, QD, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, VG

from ...support.errors import InputError
from .case import Case
from .tables import Table, check_bus_count, check_cells, rows_of, with_standard_columns
from .wording import buses, listing

# Across the least impedance, the case's largest injection drops this many pu: too little to matter,
# while the admittance still leaves the solvers eight digits.
_NEGLIGIBLE_DROP = 1e-7


def prepare(source: str, case: Case) -> Case:
    """Check `case` and make it what Case promises. `source` names the file in messages."""
    check_bus_count(source, len(case.bus))
    check_cells(source, case)
    case = _in_service(with_standard_columns(case))
    if len(case.gen) == 0:
        raise InputError(f"{source}: no generator is in service, so nothing feeds the network")
    case = _one_island(source, case)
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


def _island_labels(case: Case) -> NDArray[np.intp]:
    """For each bus, the first row of its island. Importing SciPy's routine would take longer than this."""
    parents = list(range(len(case.bus)))

    def root(row: int) -> int:
        while parents[row] != row:
            parents[row] = parents[parents[row]]
            row = parents[row]
        return row

    for start, end in rows_of(case.bus, case.branch[:, [F_BUS, T_BUS]]).tolist():
        first, second = sorted((root(start), root(end)))
        parents[second] = first
    return np.array([root(row) for row in range(len(parents))])


def _one_island(source: str, case: Case) -> Case:
    bus, numbers = case.bus, case.bus[:, BUS_I]
    labels = _island_labels(case)
    has_generator = np.isin(numbers, case.gen[:, GEN_BUS])
    is_slack = has_generator & (bus[:, BUS_TYPE] == REF)
    live = np.unique(labels[has_generator | bus[:, [PD, QD]].any(axis=1)])
    if len(live) == 1:
        dead = labels != live[0]
        if not dead.any():
            return case
        note = f"Left out as unconnected, without load or generation: {buses(numbers[dead])}."
        return _noted(_only(case, ~dead), note)

    if np.isin(live, labels[is_slack]).all():
        raise InputError(
            f"{source}: the case is {len(live)} separate networks, each with its own slack source "
            f"(at {buses(numbers[is_slack])}), and no branch in service joins them, so they share no "
            "frequency; close the ties between them, or keep one network"
        )
    main = np.bincount(
        labels[np.isin(labels, labels[is_slack if is_slack.any() else has_generator])]
    ).argmax()
    raise cut_off_error(source, numbers[np.isin(labels, live) & (labels != main)])


def cut_off_error(source: str, numbers: Table) -> InputError:
    return InputError(
        f"{source}: an island with load or generation is cut off from the main network ({buses(numbers)}); "
        "connect it, or take its buses out of service"
    )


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
