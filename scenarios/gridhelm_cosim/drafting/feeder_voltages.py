"""Which of a feeder's voltages a draft watches, and within which limits. Voltages are in pu."""

import math

import numpy as np
from scipy.optimize import linprog

from gridhelm.arrays import Floats

from ..plants.opendss import NUDGE
from ..readers.opendss import Feeder
from ..studies.names import PHASES
from ..studies.outputs import VOLTAGE_BAND, Voltage
from ..studies.site import Der
from .rounding import rounded

Node = tuple[str, int]  # a bus and a phase

# Range A of ANSI C84.1.
LOWEST, HIGHEST = VOLTAGE_BAND
# This share of the reactive range is free to mend a voltage, which must then be clear of its limit by more
# than a controller keeps for noise. A limit beyond that reach goes so far past the start.
SPARE_SHARE, CLEARANCE, WIDENING = 0.3, 0.005, 0.02
# A voltage that starts near a limit or beyond it may be pushed this much further.
LEEWAY = 0.01
# The ends of a branch with less drop than this count as one point.
SAME_POINT = 0.002
# Each output makes the estimator slower, so only this many terminals are watched.
MAX_TERMINALS = 48
# A controller that is still learning steps blindly, and then keeps a margin for what it has stirred up. So
# one DER's step should move no voltage by more than this, and all together then by about the leeway.
STEP_SWING = 0.003
# But in this many steps a DER can still go from idle to its rating: half of it between two load steps.
MOST_STEPS = 40


def customers(feeder: Feeder) -> set[str]:
    """The buses with a load, but for those right behind a regulator, which would undo all that DERs do."""
    regulated, voltages = feeder.regulated_buses, feeder.voltages
    behind = set(regulated)
    for start, end in (branch.buses for branch in feeder.branches if regulated & set(branch.buses)):
        phases = set(feeder.phases(start)) & set(feeder.phases(end))
        drops = [voltages[feeder.nodes[start, one]] - voltages[feeder.nodes[end, one]] for one in phases]
        behind |= {start, end} if np.abs(drops).max(initial=0) < SAME_POINT else set()
    return set(feeder.bus_loads()) - behind or set(feeder.bus_loads())


def extreme_nodes(feeder: Feeder, count: int) -> list[Node]:
    """Of the buses with a load: the lowest of each phase, then the highest, then the next lowest."""
    loaded, turn = customers(feeder), {}
    for phase in 1, 2, 3:
        nodes = [node for node in feeder.nodes if node[1] == phase and node[0] in loaded]
        for rank, node in enumerate(sorted(nodes, key=lambda node: feeder.voltages[feeder.nodes[node]])):
            turn[node] = min(2 * rank, 2 * (len(nodes) - 1 - rank) + 1)
    return sorted(turn, key=turn.__getitem__)[:count]


class Reach:
    """What the DERs can do to the voltages, at fixed taps. Making it alters the feeder."""

    def __init__(self, feeder: Feeder, ders: list[Der], base_kva: float) -> None:
        self._feeder, self._start, self._ders = feeder, feeder.voltages, ders
        places = [(str(der.bus), [der.phase] if der.phase else feeder.phases(str(der.bus))) for der in ders]
        self._terminals = [(bus, phase) for bus, phases in places for phase in phases]
        own = {source.element: source.connection for source in feeder.sources}
        feeder.add_generators(
            [
                own[der.device] if der.device else feeder.connection(*at)
                for der, at in zip(ders, places, strict=True)
            ]
        )

        def effects(direction: complex) -> Floats:
            """A column for each DER, of a move by its rating."""
            columns = []
            for der, alone in zip(ders, np.eye(len(ders)), strict=True):
                feeder.set_generators(alone * direction * NUDGE * der.rating * base_kva)
                feeder.solve(controls=False)
                columns.append((feeder.voltages - self._start) / NUDGE)
            return np.column_stack(columns)

        by_p, by_q = effects(1), effects(1j)
        self._by_rating = np.hypot(by_p, by_q).max(axis=0)
        # Of a move to the far end of each setpoint's range.
        ranges = [
            [max(one.high - one.start, one.start - one.low) / der.rating for one in der.setpoints]
            for der in ders
        ]
        self._by_p, self._by_q = np.array([by_p, by_q]) * np.transpose(ranges)[:, None]
        self._floor = np.minimum(self._start - LEEWAY, LOWEST)
        self._ceiling = np.maximum(self._start + LEEWAY, HIGHEST)

    def with_mild_steps(self) -> list[Der]:
        """The DERs. One whose usual step would shake the voltages gets a smaller one."""
        ders = []
        for der, swing in zip(self._ders, self._by_rating, strict=True):
            step = rounded(der.rating / np.clip(swing / STEP_SWING, 1, MOST_STEPS), 2)
            ders.append(der.model_copy(update={"max_step": step}) if step < der.step_limit else der)
        return ders

    def kept_in_range(self, node: Node, notes: list[str]) -> Voltage:
        """A limit that the DERs cannot reach is widened, since control would give up the import for it."""
        (bus, phase), place = node, self._feeder.nodes[node]
        value, low, high = self._start[place], LOWEST, HIGHEST
        if not self._can_move(place, 1, LOWEST + CLEARANCE - value):
            low = math.floor(100 * (value - WIDENING)) / 100
        if not self._can_move(place, -1, value - HIGHEST + CLEARANCE):
            high = math.ceil(100 * (value + WIDENING)) / 100
        note = f"Bus {bus}, phase {PHASES[phase - 1]}, starts at {value:.3f} pu."
        if (low, high) != (LOWEST, HIGHEST):
            cause = "The DERs move it too little, or others too much"
            notes.append(f"{note} {cause}, so its limits are {low:g} and {high:g} pu.")
        elif not LOWEST <= value <= HIGHEST:
            notes.append(note)
        return Voltage(bus=bus, phase=phase, min=low, max=high)

    def guards(self, watched: list[Node]) -> list[Voltage]:
        """At the terminals that the DERs can push out of range. Their limits ask for no move at the start.

        Those are the DERs' own, and the regulators', which pass a change on until their delay is over.
        """
        feeder = self._feeder
        regulators = [(bus, phase) for bus in sorted(feeder.regulated_buses) for phase in feeder.phases(bus)]
        places = {node: feeder.nodes[node] for node in self._terminals + regulators if node not in watched}
        room = np.minimum(self._ceiling - self._start, self._start - self._floor)
        excess = np.hypot(self._by_p, self._by_q).sum(axis=1) - room
        at_risk = sorted(
            (node for node in places if excess[places[node]] > 0), key=lambda node: -excess[places[node]]
        )
        low, high = self._floor.round(3).tolist(), self._ceiling.round(3).tolist()
        return [
            Voltage(bus=bus, phase=phase, min=low[places[bus, phase]], max=high[places[bus, phase]])
            for bus, phase in sorted(at_risk[:MAX_TERMINALS])
        ]

    def _can_move(self, place: int, direction: int, distance: float) -> bool:
        """By spare reactive power, and with no other voltage pushed out of its range."""
        if distance <= 0:
            return True
        rows = np.vstack([self._by_q, -self._by_q])
        room = np.append(self._ceiling - self._start, self._start - self._floor)
        binding = SPARE_SHARE * np.abs(rows).sum(axis=1) > room
        best = linprog(
            -direction * self._by_q[place], rows[binding], room[binding], bounds=(-SPARE_SHARE, SPARE_SHARE)
        )
        return bool(best.success and -best.fun >= distance)
