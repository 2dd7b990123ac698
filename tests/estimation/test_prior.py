"""The prior on S: a user's, its size on a weak grid, and a grid that answers far less than it says."""

import numpy as np
import pytest

from gridhelm import status
from gridhelm.estimation.estimator import EstimatorSettings, Prior
from gridhelm.estimation.kalman import JumpFilter
from rigs import bench
from rigs.bench import EVERY_DER, LAYOUT, NOISE, START, TARGETS, TRUE, relative_error
from rigs.loop import UNMEASURED, Loop


def starting_from(S, std=None):
    return JumpFilter(LAYOUT, Prior(START, 0.13, 0.014, NOISE, None, S, std), EstimatorSettings())


def test_a_prior_counts_where_it_is_given_and_the_nameplates_elsewhere():
    S, std = np.zeros((2, *TRUE.shape))
    S[3], std[3, :4] = TRUE[3], 0.01
    given, usual = starting_from(S, std), bench.estimator(JumpFilter)
    np.testing.assert_array_equal(given.sensitivity, [*usual.sensitivity[:3], TRUE[3]])
    np.testing.assert_allclose(given.uncertainty()[0][:3], usual.uncertainty()[0][:3])
    np.testing.assert_allclose(given.uncertainty()[0][3, :4], 0.01)


def test_a_model_is_not_believed_on_how_active_power_moves_voltages():
    model, usual = starting_from(TRUE).uncertainty()[0], bench.estimator(JumpFilter).uncertainty()[0]
    np.testing.assert_allclose(model[1:3, :4], usual[1:3, :4])
    assert (model[1:3, 4:] < 0.5 * usual[1:3, 4:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_prior_is_overruled_however_sure_it_is(seed):
    wrong = TRUE * [[1], [1], [0.3], [-1]]
    loop = Loop(estimator=starting_from(wrong, np.full_like(TRUE, 1e-4)), seed=seed, jump=2).run(400)
    assert loop.estimator.sensitivity[3] @ TRUE[3] > 0.5 * TRUE[3] @ TRUE[3]
    assert (loop.over_none(slice(219, None, 20)) < [0.1, 0.4, 0.4, 0.2]).all()


def test_load_steps_show_that_active_power_moves_a_voltage_much():
    estimator, random = bench.estimator(JumpFilter), np.random.default_rng(0)
    for load in np.repeat(random.normal(0, 0.2, 10), 4):
        y = TARGETS - load * np.array([0.13, 0.2, 0.002, 0]) + NOISE * random.normal(size=4)
        estimator.update(START, y, UNMEASURED, EVERY_DER)
    std = estimator.uncertainty()[0]
    assert std[1, :4] == pytest.approx(0.2, rel=0.15) and (std[2, :4] < 0.02).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_that_answers_far_more_than_the_nameplates_say_is_learned_and_not_taken_for_noise(seed):
    truth = TRUE.copy()
    truth[1, :4] = [0.1, 0.2, -0.2, 0]
    estimator = Loop(truth=truth, seed=seed).run(100).estimator
    assert relative_error(estimator.sensitivity[1], truth[1]) < 0.6
    assert np.sqrt(estimator.disturbances.noise[1]) < 2 * NOISE[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_answer_is_not_a_late_one(seed):
    loop = Loop(truth=TRUE * [[1], [0.01], [0.01], [1]], seed=seed).run(300)
    assert not len(loop.flagged(status.NO_RESPONSE)) and loop.estimator.timing.delay.max() < 0.5
    assert relative_error(loop.estimator.sensitivity, loop.truth) < 0.3
