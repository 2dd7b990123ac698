"""The robust filters against the textbook's, written out with full matrices."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.estimation import bank, kalman, responses
from gridhelm.estimation.estimator import EstimatorSettings, Prior
from gridhelm.estimation.kalman import JumpFilter
from gridhelm.estimation.prior import Belief
from gridhelm.estimation.timing import LearnedTiming
from rigs import bench
from rigs.bench import EVERY_DER, NOISE, START, TRUE
from rigs.loop import UNMEASURED


def textbook(x, P, F, Q, y, R):
    """One step for a state whose first entry is measured. Returns x, P and the likelihood."""
    x, P = F @ x, F @ P @ F.T + Q
    if y is None:
        return x, P, 1.0
    H = np.eye(len(x))[:1]
    innovation, variance = y - (H @ x)[0], (H @ P @ H.T)[0, 0] + R
    K = P @ H.T / variance
    likelihood = np.exp(-0.5 * innovation**2 / variance) / np.sqrt(2 * np.pi * variance)
    return x + K[:, 0] * innovation, (np.eye(len(x)) - K @ H) @ P, likelihood


@pytest.mark.parametrize(("seed", "delay"), [(0, 0), (1, 0), (2, 2)])
def test_with_one_output_and_no_jumps_it_is_the_kalman_filter(seed, delay, monkeypatch):
    monkeypatch.setattr(kalman, "JUMP_SHARE", 1e-300)
    monkeypatch.setattr(kalman, "INFORMATIVE", 1e-9)
    layout, random = replace(bench.LAYOUT, voltages=0, flows=0), np.random.default_rng(seed)
    estimator = JumpFilter(
        layout, Prior(START, 0.13, 0.014, NOISE[:1]), EstimatorSettings(drift=0, adaptation=0)
    )
    mean, std = layout.prior(0.13, 0.014)
    only = responses.response(delay, responses.AT_ONCE, 1.0, False, 0, False)
    estimator.timing = LearnedTiming(only, layout, Belief(mean, std**2, 0 * mean, std**2))
    monkeypatch.setattr(estimator.timing, "learn", lambda *arguments: None)

    R, inputs = NOISE[0] ** 2, [START] * (delay + 1)
    x, P = np.append(60.0, mean), np.diag(np.append(R, std**2))
    estimator.update(START, x[:1], UNMEASURED, EVERY_DER)
    y = x[0]
    for sample in range(60):
        inputs.append(inputs[-1] + random.uniform(-0.01, 0.01, 8))
        stale = sample % 7 == 3
        y = y if stale else 60 + TRUE[0] @ (inputs[-1 - delay] - START) + NOISE[0] * random.normal()
        estimator.update(inputs[-1], np.array([y]), UNMEASURED, EVERY_DER)

        F, Q = np.eye(9), np.zeros((9, 9))
        F[0, 1:] = inputs[-1 - delay] - inputs[-2 - delay]
        Q[0, 0] = 0.1 * R
        x, P, _ = textbook(x, P, F, Q, None if stale else y, R)
    np.testing.assert_allclose(np.append(estimator.level, estimator.sensitivity), x, atol=1e-10)
    np.testing.assert_allclose(estimator.uncertainty()[0][0] ** 2, P.diagonal()[1:], rtol=1e-7)
    np.testing.assert_allclose(estimator.level_variance[0], P[0, 0], rtol=1e-7)
    on_its_way = x[1:] @ (inputs[-1] - inputs[-1 - delay])
    assert estimator.noise[0] == pytest.approx(y - x[0] - on_its_way, abs=1e-10)


def test_without_jumps_each_filter_of_the_bank_is_the_kalman_filter(monkeypatch):
    for name, value in ("JUMP_SHARE", 0), ("DELTA_MEMORY", np.inf), ("AR_STD", (0, 0)):
        monkeypatch.setattr(bank, name, value)
    random, variance, S, R, Q = np.random.default_rng(0), np.full((1, 8), 1e-3), 0.9 * TRUE[:1], 1e-6, 2e-7
    filters, yes = bank.FilterBank(2, variance, 0 * S, np.zeros(1, bool)), np.ones(1, bool)
    states, level = [(np.zeros(9), np.diag(np.append(R, variance)))] * 2, 0.0

    def step(dv, y, anchored):
        sample = bank.Sample(np.array([y]), yes, anchored, np.array([Q]), np.array([R]), np.ones(1), 1.0)
        return filters.step(dv, S @ dv.T, variance, sample, np.full((1, 2), Q), np.full((1, 2), R))[0]

    step(np.zeros((2, 8)), 0.0, ~yes)
    for _ in range(30):
        dv = random.uniform(-0.01, 0.01, 8) * np.array([[1], [0.8]])
        level += TRUE[0] @ dv[0]
        y = level + 1e-3 * random.normal()
        for hypothesis, found in enumerate(step(dv, y, yes)):
            (x, P), F, noise, z = states[hypothesis], np.eye(9), np.zeros((9, 9)), S[0] @ dv[hypothesis]
            F[0, 1:], noise[0, 0] = dv[hypothesis], Q
            x, P, likelihood = textbook(x + z * np.eye(9)[0], P, F, noise, y, R)
            states[hypothesis] = x, P
            assert found == pytest.approx(likelihood, rel=1e-7)
    np.testing.assert_allclose(filters.correction(np.array([[0.0, 1.0]]))[0], states[1][0][1:], atol=1e-10)
