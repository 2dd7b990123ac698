"""The state that a .raw file's case starts from, and how it compares with the one that the file stores."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from ....support.errors import InputError
from .flow import Phasors, PowerFlow
from .network import ISOLATED_BUS, LEAST_IMPEDANCE, SWING_BUS, Generator, RawLoad, RawNetwork, Shunt, counted

# Beyond these, in pu and in degrees, two states differ by more than rounding and a solver's tolerance.
SAME_VOLTAGE, SAME_ANGLE = 0.002, 1.0
# A stored state may miss a bus's balance by so many MVA, and by what a rounding of so many pu drives.
_BALANCED_MVA, _ROUNDING = 2.0, 2e-4
_ACROSS_A_JUMPER = 0.02  # pu, in programs that keep its reactance
_NEARLY_SOLVED = 10  # times SAME_VOLTAGE and SAME_ANGLE


def settle(network: RawNetwork) -> None:
    """Give each bus its voltage and each generator its power, and note what is not as in the file."""
    _switch_off_dead_parts(network)
    _stand_in(network)
    flow = PowerFlow(network)
    voltage = flow.solve(limits=True)
    if voltage is None or _differences(flow, voltage).any():
        free = flow.solve(limits=False)
        if free is not None and (voltage is None or not _differences(flow, free).any()):
            cause = (
                "no power flow was found within them" if voltage is None else "the stored state ignores them"
            )
            count, voltage = flow.beyond_limits(free).sum(), free
            network.notes.append(f"Plants' var limits ({count}) are exceeded, as {cause}.")
    if voltage is None:
        raise InputError(f"{network.path}: the power flow does not converge. {_cause(network, flow)}")
    if (differences := _differences(flow, voltage)).any():
        worst = int(np.argmax(differences))
        ours, stored = (
            f"{abs(v[worst]):.4f} pu at {np.angle(v[worst], deg=True):.1f}°" for v in (voltage, flow.stored)
        )
        network.notes.append(
            f"The power flow differs from the stored voltages of buses ({np.count_nonzero(differences)}), "
            f"most at bus {flow.numbers[worst]}: {ours} here, and {stored} there. {_cause(network, flow)}"
        )
    plants = defaultdict(list)
    for generator in network.generators:
        if generator.on:
            plants[generator.bus].append(generator)
    for number, own, needed in zip(flow.numbers, voltage, flow.needed(voltage), strict=True):
        network.buses[number].voltage = complex(own)
        if number in plants:
            _share(plants[number], complex(needed))


def _switch_off_dead_parts(network: RawNetwork) -> None:
    """Buses that are isolated or reach no swing bus, with all that is at them."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    buses, row = network.buses, {number: at for at, number in enumerate(network.buses)}
    swings = [number for number, bus in buses.items() if bus.kind == SWING_BUS]
    if not swings:
        raise InputError(f"{network.path}: it has no swing bus, of type 3")
    if idle := set(swings) - {generator.bus for generator in network.generators if generator.on}:
        raise InputError(f"{network.path}: swing bus {min(idle)} has no generator in service")
    for branch in network.branches:
        branch.on &= ISOLATED_BUS not in (buses[branch.start].kind, buses[branch.end].kind)
    ends = np.array([(row[each.start], row[each.end]) for each in network.branches if each.on], int).reshape(
        -1, 2
    )
    graph = sparse.csr_matrix((np.ones(len(ends)), ends.T), (len(row), len(row)))
    island = dict(zip(buses, connected_components(graph, directed=False)[1], strict=True))
    fed = {island[number] for number in swings}
    cut = {number for number, bus in buses.items() if island[number] not in fed and bus.kind != ISOLATED_BUS}
    for number in cut:
        buses[number].kind = ISOLATED_BUS
    if named := sorted(number for number in cut if not buses[number].is_star):
        network.notes.append(
            f"Buses that reach no swing bus ({len(named)}), such as {named[0]}, are left out."
        )
    if len(fed) > 1:
        network.notes.append(f"The case has {len(fed)} separate networks, which share no frequency.")
    for branch in network.branches:
        branch.on &= branch.start not in cut
    equipment: list[RawLoad | Shunt | Generator] = [*network.loads, *network.shunts, *network.generators]
    for each in equipment:
        each.on &= buses[each.bus].kind != ISOLATED_BUS
    for generator in network.generators:
        if island.get(generator.regulated) != island[generator.bus]:
            generator.regulated = generator.bus


def _stand_in(network: RawNetwork) -> None:
    """Put shunts in place of the equipment without a model. They take what the stored state leaves over."""
    if not network.unmodelled:
        return
    flow, kinds = PowerFlow(network), counted(Counter(kind for kind, _ in network.unmodelled))
    terminals = sorted(_terminals(network) & flow.row.keys())
    voltage = None if _is_flat(flow) else flow.solve_pinned(terminals)
    if voltage is None or _differences(flow, voltage).max() > _NEARLY_SOLVED:
        network.notes.append(
            f"Not modelled, and left out, as the file stores no solution to give their power: {kinds}."
        )
        return
    taken = (flow.generation - flow.needed(voltage))[[flow.row[bus] for bus in terminals]]
    for bus, power in zip(terminals, taken, strict=True):
        network.shunts.append(Shunt(bus, True, complex(power.conjugate() / abs(voltage[flow.row[bus]]) ** 2)))
    into, out = (np.maximum(sign * taken.real, 0).sum() * network.mva for sign in (1, -1))
    network.notes.append(
        f"Not modelled: {kinds}. Fixed shunts at their buses take {into:.0f} MW and give {out:.0f} MW, "
        "with the reactive power, as the stored voltages imply."
    )


def _is_flat(flow: PowerFlow) -> bool:
    return bool(np.ptp(np.angle(flow.stored[~flow.stars])) == 0)


def _terminals(network: RawNetwork) -> set[int]:
    return {bus for _, buses in network.unmodelled for bus in buses}


def _imbalance(network: RawNetwork, flow: PowerFlow) -> NDArray[np.float64]:
    """By how many MVA the stored state misses each bus's balance; 0 where that has an excuse."""
    mismatch = flow.needed(flow.stored) - flow.generation
    # Many programs store the voltages of a solution, and not the generators' powers.
    mismatch = np.where(flow.share > 0, mismatch.real, mismatch) * ~flow.swing
    size, admittance = np.abs(mismatch), np.abs(flow.admittance.diagonal())
    rounding = admittance * np.where(admittance > 0.5 / LEAST_IMPEDANCE, _ACROSS_A_JUMPER, _ROUNDING)
    is_terminal = np.isin(flow.numbers, list(_terminals(network)))
    excused = (size < _BALANCED_MVA / network.mva + rounding) | is_terminal
    return np.where(excused, 0, size * network.mva)


def _differences(flow: PowerFlow, voltage: Phasors) -> NDArray[np.float64]:
    """From the stored voltages, in multiples of what counts as the same; 0 within that."""
    size = np.abs(np.abs(voltage) - np.abs(flow.stored)) / SAME_VOLTAGE
    worst = np.maximum(size, np.abs(np.angle(voltage * flow.stored.conj(), deg=True)) / SAME_ANGLE)
    return np.where((worst > 1) & ~flow.stars, worst, 0)


def _cause(network: RawNetwork, flow: PowerFlow) -> str:
    if _is_flat(flow):
        return "The file stores no solution: all its angles are the same."
    causes = []
    if (imbalance := _imbalance(network, flow)).any():
        bus = flow.numbers[np.argmax(imbalance)]
        causes.append(f"is no solution, as it misses the balance of bus {bus} by {imbalance.max():.4g} MVA")
    off = np.abs(np.abs(flow.stored) - flow.setpoint) * (flow.setpoint > 0)
    off[flow.regulated[flow.stored_sides() != 0]] = 0
    if off[at := int(np.argmax(off))] > SAME_VOLTAGE:
        causes.append(
            f"has bus {flow.numbers[at]} at {abs(flow.stored[at]):.4f} pu, "
            f"where a generator within its var limits is set to {flow.setpoint[at]:.4f}"
        )
    unsure = "nearly balances, so it may have been solved less exactly, or with other var limits"
    return f"The stored state {', and '.join(causes) or unsure}."


def _share(plant: list[Generator], power: complex) -> None:
    """Each keeps its stored power, and takes of the rest by its size, or by its room for reactive power."""
    p, size = np.array([each.power.real for each in plant]), np.array([abs(each.mva) for each in plant])
    low, high = np.array([each.q_range for each in plant]).T
    q = np.clip([each.power.imag for each in plant], low, high)
    room = high - q if power.imag > q.sum() else q - low
    weights = room if room.any() else size
    shared = (
        p
        + (power.real - p.sum()) * size / size.sum()
        + 1j * (q + (power.imag - q.sum()) * weights / weights.sum())
    )
    for generator, own in zip(plant, shared, strict=True):
        generator.power = complex(own)
