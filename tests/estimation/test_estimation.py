import numpy as np
import pytest

from gridhelm import status
from gridhelm.estimation.covariance import Covariances
from gridhelm.estimation.kalman import JumpFilter
from gridhelm.estimation.least_squares import LeastSquares
from rigs import bench
from rigs.bench import EVERY_DER, NOISE, START, TRUE, relative_error


def feed(estimator, setpoints, measured, available=EVERY_DER):
    return estimator.update(setpoints, measured, setpoints[:1], available)


def train(estimator, samples, random, sensitivity=TRUE, jumps=0.0):
    """Random setpoints and sensor noise, and a load step in every fourth sample."""
    disturbance = np.zeros(4)
    for sample in range(samples):
        if sample % 4 == 0:
            disturbance = jumps * random.normal(size=4) * [0.02, 0.003, 0.003, 0.01]
        setpoints = START + random.uniform(-0.08, 0.08, 8)
        feed(
            estimator,
            setpoints,
            bench.outputs(setpoints, disturbance, sensitivity) + NOISE * random.normal(size=4),
        )
    return estimator


@pytest.mark.parametrize("seed", range(5))
def test_the_recursion_equals_the_weighted_batch_solution(seed):
    random = np.random.default_rng(seed)
    forgetting, covariance, count = random.uniform(0.8, 1), 10 ** random.uniform(0, 4), random.integers(3, 40)
    estimator = bench.estimator(LeastSquares, forgetting=forgetting, initial_covariance=covariance)
    prior = estimator.sensitivity.copy()
    inputs = START + random.uniform(-0.1, 0.1, (count + 1, 8))
    outputs = bench.TARGETS + random.normal(0, 0.01, (count + 1, 4))
    for setpoints, measured in zip(inputs, outputs, strict=True):
        feed(estimator, setpoints, measured)

    weights = np.sqrt(forgetting ** np.arange(count - 1, -1, -1))[:, None]
    pull = np.sqrt(forgetting**count / covariance)
    left = np.vstack([weights * np.diff(inputs, axis=0), pull * np.eye(8)])
    right = np.vstack([weights * np.diff(outputs, axis=0), pull * prior.T])
    np.testing.assert_allclose(estimator.sensitivity, np.linalg.lstsq(left, right)[0].T, atol=1e-10)


def test_the_paper_starts_from_the_composite_droops():
    expected = np.zeros((4, 8))
    expected[0, 1:4], expected[1:3, 5:] = 0.13, 0.014
    np.testing.assert_array_equal(bench.estimator(LeastSquares).sensitivity, expected)


def test_the_paper_learns_nothing_from_a_period_without_an_action():
    estimator = train(bench.estimator(LeastSquares), 30, np.random.default_rng(0))
    before = estimator.sensitivity.copy()
    estimator.update(estimator.setpoints, bench.TARGETS + 0.05, np.array([0.3]), EVERY_DER)
    np.testing.assert_array_equal(estimator.sensitivity, before)


@pytest.mark.parametrize("kind", [LeastSquares, JumpFilter])
def test_an_arrays_input_is_the_power_that_it_gave(kind):
    estimator, random = bench.estimator(kind), np.random.default_rng(1)
    for _ in range(150):
        asked = START + random.uniform(-0.08, 0.08, 8)
        given = np.concatenate([[random.uniform(0.3, 0.5)], asked[1:]])
        estimator.update(asked, bench.outputs(given), given[:1], EVERY_DER)
    assert relative_error(estimator.sensitivity) < 0.01


def test_robust_learns_through_load_steps_where_the_paper_cannot():
    robust, paper = (
        train(bench.estimator(kind), 400, np.random.default_rng(2), jumps=1)
        for kind in (JumpFilter, LeastSquares)
    )
    assert relative_error(robust.sensitivity) < 0.05 < 0.15 < relative_error(paper.sensitivity)


def test_the_reported_uncertainty_matches_the_error():
    scores = []
    for seed in range(4):
        estimator = train(bench.estimator(JumpFilter), 300, np.random.default_rng(seed), jumps=1)
        scores.append((estimator.sensitivity - TRUE) / estimator.uncertainty()[0])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4
    np.testing.assert_allclose(np.sqrt(estimator.disturbances.noise), NOISE, rtol=0.4)


def test_robust_does_not_wind_up_while_nothing_moves():
    random = np.random.default_rng(3)
    estimator = train(bench.estimator(JumpFilter, drift=0.01), 200, random)
    prior_std = bench.estimator(JumpFilter).uncertainty()[0]
    for sample in range(1500):
        if sample == 100:
            # The step back to START has had its say.
            learned = estimator.sensitivity.copy()
        feed(estimator, START, bench.outputs(START) + NOISE * random.normal(size=4))
    assert relative_error(estimator.sensitivity, learned) < 0.01
    assert (estimator.uncertainty()[0] <= prior_std * 1.01).all()


def test_robust_follows_a_change_of_topology():
    random, changed = np.random.default_rng(4), TRUE * [[1], [1], [1], [-1]]
    estimator = train(bench.estimator(JumpFilter), 400, random, jumps=1)
    assert relative_error(train(estimator, 60, random, changed, jumps=1).sensitivity, changed) < 0.25


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        (np.nan, status.BAD_INPUT),
        (np.inf, status.BAD_INPUT),
        (-999, status.BAD_INPUT),
        ("frozen", status.FROZEN),
    ],
)
def test_a_sensor_fault_is_flagged_and_poisons_nothing(fault, flag):
    random = np.random.default_rng(5)
    estimator = train(bench.estimator(JumpFilter), 300, random)
    learned, stuck = estimator.sensitivity[3].copy(), estimator.screen.last[3]
    for _ in range(30):
        setpoints = START + random.uniform(-0.08, 0.08, 8)
        measured = bench.outputs(setpoints) + NOISE * random.normal(size=4)
        measured[3] = stuck if fault == "frozen" else fault
        flags = feed(estimator, setpoints, measured)
    assert flags == flag
    np.testing.assert_allclose(estimator.sensitivity[3], learned, atol=1e-9)
    assert feed(estimator, START, bench.outputs(START)) == status.OK


def test_a_spike_is_held_back_but_a_lasting_step_is_followed():
    estimator = train(bench.estimator(JumpFilter), 300, np.random.default_rng(6))
    learned, spike = estimator.sensitivity.copy(), np.array([0, 0.3, 0, 0])
    assert feed(estimator, START, bench.outputs(START, spike)) == status.BAD_INPUT
    assert estimator.noise[1] == pytest.approx(0.3, abs=0.005)
    assert feed(estimator, START, bench.outputs(START, spike * 1.001 + 1e-4)) == status.OK
    assert abs(estimator.noise[1]) < 0.005
    assert relative_error(estimator.sensitivity, learned) < 0.01


def test_a_lost_der_teaches_nothing_about_itself():
    random = np.random.default_rng(7)
    estimator, available = train(bench.estimator(JumpFilter), 300, random), np.array([1, 1, 0, 1], bool)
    for _ in range(100):
        setpoints = START + random.uniform(-0.08, 0.08, 8)
        measured = bench.outputs(setpoints * np.tile(available, 2)) + NOISE * random.normal(size=4)
        assert feed(estimator, setpoints, measured, available) & status.DER_UNAVAILABLE
    np.testing.assert_allclose(estimator.sensitivity[:, 2], TRUE[:, 2], atol=0.02)


def test_deferred_covariance_updates_equal_immediate_ones():
    random = np.random.default_rng(8)
    prior = random.uniform(1, 2, (3, 6))
    deferred, plain = Covariances(prior, 0 * prior, prior), np.array([np.diag(row) for row in prior])
    for _ in range(50):
        vectors, weights, probe = (
            random.normal(size=(3, 6)),
            random.uniform(0, 0.01, 3),
            random.normal(size=(3, 6)),
        )
        deferred.subtract(vectors, weights)
        deferred.relax(0.1)
        for matrix, vector, weight, row in zip(plain, vectors, weights, prior, strict=True):
            matrix -= weight * np.outer(vector, vector)
            matrix += np.diag(0.1 * (row - matrix.diagonal()))
        np.testing.assert_allclose(deferred.times(probe), np.einsum("rij,rj->ri", plain, probe), atol=1e-12)
