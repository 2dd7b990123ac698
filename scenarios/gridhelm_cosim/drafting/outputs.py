"""Choose voltages and flows that the DERs can hold at their targets, all at once."""

from dataclasses import dataclass

import numpy as np

from gridhelm.arrays import Flags, Floats

from ..studies.outputs import VOLTAGE_BAND, Exchange, Flow, Noise, Utility, Voltage
from ..studies.site import setpoints
from ..support.errors import InputError
from ..support.limits import MAX_OUTPUTS
from .design import Design
from .ratings import utility_of
from .rounding import rounded

MOST_VOLTAGES = 7
MOST_FLOWS = 4
# The least share of an output's sensitivity that those chosen before must leave unexplained.
INDEPENDENCE = 0.2
# The RMS move of any setpoint that may be needed to hold the outputs through a trial, in its largest steps.
EFFORT = 3.0
# A flow error of a tenth of the mean rating counts as much as 10 mHz or 0.01 pu of voltage.
FLOW_WEIGHT = 0.1
# For the limits of a connected site's voltages, the band widens to leave this room about what can be held.
VOLTAGE_ROOM = 0.01
# The share of the DERs' spare reactive power that a limit may count on. The rest goes to the exchange.
REACTIVE_SHARE = 0.5
# The moves that hold a target through one load step meet the next step too. A target is drafted only if that
# takes no bus this much further out of the band, at this many standard deviations of a trial.
HARM, SWING = 0.003, 1.8
# Each voltage that is guarded by limits costs as much time as a target, so at most this many are.
MOST_GUARDS = 30
# A guard's limit lies at least this far from the start, or the sensor's noise alone would have it act.
LEAST_ROOM = 0.008
# Guards are added only while the estimator's covariances stay below this many numbers, which take 0.5 GB.
GUARDED_ENTRIES = 62_500_000
# Of more candidates for a target, this many are tried, spread evenly from the most disturbed to the least.
MOST_TRIED = 500


@dataclass(frozen=True)
class Outputs:
    voltages: list[Voltage]
    flows: list[Flow]
    noise: Noise
    utility: Utility | None


class _Chooser:
    """Gram-Schmidt on the sensitivities: what is left of a row is what can move with the chosen ones held.

    The same row operations on the trial's deviations give the setpoint moves that hold them.
    """

    def __init__(self, design: Design, noise: Floats) -> None:
        step = np.array([der.step_limit for der in design.ders])
        # An array's active power does not count, because a cloud can take it away.
        firm = np.concatenate([step * ~design.sites.pv, step])
        self.left = design.trial.sensitivity * firm
        self.deviations = design.trial.deviations.copy()
        self.moves = np.zeros((len(firm), self.deviations.shape[1]))
        buses = slice(1, 1 + len(design.sites.load))
        self._voltage, self._on_voltage = design.trial.outputs[buses], self.left[buses].copy()
        self._reach = _lengths(self._on_voltage)
        # Reactive power alone holds the voltages, and active power the rest.
        voltages = np.zeros(len(self.left), bool)
        voltages[buses] = True
        self.left[voltages, : len(step)] = self.left[~voltages, len(step) :] = 0
        self._swing = design.trial.deviations[buses].std(axis=1)
        # Moves within the allowed effort must also stand out from the sensor's noise.
        self.least = np.maximum(INDEPENDENCE * _lengths(self.left), noise / EFFORT)
        # The frequency, or else the exchange.
        self.hold(0 if design.sites.utility is None else len(self.left) - 1)

    def hold(self, output: int) -> None:
        size = np.linalg.norm(self.left[output])
        direction, move = self.left[output] / size, self.deviations[output] / size
        overlap = self.left.dot(direction)
        self.moves += np.outer(direction, move)
        self.left -= np.outer(overlap, direction)
        self.deviations -= np.outer(overlap, move)

    def choose(self, among: Flags, harmless: bool) -> int | None:
        """Hold the most disturbed output that is within reach, if there is one."""
        size = _lengths(self.left)
        candidates = np.flatnonzero(among & (size > self.least))
        allowed = np.maximum(self.moves.std(axis=1), EFFORT)
        ranked = candidates[np.argsort(-self.deviations[candidates].std(axis=1), kind="stable")]
        tried = ranked[:: len(ranked) // MOST_TRIED + 1]
        caused = self._on_voltage @ self.moves
        # In parts, since one of the first is usually taken.
        effects = (row for part in np.array_split(tried, 8) for row in self.left[part] @ self._on_voltage.T)
        for output, effect in zip(tried, effects, strict=True):
            amount = self.deviations[output] / size[output] ** 2
            spread = (self.moves + np.outer(self.left[output], amount)).std(axis=1)
            if (spread <= allowed + 0.01 * EFFORT).all() and not (
                harmless and self._harms(spread, caused + np.outer(effect, amount))
            ):
                self.hold(output)
                return int(output)
        return None

    def _harms(self, spread: Floats, caused: Floats) -> bool:
        """Of moves with these standard deviations, which change the voltages so in each draw."""
        # While S is being learned, the moves stray from the shortest way, by about as much again.
        astray = self._reach * np.sqrt(np.mean(spread**2))
        swing = np.linalg.norm([self._swing, caused.std(axis=1), astray], axis=0)
        beyond, before = (_outside(self._voltage, SWING * each) for each in (swing, self._swing))
        return bool((beyond - before).max() > HARM)


def _lengths(rows: Floats) -> Floats:
    """NumPy's norm would copy a large grid's matrix."""
    return np.sqrt(np.vecdot(rows, rows))


def _outside(voltage: Floats, swing: Floats) -> Floats:
    return np.maximum(np.maximum(voltage + swing - VOLTAGE_BAND[1], VOLTAGE_BAND[0] - voltage + swing), 0.0)


def choose_outputs(design: Design, voltages: int | None, flows: int | None) -> Outputs:
    """Exactly the numbers asked for, or else a readable number. The targets are the power flow's values."""
    sites, trial, numbers = design.sites, design.trial, design.sites.network.bus_numbers
    firm = [der.rating for der in design.ders if not der.traits.array]
    typical, utility = float(np.mean(firm)), utility_of(sites)
    noise = Noise(frequency=1e-3, voltage=1e-3, flow=min(rounded(1e-3 * typical, 1), 100), pv=2e-3)
    kind = np.repeat(
        ["frequency", "voltages", "flows", "exchange"], [1, len(numbers), len(trial.near), bool(utility)]
    )
    chooser = _Chooser(design, np.where(kind == "flows", noise.flow, noise.voltage))
    # A DER's own bus, and a line that only connects one, are the least telling places to watch.
    remote = ~np.isin(np.arange(len(numbers)), sites.rows)
    through = np.bincount(np.concatenate([trial.near, trial.far])) > 1
    telling = np.concatenate(
        [[False], remote, through[trial.near] & through[trial.far], np.zeros(int(bool(utility)), bool)]
    )

    def choose(name: str, asked: int | None, default: int, most: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < min(default if asked is None else asked, most):
            output = chooser.choose((kind == name) & telling, asked is None) or chooser.choose(
                kind == name, asked is None
            )
            if output is None:
                break
            chosen.append(output)
        if len(chosen) < (asked or 0):
            raise InputError(
                f"{sites.case.name}: {name} = {asked} is too many: "
                f"the DERs can hold {len(chosen)} independently, with the other outputs"
            )
        return sorted(chosen)

    ders = len(design.ders)
    # One input is always left over, and the frequency takes one.
    room = min(ders + len(firm) - 2, MAX_OUTPUTS - 1)
    usual = min(MOST_VOLTAGES, (ders + 1) // 2)
    # Without a weight, the case's MVA base would decide how much a power counts.
    weight = min(rounded(FLOW_WEIGHT / typical, 1), 1e6)
    if utility:
        watched = _limited_voltages(
            design, min(max(usual, 3), len(numbers)) if voltages is None else voltages
        )
        lines = choose("flows", flows, 0, len(firm) - 1)
        exchange = Exchange(target=rounded(sites.exchange.real, 4), weight=weight)
        utility = utility.model_copy(update={"exchange": exchange})
    else:
        buses = choose("voltages", voltages, usual, min(room, ders))
        watched = [Voltage(bus=numbers[bus - 1], target=round(trial.outputs[bus], 4)) for bus in buses]
        usual = 0 if design.frail else min(MOST_FLOWS, len(firm) // 2)
        lines = choose("flows", flows, usual, min(room - len(buses), len(firm) - 1))
    if voltages is None:
        most = GUARDED_ENTRIES // (2 * ders) ** 2 - len(watched) - len(lines) - 2
        watched += _guards(design, watched, min(most, MOST_GUARDS))
    first = 1 + len(numbers)
    return Outputs(
        watched,
        [
            Flow.model_validate(
                {
                    "from": numbers[trial.near[line - first]],
                    "to": numbers[trial.far[line - first]],
                    "target": rounded(trial.outputs[line], 4),
                    "weight": weight,
                }
            )
            for line in lines
        ],
        noise,
        utility,
    )


def _guards(design: Design, watched: list[Voltage], most: int) -> list[Voltage]:
    """Limits for the voltages that the DERs can push out of the band: terminals, and weak buses.

    The one most at risk comes first, and then each time the one that those before tell the least about. A
    voltage that loads and clouds take out of the band anyway is kept as far out as they do.
    """
    trial, numbers = design.trial, design.sites.network.bus_numbers
    buses = slice(1, 1 + len(numbers))
    reach = [
        min(max(item.high - item.start, item.start - item.low), item.der.rating)
        for item in setpoints(design.ders)
    ]
    left, voltage, deviations = (
        trial.sensitivity[buses] * reach,
        trial.outputs[buses],
        trial.deviations[buses],
    )
    low = np.minimum(VOLTAGE_BAND[0], voltage + np.minimum(deviations.min(axis=1), -LEAST_ROOM))
    high = np.maximum(VOLTAGE_BAND[1], voltage + np.maximum(deviations.max(axis=1), LEAST_ROOM))
    room = np.minimum(high - voltage, voltage - low)
    guards: list[Voltage] = []
    known = [int(np.flatnonzero(numbers == item.bus)[0]) for item in watched]
    while len(guards) < most:
        size = _lengths(left)
        if known:
            bus = known.pop()
        elif size[bus := int((size / room).argmax())] > room[bus]:
            guards.append(Voltage(bus=numbers[bus], min=low[bus].round(3), max=high[bus].round(3)))
        else:
            break
        left -= np.outer(left @ left[bus], left[bus] / (size[bus] ** 2 + 1e-300))
    return guards


def _limited_voltages(design: Design, count: int) -> list[Voltage]:
    """The lowest voltage, and then each time the one that those before tell the least about.

    Limits need no independence, but a bus that is not watched must move with one that is.
    """
    sites, trial, numbers = design.sites, design.trial, design.sites.network.bus_numbers
    most = min(len(numbers), MAX_OUTPUTS - 2)
    if count > most:
        raise InputError(f"{sites.case.name}: voltages = {count} is too many: the most is {most}")
    buses = slice(1, 1 + len(numbers))
    voltage = trial.outputs[buses]
    left = trial.sensitivity[buses] * np.tile([der.rating for der in design.ders], 2)
    # A grid-forming inverter holds its own bus.
    left[sites.rows[sites.forming]] = 0
    chosen: list[int] = []
    for _ in range(count):
        size = _lengths(left)
        score = size.copy() if chosen else -voltage
        score[chosen] = -np.inf
        chosen.append(bus := int(score.argmax()))
        left -= np.outer(left @ left[bus], left[bus] / (size[bus] ** 2 + 1e-300))
    # A limit goes ahead of the exchange, so one that reactive power cannot keep would spoil that.
    spare = np.array([np.sqrt(der.rating**2 - der.p**2) - abs(der.q) for der in design.ders]) * ~sites.pv
    reach = REACTIVE_SHARE * np.abs(trial.sensitivity[buses, len(spare) :]) @ spare
    fall, rise = (np.maximum((sign * trial.deviations[buses]).max(axis=1) - reach, 0) for sign in (-1, 1))
    low = np.minimum(VOLTAGE_BAND[0], voltage - fall - VOLTAGE_ROOM).round(3)
    high = np.maximum(VOLTAGE_BAND[1], voltage + rise + VOLTAGE_ROOM).round(3)
    return [Voltage(bus=numbers[bus], min=low[bus], max=high[bus]) for bus in sorted(chosen)]
