"""The hypotheses on how an output answers in time: a ramp limit, a delay, and then a way of settling.

Each is an impulse response h, in periods: h[j] is the share of a move that first shows j samples late.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices

# Moves are remembered for this many samples: the longest delay, and six times the longest lag.
MEMORY = 40
# Control goes on up to this delay. Longer ones are told apart only well enough to know that they are longer.
LONGEST_DELAY = 6
# What a DER or an output shows may stem from so many setpoints: those of the longest delay, or of a lag.
RECENT = 10
# The last of these stands for no answer.
EXCESSIVE_DELAYS = (7, 8, 10, 12, 15, MEMORY)
# The delays with which an answer may have the wrong sign, as it has where a signal is miswired.
REVERSED_DELAYS = (0, 2)
# Ramp limits, as shares of the rating in a period. The first stands for none.
RAMPS = (np.inf, 0.036, 0.022, 0.013, 0.008, 0.005)
# Time constants of first-order lags. The bank blends neighbours for those between them.
LAGS = (0.0, 0.8, 1.7, 2.9, 4.4, 6.5)
# The mean step response behind a link that jitters by up to two periods, of which the newest message counts.
JITTER = (0.53, 0.88)
# Prior odds. Each period of delay, and each step along LAGS, makes a hypothesis this much less likely.
ODDS_PER_DELAY, ODDS_PER_LAG = 0.5, 0.65
# Those of an excessive delay, a ramp limit, or a wrong sign.
RARE = 0.01
# A delay that the user states is this much likelier than it would be. The samples can still overrule it.
HINT_ODDS = 1000.0


class Responses(NamedTuple):
    """One row for each hypothesis."""

    setpoints: Floats  # h, from a setpoint
    pv_power: Floats  # h, from an array's measured power
    scatter: Floats  # the variance, over a move's squared effect, from not knowing whether it has shown
    echo: Floats  # 1 where moves show at a time that is not known, and so act as process noise
    ramp: Floats  # its place in RAMPS
    delay: Floats
    lag: Floats  # the mean time from the end of the delay to the effect
    prior: Floats

    @property
    def reversed(self) -> Flags:
        return self.setpoints.sum(axis=1) < 0


class Settling(NamedTuple):
    step_response: Floats  # at the end of each period
    lag: float
    odds: float
    jitters: bool = False


def first_order(lag: float) -> Floats:
    return -np.expm1(-np.arange(1, MEMORY + 1) / lag) if lag else np.ones(MEMORY)


AT_ONCE = Settling(first_order(0), 0.0, 1.0)
REVERSED = Settling(-first_order(0), 0.0, RARE)
SHAPES = (
    *(Settling(first_order(lag), lag, ODDS_PER_LAG**rank) for rank, lag in enumerate(LAGS)),
    Settling(
        np.append(JITTER, np.ones(MEMORY - 2)), len(JITTER) - sum(JITTER), ODDS_PER_LAG**2, jitters=True
    ),
)


def response(delay: int, shape: Settling, odds: float, echo: bool, ramp: int, pv_at_once: bool) -> Responses:
    """One hypothesis. A move has had its whole effect when it is forgotten, unless it has had none."""
    shown = np.append(np.zeros(delay), shape.step_response)[:MEMORY]
    shown = shown / (abs(shown[-1]) or 1.0)
    h = np.diff(shown, prepend=0.0)
    # Whether a move has shown is a Bernoulli draw. Those of successive moves go together, which doubles it.
    scatter = 2 * shown * (1 - shown) * shape.jitters
    pv_power = np.eye(MEMORY)[0] if pv_at_once else h
    return Responses(
        *(np.array([part], float) for part in (h, pv_power, scatter, echo, ramp, delay, shape.lag, odds))
    )


def hypotheses(has_arrays: bool, hint: float | None = None) -> Responses:
    """`hint` is a delay that the user knows of."""
    timings = [
        (delay, shape, shape.odds * ODDS_PER_DELAY**delay, False, 0)
        for delay in range(LONGEST_DELAY + 1)
        # Near the longest delay, only a quick plant can be controlled.
        for shape in (SHAPES if delay <= LONGEST_DELAY - 2 else SHAPES[:2])
    ] + [(delay, AT_ONCE, RARE, False, 0) for delay in EXCESSIVE_DELAYS]
    timings.append((MEMORY, AT_ONCE, RARE, True, 0))
    timings += [
        (delay, AT_ONCE, RARE * ODDS_PER_DELAY**delay, False, ramp)
        for delay in range(3)
        for ramp in range(1, len(RAMPS))
    ]
    # An array's measured power has come through the links already, unless it is the output that is late.
    rows = [response(*timing, at_once) for at_once in sorted({False, has_arrays}) for timing in timings]
    # A reading with the wrong sign answers the arrays the wrong way too.
    rows += [response(delay, REVERSED, REVERSED.odds, False, 0, False) for delay in REVERSED_DELAYS]
    table = Responses(*map(np.concatenate, zip(*rows, strict=True)))
    odds = table.prior
    if hint is not None:
        miss = np.abs(table.delay - hint)
        odds = odds * np.where(miss < miss.min() + 0.5, HINT_ODDS, 1.0)
    return table._replace(prior=odds / odds.sum())


def earlier_places(table: Responses, version: int) -> tuple[Indices, Flags]:
    """Each hypothesis's place in a state of an earlier format, and whether it has only a stand-in there."""
    new, places = table.reversed, np.arange(len(table.prior))
    if version == 2:
        # It had no ramps, and a governor's hypothesis ahead of each jittering link's.
        new |= table.ramp > 0
        places = np.cumsum(~new) - 1 + np.cumsum(table.scatter.any(axis=1))
    return np.where(new, 0, places), new
