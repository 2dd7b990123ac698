"""Turn the bus-branch model that pandapower builds for its power flow into MATPOWER's tables."""

from typing import Any

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, GS, NONE, PD, QD, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, MBASE, PG, PMAX, PMIN, QG, QMAX, QMIN, VG

from ...support.errors import InputError
from .case import Case
from .islands import cut_off_error
from .tables import Table
from .wording import buses, listing

_INJECTIONS = (
    "gen", "sgen", "load", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen",
)  # fmt: skip


def case_from_network(
    source: str, name: str, network: Any, notes: list[str], feeder: int | None
) -> tuple[Case, int | None]:
    """`network` has been through runpp. Its buses keep their pandapower index as their number.

    A switch may have merged the bus `feeder` into another, whose number is then returned for it.
    """
    # The public to_ppc gives no way back from its rows to the user's buses, so the model is read directly.
    model, lookup = network["_ppc"], network["_pd2ppc_lookups"]["bus"]
    bus, branch = model["bus"].real[:, :13].copy(), model["branch"].real.copy()
    live = bus[:, BUS_TYPE] != NONE
    in_service = np.sort(network.bus.index[network.bus["in_service"]].to_numpy())
    supplied = in_service[live[lookup[in_service]]]
    notes = list(notes)
    if len(unsupplied := np.setdiff1d(in_service, supplied)):
        if feeder is None:
            _check_idle(source, network, unsupplied)
        notes.append(f"Left out as unconnected to any slack: {buses(unsupplied)}.")
    if len(off := network.bus.index.difference(in_service)):
        notes.append(f"Left out as out of service: {buses(off)}.")

    branch = branch[live[branch[:, [F_BUS, T_BUS]].astype(int)].all(axis=1)]
    gen = _generators(network, bus, lookup, supplied)
    # pandapower writes 0 and 2 pu where a bus has no limits.
    bus[bus[:, VMAX] >= 2, VMAX] = np.nan
    bus[bus[:, VMIN] <= 0, VMIN] = np.nan

    numbers, numbering_notes = _bus_numbers(network, live, lookup, supplied)
    _move_admittances_to_buses(source, network.sn_mva, bus, branch[branch[:, BR_STATUS] > 0], numbers)
    branch = _without_bypassed(network.sn_mva, bus, branch)
    bus[:, BUS_I] = numbers
    gen[:, GEN_BUS] = numbers[gen[:, GEN_BUS].astype(int)]
    branch[:, [F_BUS, T_BUS]] = numbers[branch[:, [F_BUS, T_BUS]].astype(int)]
    bus = bus[live][np.argsort(numbers[live])]
    case = Case(name, network.sn_mva, bus, gen, branch[:, :11], network.f_hz, (*notes, *numbering_notes))
    return case, int(numbers[lookup[feeder]]) if feeder in supplied.tolist() else feeder


def _check_idle(source: str, network: Any, unsupplied: Any) -> None:
    """pandapower drops whatever has no path to a slack without a word."""
    for element in _INJECTIONS:
        table = network[element]
        if (table["in_service"] & table["bus"].isin(unsupplied)).any():
            raise cut_off_error(source, unsupplied)


def _generators(network: Any, bus: Table, lookup: Any, supplied: Any) -> Table:
    """A row for each ext_grid, gen, sgen and xward. The sgens are taken out of the loads in `bus`."""
    rows = []
    setpoints: dict[int, float] = {}
    for element in ("ext_grid", "gen", "sgen"):
        table = network[element]
        table = table[table["in_service"] & table["bus"].isin(supplied)]
        if element == "gen":  # the first generator on a slack bus takes up the balance
            table = table.sort_values("slack", ascending=False, kind="stable")
        limits = table.reindex(columns=["max_q_mvar", "min_q_mvar", "max_p_mw", "min_p_mw", "sn_mva"])
        for unit, limit in zip(table.itertuples(), limits.to_numpy(float, na_value=np.nan), strict=True):
            at = lookup[unit.bus]
            row = np.zeros(10)
            row[[GEN_BUS, GEN_STATUS]] = at, 1
            row[[QMAX, QMIN, PMAX, PMIN, MBASE]] = limit
            if np.isnan(row[PMAX]):
                row[PMAX] = row[MBASE]
            if element != "ext_grid":
                row[PG] = unit.p_mw * unit.scaling
            if element == "sgen":
                row[QG] = unit.q_mvar * unit.scaling
                row[VG] = setpoints.get(at, 1.0)
                bus[at, [PD, QD]] += row[[PG, QG]]
            else:
                row[VG] = setpoints[at] = unit.vm_pu
            rows.append(row)
    xward = network.xward
    inner_buses = network["_pd2ppc_lookups"]["aux"].get("xward", [])
    for unit, inner in zip(xward.itertuples(), inner_buses, strict=True):
        if unit.in_service and unit.bus in supplied:
            row = np.zeros(10)
            row[[GEN_BUS, GEN_STATUS, VG]] = lookup[inner], 1, unit.vm_pu
            row[[QMAX, QMIN, PMAX, PMIN, MBASE]] = np.nan
            rows.append(row)
    # Taking the sgens back out leaves rounding errors where there is no load.
    bus[:, PD : QD + 1][np.abs(bus[:, PD : QD + 1]) < 1e-12] = 0
    return np.array(rows).reshape(-1, 10)


def _bus_numbers(network: Any, live: Any, lookup: Any, supplied: Any) -> tuple[Table, list[str]]:
    """The number of each row of the model."""
    notes = []
    numbers = np.full(len(live), -1.0)
    rows, first = np.unique(lookup[supplied], return_index=True)
    numbers[rows] = supplied[first]
    if merged := [index for index in supplied if numbers[lookup[index]] != index]:
        pairs = listing(f"{index} into {numbers[lookup[index]]:.0f}" for index in merged)
        notes.append(f"Buses joined by closed switches are merged into the lowest index: {pairs}.")
    added = live & (numbers < 0)
    if added.any():
        numbers[added] = network.bus.index.max() + 1 + np.arange(added.sum())
        notes.append(f"Added for open branch ends, star points and xwards: {buses(numbers[added])}.")
    return numbers, notes


def _move_admittances_to_buses(
    source: str, base_mva: float, bus: Table, branch: Table, numbers: Table
) -> None:
    """MATPOWER's branch has no iron losses, leakage or unequal ends. As bus shunts they act the same."""
    from pandapower.pypower.idx_brch import BR_B_ASYM, BR_G, BR_G_ASYM, BR_R_ASYM, BR_X_ASYM

    start, end = branch[:, F_BUS].astype(int), branch[:, T_BUS].astype(int)
    one_way = branch[:, [BR_R_ASYM, BR_X_ASYM]].any(axis=1)
    if one_way.any():
        where = buses(numbers[[start[one_way][0], end[one_way][0]]])
        raise InputError(
            f"{source}: the impedance between {where} differs by direction, which is not supported"
        )
    ratio = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    np.add.at(bus[:, GS], start, base_mva * branch[:, BR_G] / 2 / ratio**2)
    np.add.at(bus[:, GS], end, base_mva * (branch[:, BR_G] + branch[:, BR_G_ASYM]) / 2)
    np.add.at(bus[:, BS], end, base_mva * branch[:, BR_B_ASYM] / 2)


def _without_bypassed(base_mva: float, bus: Table, branch: Table) -> Table:
    """A branch whose ends a closed switch joins is only a shunt on that bus."""
    bypassed = (branch[:, F_BUS] == branch[:, T_BUS]) & (branch[:, BR_STATUS] > 0)
    for row in branch[bypassed]:
        ratio = (row[TAP] or 1) * np.exp(1j * np.radians(row[SHIFT]))
        circulating = abs(1 - 1 / ratio) ** 2 / (complex(row[BR_R], row[BR_X]) or np.inf)
        shunt = base_mva * (circulating + 0.5j * row[BR_B] * (1 + abs(ratio) ** -2))
        bus[int(row[F_BUS]), [GS, BS]] += shunt.real, shunt.imag
    return branch[~bypassed]
