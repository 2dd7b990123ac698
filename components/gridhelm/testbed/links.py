"""The links between a plant and its controller. Time is counted in control periods.

A signal x that is sent in period k is rounded to the `resolution`, and leaves only if k is a multiple of
`scan`. Its message is lost with the probability `loss`. Otherwise it arrives in period k + delay + j, where
j is drawn evenly from 0, 1, … `jitter`. The receiver holds the newest message that has arrived.

A first-order lag sits at the plant's end: v[k] = a·v[k−1] + (1 − a)·x[k], with a = exp(−1 / lag).
Behind it, an actuator ignores a setpoint that is within `deadband` of the last one that it took, and moves by
at most `ramp` in a period.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices

# The properties of a link, with their values for a perfect one.
PERFECT = {"delay": 0.0, "jitter": 0.0, "scan": 1.0, "lag": 0.0, "loss": 0.0, "resolution": 0.0}
# Those of the actuator behind a link to the plant, in the signal's own unit. A ramp of 0 is no limit.
ACTUATOR = ("deadband", "ramp")

# From this period on, this property of these signals has this value.
Change = Sequence  # [period, property, signals, value]


class Links:
    """The links of a vector of signals, all in one direction.

        links = Links(y_start, [[0, "delay", [0, 1], 2], [100, "loss", [0], 0.2]], seed=1)
        received = links.carry(y)  # once in each period

    `first` is what the receiver holds at the start, and `changes` are in the order of time. Signals with the
    same entry in `message_of` travel together. The random draws depend on the seed and the direction alone.
    """

    STATE = (
        "random",
        "period",
        "changed",
        "properties",
        "transit",
        "inbox",
        "inbox_sent",
        "held",
        "held_sent",
        "lagged",
        "lagged_before",
        "actuator",
        "acting",
        "acting_before",
    )

    def __init__(
        self,
        first: Floats,
        changes: Sequence[Change],
        seed: int = 0,
        to_plant: bool = False,
        message_of: Indices | None = None,
    ) -> None:
        size = len(first)
        self._changes, self._to_plant = changes, to_plant
        self._signals = np.arange(size)
        self._message_of = self._signals if message_of is None else message_of
        self.random = np.random.default_rng([seed, 6 + to_plant])
        self.period, self.changed = -1, 0
        self.properties = np.outer(list(PERFECT.values()), np.ones(size))
        self.actuator = np.zeros((len(ACTUATOR), size))
        self.transit = np.full(size, np.inf)  # of this period's message; infinite if it never arrives
        longest = sum(
            max((value for _, name, _, value in changes if name == part), default=0)
            for part in ("delay", "jitter")
        )
        # A ring, with a row for each period in which a message may yet arrive.
        self.inbox = np.zeros((int(longest) + 1, size))
        self.inbox_sent = np.full(self.inbox.shape, -np.inf)
        self.held_sent = np.full(size, -1.0)
        self.rest_at(first)

    def rest_at(self, values: Floats) -> None:
        """Before the first period: the signals have had these values for ever."""
        self.held, self.lagged, self.lagged_before = np.tile(np.asarray(values, float), (3, 1))
        # The setpoint that the actuator has taken, and its position.
        self.acting = self.acting_before = np.tile(self.held, (2, 1))

    @property
    def age(self) -> Floats:
        """How many periods ago the values that the receiver holds were sent."""
        return self.period - self.held_sent

    def carry(self, values: Floats) -> Floats:
        """Send one period's values, and return what the receiver has in that period."""
        self.next_period()
        return self.send(values)

    def next_period(self) -> None:
        """Begin a period, and draw the fate of its messages."""
        self.period += 1
        while self.changed < len(self._changes) and self._changes[self.changed][0] <= self.period:
            _, name, signals, value = self._changes[self.changed]
            if name in ACTUATOR:
                self.actuator[ACTUATOR.index(name), signals] = value
            else:
                self.properties[list(PERFECT).index(name), signals] = value
            self.changed += 1
        delay, jitter, scan, _, loss, _ = self.properties
        luck, lateness = self.random.random((2, len(delay)))[:, self._message_of]
        leaves = (self.period % scan == 0) & (luck >= loss)
        self.transit = np.where(leaves, delay + np.floor(lateness * (jitter + 1)), np.inf)
        self.lagged_before, self.acting_before = self.lagged.copy(), self.acting

    def send(self, values: Floats) -> Floats:
        """As `carry`, within the present period. A second call replaces the values of the first."""
        if self._to_plant:
            return self._actuate(self._lag(self._transmit(values)))
        return self._transmit(self._lag(values))

    def _transmit(self, values: Floats) -> Floats:
        *_, resolution = self.properties
        coarse = resolution > 0
        values = np.array(values, float)
        values[coarse] = np.round(values[coarse] / resolution[coarse]) * resolution[coarse]

        signals = self._signals[np.isfinite(self.transit)]
        rows = (self.period + self.transit[signals].astype(int)) % len(self.inbox)
        self.inbox[rows, signals], self.inbox_sent[rows, signals] = values[signals], self.period

        # A message that was overtaken is dropped, as is one left in the ring from an earlier turn.
        row = self.period % len(self.inbox)
        newer = self.inbox_sent[row] >= self.held_sent
        self.held = np.where(newer, self.inbox[row], self.held)
        self.held_sent = np.where(newer, self.inbox_sent[row], self.held_sent)
        return self.held.copy()

    def _lag(self, values: Floats) -> Floats:
        _, _, _, lag, _, _ = self.properties
        # After a missing value the lag starts afresh.
        slow = (lag > 0) & np.isfinite(self.lagged_before)
        self.lagged = np.array(values, float)
        kept = np.exp(-1 / lag[slow])
        self.lagged[slow] = kept * self.lagged_before[slow] + (1 - kept) * self.lagged[slow]
        return self.lagged.copy()

    def _actuate(self, values: Floats) -> Floats:
        (deadband, ramp), (taken, position) = self.actuator, self.acting_before
        taken = np.where(np.abs(values - taken) < deadband, taken, values)
        too_far = (ramp > 0) & (np.abs(taken - position) > ramp)
        position = np.where(too_far, position + np.copysign(ramp, taken - position), taken)
        self.acting = np.array([taken, position])
        return position


def with_partners(changes: Sequence[Change], signals: int, partners: Indices) -> list[Change]:
    """The changes, extended to further signals that each share the message of one of `partners`.

    Those follow the first `signals`. They have other units, and so are neither rounded nor ramped.
    """
    extended: list[Change] = []
    for period, name, chosen, value in changes:
        along = signals + np.flatnonzero(np.isin(partners, chosen) & (name not in ("resolution", *ACTUATOR)))
        extended.append([period, name, [*chosen, *along], value])
    return extended
