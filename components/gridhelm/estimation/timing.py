"""How each output answers in time, by multiple-model adaptive estimation.

Bayes' rule weighs the hypotheses of `responses` by how well their filters in `bank` predict the output.
All that is passed on is a mean or a variance under those weights.

See Magill, "Optimal adaptive estimation of sampled stochastic processes", IEEE Trans. Automatic Control 10
(1965).
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from .bank import FilterBank, Sample
from .prior import Belief
from .responses import LONGEST_DELAY, MEMORY, RAMPS, RECENT, Responses, earlier_places

# The chance, in each sample, that an output's timing changes, and that the link of them all stops answering.
SWITCH_CHANCE, OUTAGE_CHANCE = 1e-5, 1e-3
# The latter counts only in a sample that favours it by these odds, or it would wear down all evidence.
OUTAGE_EVIDENCE = 10.0
# Nor does it count before some hypothesis has this belief, as there is nothing to void. With arrays, each
# timing has two hypotheses, so this is half of even odds.
LEARNED = 0.25
# Evidence fades over this many informative samples, so that a slight, steady misfit cannot add up to proof.
EVIDENCE_MEMORY = 40.0
# The chance that an output has a timing of its own, and not that of the others.
OWN_TIMING = 0.01
# Only so many outputs speak for the others: those that most surely answer. Many weak ones would drown them.
WITNESSES = 5
# The odds that an output is too weak to show any answer.
WEAK_ODDS = 0.1
# S was learned under a running mean of the probabilities, with this rate. It is revised when that mean gives
# the present hypotheses less than this share of what it gives its own, or its size is wrong by this factor.
BASIS_RATE, SURPRISE, WRONG_SIZE = 0.1, 0.5, 1.8
# The recent moves are clear if they add up to this many standard deviations of the noise.
CLEAR_MOVE = 5.0
# An output is late from when an excessive delay is this probable, until it has been no more probable than
# that for so many samples: echoes of old moves are brief.
LATE_FROM, LATE_UNTIL = 0.999, 0.05
ANSWERS = 12
# The outlook reaches this many samples beyond the delay. On a slower plant the controller so leads the lag,
# as a predictive controller with this coincidence horizon does.
HORIZON = 2
# A setpoint may lead a slow DER by this many times what it is known to follow, which keeps testing it.
LEASH = 2.0


class Arrival(NamedTuple):
    """What shows in one sample, for each output."""

    dv: Floats  # the part of the earlier moves; a row of inputs
    drift: Floats  # the disturbance's expected increment
    variance: Floats  # of the level's increment, from not knowing the timing
    scatter: Floats  # the variance that jitter adds to the reading


class Timing(Protocol):
    """Times are in periods."""

    delay: Floats
    lag: Floats
    late: Flags

    def arrival(self, move: Floats, S: Floats, S_variance: Floats) -> Arrival:
        """Take the inputs' change since the last sample."""

    def learn(self, sample: Sample, S: Floats, S_variance: Floats, S_change: Floats) -> Floats | None:
        """Take the sample, S before it and what it did to S. Returns a correction to S, if one is due."""

    def outlook(self, S: Floats, S_variance: Floats, pv_gap: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each output's change up to the horizon, if no setpoint moves.

        That leaves out `pv_gap`, from the arrays' power to their setpoints: the controller counts it in full.
        """

    def backlog(self) -> tuple[Floats, Floats]:
        """What a ramp limit still holds back of each input, and that limit; 0 for none."""

    def after_silence(self) -> None:
        """All readings stood still for longer than any delay that can be controlled through.

        So they do when a link becomes that much slower. They count as late until they have shown otherwise.
        """

    def resume(self, other: Any) -> None:
        """Take over the recent moves from another of the same kind."""


class LearnedTiming:
    STATE = (
        "moves",
        "held_back",
        "bank",
        "belief",
        "probability",
        "basis",
        "late",
        "answered",
        "delay",
        "lag",
    )

    def __init__(self, responses: Responses, layout: Layout, first: Belief) -> None:
        self._responses, self._pv, self._balance = responses, layout.pv, layout.balance
        self._from_droop = layout.balance & first.common.any(axis=1)
        self._in_time = (responses.delay <= LONGEST_DELAY) & ~responses.reversed
        self._ramp_of = responses.ramp.astype(int)
        # Only of the balance is the sign known. Any other output's is a matter for S.
        self._unsigned = np.ix_(~layout.balance, responses.reversed)
        self._unanswered = np.flatnonzero((responses.delay == MEMORY) & (responses.echo == 0))
        self._ramps = np.outer(RAMPS, layout.input_rating)
        self._ramps[:, layout.pv] = np.inf
        shown, to_come = responses.setpoints, _to_come(responses.setpoints, responses.delay)
        self._beyond_horizon = 1 - shown[:, 0] - to_come[:, 0]
        shown, to_come = self._for_each_ramp(shown), self._for_each_ramp(to_come)
        # Behind a ramp, only the newest few moves count.
        self._counted = np.flatnonzero((shown + to_come).any(axis=0))
        self._shown, self._to_come = shown[:, self._counted], to_come[:, self._counted]
        self._pv_shown, self._pv_to_come = responses.pv_power, _to_come(responses.pv_power, responses.delay)
        self.moves = np.zeros((len(RAMPS), MEMORY, layout.inputs))  # Δu behind each ramp, the newest first
        self.held_back = np.zeros((len(RAMPS), layout.inputs))
        self.bank = FilterBank(len(responses.prior), first.widest, first.common, layout.balance)
        self.belief = np.tile(responses.prior, (layout.outputs, 1))  # from each output's own samples
        self.basis = self.belief.copy()  # the probabilities under which S was learned
        self.late = np.zeros(layout.outputs, bool)
        self.answered = np.zeros(layout.outputs)  # samples in a row in which a late output seemed in time
        self._summarise(self.belief.copy())

    @property
    def probability(self) -> Floats:
        """Of each hypothesis, from the samples of all outputs."""
        return self._probability

    @probability.setter
    def probability(self, probability: Floats) -> None:
        self._probability, self._if_in_time = probability, _normalised(probability * self._in_time)

    def upgrade(self, saved: dict[str, Any]) -> dict[str, Any]:
        """The hypotheses that it had keep their filters and weights. Format 1 had none."""
        if saved["format"] == 1:
            return saved
        counterpart, new = earlier_places(self._responses, saved["format"])
        for name in "belief", "probability", "basis":
            saved[name] = _normalised(saved[name][:, counterpart] * np.where(new, SWITCH_CHANCE, 1.0))
        saved |= {name: saved[name][:, counterpart] for name in ("bank.x", "bank.P", "bank.increments")}
        if saved["format"] == 2:
            saved["moves"] = np.array([saved["moves"]] * len(RAMPS))
        return saved

    def _for_each_ramp(self, h: Floats) -> Floats:
        return (np.eye(len(RAMPS))[self._ramp_of, :, None] * h[:, None, :]).reshape(len(h), -1)

    def arrival(self, move: Floats, S: Floats, S_variance: Floats) -> Arrival:
        self.moves[:, 1:] = self.moves[:, :-1]
        self.moves[:, 0] = np.clip(self.held_back + move, -self._ramps, self._ramps)
        self.held_back += move - self.moves[:, 0]
        self._dv = self._filtered(self._shown, self._pv_shown)
        self._squares = (S @ self.moves[0].T) ** 2  # of each move's whole effect
        self._scatter = self._squares @ self._responses.scatter.T
        weights = self._if_in_time
        dv, self._effect = weights @ self._dv, S @ self._dv.T
        _, variance = _moments(weights, self._effect, S_variance @ (self._dv**2).T)
        # The filter allows for the uncertainty of S along the mean move by itself.
        variance -= np.vecdot(S_variance, dv**2)
        a, r = self.bank.disturbance(weights)
        return Arrival(dv, (a * r).sum(axis=0), variance, np.vecdot(weights, self._scatter))

    def backlog(self) -> tuple[Floats, Floats]:
        chance = np.bincount(self._ramp_of, self._if_in_time.sum(axis=0))
        ramp = int(chance.argmax()) if chance[0] < LATE_UNTIL * len(self.late) else 0
        return self.held_back[ramp], np.where(self._ramps[ramp] < np.inf, self._ramps[ramp], 0.0)

    def learn(self, sample: Sample, S: Floats, S_variance: Floats, S_change: Floats) -> Floats | None:
        echo = (self._squares.sum(axis=1) + S_variance @ (self.moves[0] ** 2).sum(axis=0)) / MEMORY
        Q = sample.Q[:, None] + np.outer(echo, self._responses.echo)
        R = sample.R[:, None] + self._scatter
        likelihood = self.bank.step(self._dv, self._effect, S_variance, sample, Q, R)
        likelihood[self._unsigned] = likelihood[~self._balance].min(axis=1, keepdims=True)
        self.bank.keep_droop(S)
        self.bank.rebase(S_change)
        if not (sample.informative and sample.fresh.any()):
            return None
        prior, z = self._responses.prior, self._effect
        contrast = np.minimum((z - (z @ prior)[:, None]) ** 2 @ prior / sample.R, 1.0)
        fading = contrast * (sample.fresh & ~self.late) / EVIDENCE_MEMORY
        faded = self.belief * (prior / self.belief) ** (sample.informative * fading[:, None])
        self._weigh(faded, likelihood**sample.informative)
        return self._revision(S, sample.R)

    def outlook(self, S: Floats, S_variance: Floats, pv_gap: Floats) -> tuple[Floats, Floats]:
        moves, weights = self._filtered(self._to_come, self._pv_to_come), self._if_in_time
        effect = S @ moves.T
        coming, variance = _moments(weights, effect, S_variance @ (moves**2).T)
        # As far as the link may have become too slow, the moves that have not shown may all still come.
        coming = np.where(self.late, coming, np.vecdot(self.probability, effect))
        coming += S @ self.backlog()[0]
        coming -= (weights @ self._beyond_horizon) * (S[:, self._pv] @ pv_gap)
        (a1, a2), (r1, r2) = self.bank.disturbance(weights)
        for _ in range(RECENT):
            r1, r2 = a1 * r1 + a2 * r2, r1
            coming += r1
        return coming, variance

    def after_silence(self) -> None:
        excessive = ~self._in_time
        self.belief = (self.belief + excessive / excessive.sum()) / 2
        self.late, self.answered = np.ones_like(self.late), np.zeros_like(self.answered)

    def resume(self, other: "LearnedTiming") -> None:
        self.moves, self.held_back = other.moves.copy(), other.held_back.copy()

    def _revision(self, S: Floats, R: Floats) -> Floats | None:
        """Rows of S that rest on the wrong timing, or on wrong droops, are taken from the bank."""
        weights = self._if_in_time
        correction = self.bank.correction(weights)
        size = 1 + np.vecdot(correction, S) / (np.vecdot(S, S) + 1e-300)
        revised = np.vecdot(weights, self.basis) < SURPRISE * np.vecdot(self.basis, self.basis)
        # A group's δ says little of each of its DERs, and would overwrite what is known of them.
        revised &= self.bank.knows_each_der
        # Moves that only answer the noise seem twice as strong as they are, so clear ones must bear it out.
        clear = (S @ self.moves[0, :RECENT].sum(axis=0)) ** 2 > CLEAR_MOVE**2 * R
        revised |= self._from_droop & clear & ((size > WRONG_SIZE) | (size < 1 / WRONG_SIZE))
        revised &= ~self.late
        self.basis += np.where(revised, 1.0, BASIS_RATE)[:, None] * (weights - self.basis)
        if not revised.any():
            return None
        correction *= revised[:, None]
        self.bank.rebase(correction)
        return correction

    def _filtered(self, of_setpoints: Floats, of_pv_power: Floats) -> Floats:
        """Σj h[j]·Δu[k−j], for each hypothesis."""
        filtered = of_setpoints @ self.moves.reshape(-1, self.moves.shape[2])[self._counted]
        filtered[:, self._pv] = of_pv_power @ self.moves[0][:, self._pv]
        return filtered

    def _outage(self, likelihood: Floats) -> float:
        """The probability that all outputs have just stopped answering, which voids their old evidence.

        Otherwise, those that the last moves hardly touched would outvote the few that stood still.
        """
        if self.late.any() or self.belief.max() < LEARNED:
            return 0.0
        ratio = likelihood[:, self._unanswered] / np.vecdot(self.belief, likelihood)[:, None]
        # Many outputs repeat each other, so together they count as the witnesses do.
        evidence = np.log(ratio).sum(axis=0).max() * min(WITNESSES / len(ratio), 1.0)
        if evidence < np.log(OUTAGE_EVIDENCE):
            return 0.0
        return 1 / (1 + np.exp(-evidence) / OUTAGE_CHANCE)

    def _weigh(self, belief: Floats, likelihood: Floats) -> None:
        prior, outage = self._responses.prior, self._outage(likelihood)
        belief = _normalised(belief * likelihood)
        if outage:
            # It can only make an output later.
            later = ~self._in_time | (self._responses.delay > self.delay[:, None] + 0.5)
            belief = _normalised((1 - outage) * belief + outage * later * _normalised(prior * likelihood))
        self.belief = (1 - SWITCH_CHANCE) * belief + SWITCH_CHANCE * prior
        # Only the balance must answer. Any other output may be too weak to, whatever its timing.
        support = self.belief / prior
        weak = support[:, self._responses.delay == MEMORY].max(axis=1) * ~self._balance
        own = _normalised(prior * (support + WEAK_ODDS * weak[:, None]))
        # Each output's evidence on a timing that the outputs share, and what that of the others says.
        evidence = np.log((1 - OWN_TIMING) * own / prior + OWN_TIMING)
        sureness = np.where(self._balance, np.inf, support.max(axis=1) / weak.clip(min=1e-300))
        evidence[np.argsort(-sureness, kind="stable")[WITNESSES:]] = 0
        others = evidence.sum(axis=0) - evidence
        shared = _normalised(prior * np.exp(others - others.max(axis=1, keepdims=True)))
        self._summarise(_normalised(own * ((1 - OWN_TIMING) * shared / prior + OWN_TIMING)))

    def _summarise(self, probability: Floats) -> None:
        self.probability, excessive = probability, probability @ ~self._in_time
        # If the balance is late, so is most likely the link that all outputs share.
        cut_off = (self._balance & (self.late | (excessive > 1 - LATE_UNTIL))).any()
        newly = ~self.late & (excessive > (0.5 if cut_off else LATE_FROM))
        # The balance's own answers clear it, whatever old evidence the outputs that no probe reaches hold.
        doubt = np.minimum(excessive, np.where(self._balance, self.belief @ ~self._in_time, 1.0))
        self.answered = (self.answered + 1) * (self.late & (doubt < LATE_UNTIL))
        if (self.answered == ANSWERS // 2).any():
            # A probe shows on some outputs only. The others most likely share their link, and follow them.
            self.belief[self.late & (self.answered == 0)] = self._responses.prior
        self.late = newly | self.late & (self.answered < ANSWERS)
        timing = np.where(self.late[:, None], probability, self._if_in_time)
        self.delay, self.lag = timing @ self._responses.delay, timing @ self._responses.lag


def _moments(weights: Floats, effect: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a mixture, from those under each hypothesis."""
    mean = np.vecdot(weights, effect)
    return mean, np.vecdot(weights, (effect - mean[:, None]) ** 2 + variance)


def _to_come(h: Floats, delay: Floats) -> Floats:
    """For a move made j samples ago, the share that does not show yet, and will by the horizon."""
    shown = np.hstack([h.cumsum(axis=1), np.copysign(1.0, h.sum(axis=1, keepdims=True))])
    then = np.minimum(np.arange(MEMORY) + delay.astype(int)[:, None] + HORIZON, MEMORY)
    return np.take_along_axis(shown, then, axis=1) - shown[:, :-1]


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True)
