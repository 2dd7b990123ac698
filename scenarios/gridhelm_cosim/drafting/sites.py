"""Where the DERs go, and what each gives in the power flow."""

from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_bus import BUS_TYPE, PD, PQ, QD, REF, VA, VM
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
# A connected site without a generator that regulates gets this many batteries, to hold its exchange.
BATTERIES = 2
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
    forming: Flags  # a DER that is neither is grid-following
    fixed: Complexes  # at each bus, what the generators that are no DERs give
    notes: tuple[str, ...] = ()
    utility: int | None = None  # the row of its bus
    exchange: complex = 0j  # what it gives

    def only(self, kept: Flags) -> "Sites":
        return replace(
            self, rows=self.rows[kept], power=self.power[kept], pv=self.pv[kept], forming=self.forming[kept]
        )


def find_sites(case: Case, count: int | None, pv_scale: float, connected: bool = False) -> Sites:
    """A DER for each generator bus, and PV at load buses up to `count`. Without any PV, some is added.

    With a smaller `count`, the smallest generators become fixed injections. If `connected`, the slack is
    the utility. A `pv_scale` below 1 reduces the power from PV. At 0 only small added arrays remain.
    """
    if not case.bus[:, PD].clip(min=0).any():
        raise InputError(f"{case.name}: the network has no load, so there is nothing to study")
    sites = _at_generators(case, power_flow(case), pv_scale)
    own = _with_utility(sites) if connected else sites
    loaded = np.flatnonzero(sites.load.real > 0)
    free = np.setdiff1d(loaded, sites.rows)
    batteries = 0 if own.forming.any() else min(BATTERIES, len(loaded), count or BATTERIES)
    present = len(own.rows) + batteries
    most = min(present + len(free), MAX_DERS)
    if count is None:
        count = min(max(FEEDER_DERS if len(sites.rows) == 1 else 0, present + (not own.pv.any())), most)
    if count > most:
        raise InputError(f"{case.name}: ders = {count} is too many: there is room for {most}")
    if count > present:
        sites = _with_arrays(sites, free, count - present, pv_scale, connected)
        own = _with_utility(sites) if connected else sites
    elif count < present:
        own = _with_fixed(own, count - batteries)
    return _with_batteries(own, loaded, batteries) if batteries else own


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
    return Sites(case, network, voltage, load, rows, power, pv, ~pv, np.zeros_like(load))


def _with_utility(sites: Sites) -> Sites:
    """The slack becomes the utility, and generators that hold no voltage need not form the grid."""
    bus_type = sites.case.bus[sites.rows, BUS_TYPE]
    slack = int(np.argmax(bus_type == REF))
    connected = replace(
        sites,
        forming=sites.forming & (bus_type != PQ),
        utility=int(sites.rows[slack]),
        exchange=complex(sites.power[slack]),
    )
    return connected.only(np.arange(len(sites.rows)) != slack)


def _with_fixed(sites: Sites, count: int) -> Sites:
    """Keep the largest grid-forming DER, and then the largest of all."""
    size = np.abs(sites.power)
    if sites.forming.any():
        size[np.argmax(np.where(sites.forming, size, -1))] = np.inf
    kept = np.isin(np.arange(len(size)), np.argsort(-size, kind="stable")[:count])
    fixed = np.zeros_like(sites.load)
    fixed[sites.rows[~kept]] = sites.power[~kept]
    note = (
        f"The generators at {buses(sites.network.bus_numbers[sites.rows[~kept]])} are not controlled: they "
        f"give what they give in the power flow ({fixed.real.sum() * sites.case.base_mva:.3g} MW in all)."
    )
    return replace(sites.only(kept), fixed=fixed, notes=(*sites.notes, note))


def _with_batteries(sites: Sites, loaded: Indices, count: int) -> Sites:
    """They are idle at the start, so the power flow stands."""
    rows, _ = _spread(sites, loaded, count)
    note = f"To hold the exchange, storage is added at {buses(np.sort(sites.network.bus_numbers[rows]))}."
    neither = np.zeros(count, bool)
    return replace(
        sites,
        rows=np.append(sites.rows, rows),
        power=np.append(sites.power, np.zeros(count)),
        pv=np.append(sites.pv, neither),
        forming=np.append(sites.forming, neither),
        notes=(*sites.notes, note),
    )


def _choose_pv(power: Complexes, regulating: Flags, pv_scale: float) -> Flags:
    """Generators that hold no voltage, then the smallest of those that give mostly active power."""
    pv = ~regulating & (power.real >= 0) & (pv_scale == 1)
    budget = pv_scale * PV_POWER_SHARE * power.real.clip(min=0).sum()
    for index in np.argsort(power.real, kind="stable"):
        fits = power.real[pv].sum() + power.real[index] <= budget and pv.sum() + 1 <= PV_COUNT_SHARE * len(pv)
        if fits and power.real[index] > abs(power.imag[index]) and np.count_nonzero(~pv) > 1:
            pv[index] = True
    return pv


def _with_arrays(sites: Sites, free: Indices, count: int, pv_scale: float, connected: bool) -> Sites:
    case, demand = sites.case, sites.load.real.clip(min=0)
    rows, nearest = _spread(sites, free, count)
    share = max(pv_scale, 0.1) * LOCAL_SHARE
    megawatts = share * np.bincount(nearest, demand, len(demand))[rows] * case.base_mva
    arrays = np.zeros((count, case.gen.shape[1]))
    arrays[:, GEN_BUS], arrays[:, PG] = sites.network.bus_numbers[rows], megawatts
    arrays[:, [VG, GEN_STATUS]] = 1
    gen = case.gen.copy()
    if not connected:
        # All generators make room, because the slack alone may be too small or too far away.
        gen[gen[:, PG] > 0, PG] *= 1 - megawatts.sum() / (demand.sum() * case.base_mva)
    changed = _at_generators(case, power_flow(replace(case, gen=np.vstack([gen, arrays]))), pv_scale)
    note = (
        f"PV is added at load {buses(np.sort(sites.network.bus_numbers[rows]))}. Each array supplies "
        f"{100 * share:g} % of the load around it ({megawatts.sum():.3g} MW in all), "
        f"{'the utility gives' if connected else 'the generators give'} that much less, "
        "and the study starts at the power flow with this PV."
    )
    pv = np.isin(changed.rows, [*rows, *sites.rows[sites.pv]])
    return replace(changed, pv=pv, forming=~pv, notes=(note,))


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

    rows = sites.rows.tolist() + ([] if sites.utility is None else [sites.utility])
    for _ in range(count):
        rows.append(free[np.argmax(distances(rows)[0][free] * np.sqrt(sites.load.real[free]))])
        free = free[free != rows[-1]]
    return np.array(rows[-count:]), distances(rows)[1]
