"""Where the DERs go, and what each gives in the power flow."""

from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_bus import BUS_TYPE, PD, PQ, QD, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, VG
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridhelm.arrays import Complexes, Flags, Floats, Indices
from gridhelm.grid.network import Network

from ..readers.networks import Case, power_flow
from ..readers.networks.tables import rows_of
from ..readers.networks.wording import buses
from ..support.errors import InputError
from ..support.limits import MAX_DERS
from ..system.grid import network_of

# A case with one source gets this many DERs.
FEEDER_DERS = 4
# An added array supplies this share of the load that is nearer to it than to any other DER.
LOCAL_SHARE = 0.3
# Regulating generators that become PV make up at most these shares of the DERs and of the generation.
PV_COUNT_SHARE = 0.4
PV_POWER_SHARE = 0.2


@dataclass(frozen=True)
class Sites:
    """A solved network with its DER buses. Powers are in pu."""

    case: Case
    network: Network
    voltage: Complexes  # at each bus
    load: Complexes  # at each bus
    rows: Indices  # each DER's row in the bus table
    power: Complexes  # what each DER gives
    pv: Flags
    notes: tuple[str, ...]


def find_sites(case: Case, count: int | None, pv_scale: float) -> Sites:
    """A DER for each generator bus, and PV at load buses up to `count`. Without any PV, some is added.

    A `pv_scale` below 1 reduces the power that comes from PV. At 0 only small added arrays remain.
    """
    if not case.bus[:, PD].clip(min=0).any():
        raise InputError(f"{case.name}: the network has no load, so there is nothing to study")
    sites = _at_generators(case, power_flow(case), pv_scale)
    present = len(sites.rows)
    if present > MAX_DERS:
        raise InputError(f"{case.name}: {present} buses have generators, and the limit is {MAX_DERS} DERs")
    free = np.setdiff1d(np.flatnonzero(sites.load.real > 0), sites.rows)
    most = min(present + len(free), MAX_DERS)
    if count is None:
        count = min(max(FEEDER_DERS if present == 1 else 0, present + (not sites.pv.any())), most)
    if count < present:
        raise InputError(
            f"{case.name}: ders = {count} is too few: {present} buses have generators, "
            "and a study has no source of power but its DERs"
        )
    if count > most:
        raise InputError(f"{case.name}: ders = {count} is too many: there is room for {most}, one to a bus")
    return _with_arrays(sites, free, count - present, pv_scale) if count > present else sites


def _at_generators(case: Case, solved: Case, pv_scale: float) -> Sites:
    network = network_of(case)
    rows = np.unique(rows_of(solved.bus, solved.gen[:, GEN_BUS]))
    voltage = solved.bus[:, VM] * np.exp(1j * np.radians(solved.bus[:, VA]))
    load = (solved.bus[:, PD] + 1j * solved.bus[:, QD]) / case.base_mva
    drawn = voltage * network.admittance(np.ones(len(case.branch), bool)).dot(voltage).conj()
    power = (drawn + load)[rows]
    # What the power flow leaves of a zero must not count as generation.
    power.view(float)[np.abs(power.view(float)) < 1e-8 * np.abs(power).max()] = 0
    pv = _choose_pv(power, solved.bus[rows, BUS_TYPE] != PQ, pv_scale)
    return Sites(case, network, voltage, load, rows, power, pv, ())


def _choose_pv(power: Complexes, regulating: Flags, pv_scale: float) -> Flags:
    """Generators that hold no voltage, then the smallest of those that give mostly active power."""
    pv = ~regulating & (power.real >= 0) & (pv_scale == 1)
    budget = pv_scale * PV_POWER_SHARE * power.real.clip(min=0).sum()
    for index in np.argsort(power.real, kind="stable"):
        fits = power.real[pv].sum() + power.real[index] <= budget and pv.sum() + 1 <= PV_COUNT_SHARE * len(pv)
        if fits and power.real[index] > abs(power.imag[index]) and np.count_nonzero(~pv) > 1:
            pv[index] = True
    return pv


def _with_arrays(sites: Sites, free: Indices, count: int, pv_scale: float) -> Sites:
    case, demand = sites.case, sites.load.real.clip(min=0)
    rows, nearest = _spread(sites, free, count)
    share = max(pv_scale, 0.1) * LOCAL_SHARE
    megawatts = share * np.bincount(nearest, demand, len(demand))[rows] * case.base_mva
    arrays = np.zeros((count, case.gen.shape[1]))
    arrays[:, GEN_BUS], arrays[:, PG] = sites.network.bus_numbers[rows], megawatts
    arrays[:, [VG, GEN_STATUS]] = 1
    # All generators make room, because the slack alone may be too small or too far away.
    gen = case.gen.copy()
    gen[gen[:, PG] > 0, PG] *= 1 - megawatts.sum() / (demand.sum() * case.base_mva)
    changed = _at_generators(case, power_flow(replace(case, gen=np.vstack([gen, arrays]))), pv_scale)
    note = (
        f"PV is added at load {buses(np.sort(sites.network.bus_numbers[rows]))}. Each array supplies "
        f"{100 * share:g} % of the load around it ({megawatts.sum():.3g} MW in all), the generators "
        "give that much less, and the study starts at the power flow with this PV."
    )
    pv = np.isin(changed.rows, [*rows, *sites.rows[sites.pv]])
    return replace(changed, pv=pv, notes=(note,))


def _spread(sites: Sites, free: Indices, count: int) -> tuple[Indices, Indices]:
    """Buses with much load far from the DERs so far, and then each bus's nearest DER bus."""
    network, size = sites.network, len(sites.load)
    impedance = np.hypot(network.resistance, network.reactance)
    graph = sparse.csr_array((1 / impedance, (network.from_bus, network.to_bus)), shape=(size, size))
    graph = graph + graph.T
    graph.data = 1 / graph.data

    def distances(rows: list[int]) -> tuple[Floats, Indices]:
        distance, _, nearest = dijkstra(graph, indices=rows, min_only=True, return_predecessors=True)
        return distance, nearest

    rows = sites.rows.tolist()
    for _ in range(count):
        rows.append(free[np.argmax(distances(rows)[0][free] * np.sqrt(sites.load.real[free]))])
    return np.array(rows[-count:]), distances(rows)[1]
