"""What the robust controller spends on learning S."""

import numpy as np
import pytest

from gridhelm.control.controller import NO_LIMIT
from gridhelm.control.excitation import Excitation
from gridhelm.control.robust import RobustController
from rigs import bench
from rigs.bench import NOISE, TARGETS, TRUE

STD = 0.1
PASSING = 0.02 * np.random.default_rng(0).choice([-1, 1], (150, 4))


def added_variance(errors, S=TRUE, std=STD, **limits):
    """To an output, by the part of the last displacement whose effect is not known."""
    controller = bench.controller(RobustController, bench.limits(**limits))
    for sample, error in enumerate(errors):
        known = {"sensitivity": S, "sensitivity_std": std + 0 * S, "output_std": NOISE}
        controller.update(bench.readings(TARGETS + error + 1e-12 * sample, **known))
    return ((controller.limits.max_step * std * controller.excitation.displacement) ** 2).sum()


def test_passing_errors_pay_for_a_little_excitation_and_lasting_ones_for_more():
    assert added_variance(PASSING) == pytest.approx(0.03 * 0.02**2, rel=0.2)
    assert added_variance(np.abs(PASSING)) > 0.3 * 0.02**2


def test_none_is_sent_that_the_noise_would_hide():
    assert added_variance(0.2 * PASSING) == 0


def test_it_keeps_away_from_a_limit():
    lasting = np.tile([0.02, 0, 0, 0], (150, 1))
    near, far = (added_variance(lasting, output_max=[NO_LIMIT, top, NO_LIMIT, NO_LIMIT]) for top in (1.02, 2))
    assert 0 < near <= 0.031 * 0.02**2 < far / 4


@pytest.mark.parametrize("weight", [0, 1])
def test_a_voltage_that_hardly_answers_is_probed_only_if_it_has_a_target(weight):
    S, limits = TRUE * [[1], [1], [0.01], [1]], [NO_LIMIT, 1.1, 1.1, NO_LIMIT]
    bounds = {"weight": [0, 0, weight, 0], "output_max": limits, "max_step": np.ones(8)}
    added = added_variance(np.zeros((3, 4)), S, 0.004, **bounds)
    assert (added > 0) == weight


def test_a_thousand_ders_are_excited_no_more_in_all_than_two_hundred():
    def travel(ders):
        excitation, ones = Excitation(np.arange(2 * ders), np.random.default_rng(0)), np.ones(2 * ders)
        return np.abs(excitation.learning_step(ones, 1e-6 * ones[None], np.ones(1), np.zeros(1))).sum()

    assert travel(100) == pytest.approx(2 * travel(50))
    assert travel(1000) == pytest.approx(travel(200))


def test_a_probe_stands_out_from_the_noise_and_grows_with_the_outputs_own_swings():
    def effect(swings):
        excitation, gain = Excitation(np.arange(8), np.random.default_rng(0)), 0.5 * TRUE
        return abs(gain[0] @ excitation.probing_step(np.arange(4) == 0, gain, NOISE**2, swings**2))

    assert effect(0 * NOISE) == pytest.approx(3 * NOISE[0])
    assert effect(50 * NOISE) > 10 * NOISE[0]
