"""What `robust` learns of its plant's timing, and what it does with it."""

import numpy as np
import pytest
from scipy import signal

from gridhelm import status
from gridhelm.estimation import responses
from gridhelm.estimation.bank import DELTA, Sample
from gridhelm.estimation.estimator import EstimatorSettings, Prior
from gridhelm.estimation.kalman import JumpFilter
from gridhelm.estimation.timing import LearnedTiming
from gridhelm.layout import Layout
from rigs import bench
from rigs.bench import EVERY_DER, LAYOUT, NOISE, START, TARGETS, TRUE, relative_error
from rigs.loop import UNMEASURED, Loop, link, setpoint_link

FAULTS = status.BAD_INPUT | status.FROZEN | status.BACKED_OFF | status.NO_RESPONSE
SETTLED = slice(99, None, 20)


def test_the_step_response_is_that_of_its_transfer_function():
    time = np.arange(responses.MEMORY + 1.0)
    np.testing.assert_allclose(responses.first_order(3), signal.step(([1], [3, 1]), T=time)[1][1:], atol=1e-9)


@pytest.mark.parametrize(
    ("measurements", "setpoints", "delay", "lag"),
    [
        ([], [], 0, 0),
        (link(delay=3), [], 3, 0),
        (link(delay=2), setpoint_link(delay=2), 4, 0),
        (link(delay=6), [], 6, 0),
        (link(delay=1), setpoint_link(lag=2.2), 1, 2.2),
        ([], setpoint_link(lag=5), 0, 5),
        (link(signals=[1], delay=2) + link(signals=[3], delay=3), [], [0, 2, 0, 3], 0),
        (link(100, delay=2), [], 2, 0),
    ],
)
def test_it_finds_the_timing_and_settles(measurements, setpoints, delay, lag):
    loop = Loop(measurements, setpoints, jump=2).run(400)
    np.testing.assert_allclose(loop.estimator.timing.delay, delay, atol=0.5)
    np.testing.assert_allclose(loop.estimator.timing.lag, lag, atol=0.3 + 0.3 * lag)
    assert (loop.over_none(slice(199, None, 20)) < [0.1, 0.4, 0.4, 0.2]).all()
    assert relative_error(loop.estimator.sensitivity) < 0.25
    assert len(loop.flagged(FAULTS)) <= 4


@pytest.mark.parametrize(
    "properties",
    [{"scan": 4}, {"loss": 0.2}, {"jitter": 2}, {"resolution": 0.002}],
    ids=lambda p: next(iter(p)),
)
def test_stale_and_coarse_samples_are_no_fault(properties):
    loop = Loop(link(**properties), seed=1).run(400)
    assert (loop.over_none(SETTLED) < [0.12, 0.5, 0.5, 0.25]).all()
    assert len(loop.flagged(FAULTS)) <= 2


def test_a_move_on_its_way_is_not_made_again():
    loop = Loop(link(delay=3)).run(300)
    loop.jump = 0
    loop.run(21)
    loop.disturbance = np.array([0.02, 0, 0, 0])
    frequency = np.array(loop.run(18).errors)[-18:, 0]
    # The step shows after three samples, and is answered in the fourth.
    assert frequency[:4].min() > 0.017 and np.abs(frequency[6:]).max() < 0.003


def test_when_all_outputs_stop_answering_it_soon_waits_for_its_moves():
    """Only the frequency should move, so the other outputs' old evidence still speaks for no delay."""
    step, awaited = 0.01, []
    for seed in range(5):
        loop = Loop(seed=seed).run(119)
        for moves in range(4):
            u = loop.u[-1] + moves * step * np.linalg.pinv(TRUE)[:, 0]
            loop.estimator.update(u, loop.y + NOISE * loop.random.normal(size=4), UNMEASURED, EVERY_DER)
        awaited.append(-loop.estimator.noise[0] / step)
    assert np.median(awaited) > 0.5


def test_moves_are_awaited_as_far_as_the_link_may_be_down():
    timing, move = bench.estimator(JumpFilter).timing, np.linspace(0.01, 0.02, 8)
    for _ in range(9):
        timing.arrival(move, TRUE, 0 * TRUE)
    delay = responses.hypotheses(has_arrays=True).delay
    probability = np.zeros_like(timing.probability)
    probability[:, [delay.argmin(), delay.argmax()]] = 0.75, 0.25
    timing.probability = probability
    coming, _ = timing.outlook(TRUE, 0 * TRUE, np.zeros(1))
    np.testing.assert_allclose(coming, 0.25 * 9 * TRUE @ move)


def test_outputs_that_all_stand_still_void_a_learned_timing_but_not_the_first_guess():
    table = responses.hypotheses(has_arrays=True)
    likelihood = np.tile(np.where(table.delay == responses.MEMORY, 100.0, 1.0), (4, 1))
    learned, new = Loop().run(100).estimator.timing, Loop().estimator.timing
    for timing in learned, new:
        timing._weigh(timing.belief, likelihood)
    assert (learned.belief @ (table.delay == 0) < 0.01).all()
    bayes = table.prior * likelihood[0] / (table.prior @ likelihood[0])
    np.testing.assert_allclose(new.belief[0], bayes, rtol=1e-3)


def test_voltages_and_flows_that_come_to_answer_the_other_way_are_not_taken_for_late():
    """In some seeds the supervisor steps in first, and the new S takes longer to learn."""
    loops = [Loop(seed=seed).run(150) for seed in range(5)]
    for loop in loops:
        loop.truth = TRUE * [[1], [-1], [-1], [-1]]
        assert not len(loop.run(250).flagged(status.NO_RESPONSE))
    assert (np.median([loop.over_none(slice(299, None, 20)) for loop in loops], axis=0) < 0.5).all()


def test_a_repeated_sample_teaches_nothing():
    loop = Loop().run(100)
    estimator, before = loop.estimator, loop.estimator.sensitivity.copy()
    estimator.update(estimator.setpoints + 0.05, estimator.screen.last.copy(), UNMEASURED, EVERY_DER)
    np.testing.assert_array_equal(estimator.sensitivity, before)


def test_a_controller_alone_does_not_answer_one_sample_twice():
    loop = Loop(link(scan=3), estimator=None).run(200)
    assert loop.over_none(SETTLED)[0] < 0.1


def test_a_slow_plant_is_led():
    """A load step is taken out sooner than by one step to the right setpoints."""
    loop = Loop(setpoints=setpoint_link(lag=5)).run(300)
    loop.jump = 0
    loop.run(41)
    loop.disturbance = np.array([0.03, 0, 0, 0])
    assert loop.run(7).errors[-1][0] < 0.6 * 0.03 * np.exp(-6 / 5)


def test_a_hint_counts_from_the_start_and_can_be_overruled():
    def hinted():
        return JumpFilter(LAYOUT, Prior(START, 0.13, 0.014, NOISE, delay=3), EstimatorSettings())

    np.testing.assert_allclose(hinted().timing.delay, 3, atol=0.1)
    np.testing.assert_allclose(
        Loop(link(delay=1), estimator=hinted()).run(200).estimator.timing.delay, 1, atol=0.2
    )


def test_a_load_that_swings_like_a_governor_is_forecast():
    estimator, random = bench.estimator(JumpFilter), np.random.default_rng(0)
    steps = np.repeat(random.normal(0, 0.04, 30), 20)
    swings = signal.lfilter([1], [1, -0.8, 0.4], steps)
    for swing in swings[:-19]:
        estimator.update(
            START, TARGETS + swing * np.eye(4)[0] + NOISE * random.normal(size=4), UNMEASURED, EVERY_DER
        )
    # Just after the last step, only 0.6 of it shows.
    to_come = swings[-1] - swings[-20]
    assert -estimator.noise[0] == pytest.approx(to_come, rel=0.4)


@pytest.mark.parametrize("factor", [0.4, 4])
def test_wrong_droops_are_found_out(factor):
    loop = Loop(link(delay=1), truth=TRUE * [[factor], [1], [1], [1]]).run(300)
    assert loop.estimator.sensitivity[0, 1:4].mean() == pytest.approx(0.128 * factor, rel=0.35)
    assert loop.over_none(slice(100, None))[0] < 0.6


def test_moves_that_only_answer_the_noise_do_not_overrule_the_droop():
    rows = [Loop(jump=0, seed=seed).run(80).estimator.sensitivity[0, :4] for seed in range(12)]
    assert (np.abs(np.mean(rows, axis=1) / TRUE[0, :4].mean() - 1) > 0.5).sum() <= 2


def test_it_rests_on_a_quiet_grid_and_s_std_stays_honest():
    loop = Loop(jump=0).run(1500)
    assert loop.travel(750) < 0.1 * Loop().run(200).travel(0)
    assert (np.abs(loop.estimator.sensitivity - TRUE) < 3 * loop.estimator.uncertainty()[0]).mean() > 0.95


def test_a_level_that_wanders_is_followed_as_closely_as_its_noise_allows():
    estimator, random, misses = bench.estimator(JumpFilter), np.random.default_rng(0), []
    for level in TARGETS + 2 * NOISE * random.normal(size=(600, 4)).cumsum(axis=0):
        estimator.update(START, level + NOISE * random.normal(size=4), UNMEASURED, EVERY_DER)
        misses.append((estimator.level - level) / NOISE)
    # The Kalman filter that knows both variances leaves 0.91 of the noise.
    assert np.std(misses[300:]) < 1.15


def test_the_size_of_load_steps_is_learned():
    loop = Loop(jump=3).run(400)
    steps = np.diff(np.array(loop.uncontrolled)[::20, 0])
    learned = np.sqrt(loop.estimator.disturbances.jump_size[0])
    assert learned == pytest.approx(np.sqrt(np.mean(steps**2)), rel=0.4)


def test_a_jump_far_beyond_the_usual_ones_is_not_blamed_on_s():
    estimator, random = bench.estimator(JumpFilter), np.random.default_rng(0)
    for sample in range(4):
        u, before = START + 0.05 * random.choice([-1, 1], 8), estimator.sensitivity.copy()
        estimator.update(u, bench.outputs(u, 500 * NOISE * (sample == 3)), UNMEASURED, EVERY_DER)
    assert (np.abs(estimator.sensitivity - before) < estimator.uncertainty()[0]).all()


def test_a_cloud_is_not_blamed_on_s():
    estimator = Loop().run(200).estimator
    before, y = estimator.uncertainty()[0], estimator.level.copy()
    for sample in range(20):
        y[1] += 0.01 * (sample >= 10) + 1e-9
        estimator.update(estimator.setpoints, y, UNMEASURED, EVERY_DER)
    assert (estimator.uncertainty()[0] < 1.2 * before).all()


def test_an_arrays_move_since_its_last_reading_is_left_to_the_controller():
    """The controller counts the way from that reading to the setpoint, so the estimator must not."""
    estimator, step = bench.estimator(JumpFilter), 0.1 * np.eye(8)[0]
    for sample in range(6):
        news = 1e-9 * min(sample, 3)
        estimator.update(START + step * (sample > 3), TARGETS + news, START[:1] + news, EVERY_DER)
    assert abs(estimator.noise[0]) < 0.2 * TRUE[0] @ step


def test_behind_a_lag_an_arrays_whole_way_is_not_expected_within_the_horizon():
    timing = Loop(setpoints=setpoint_link(lag=5)).run(300).estimator.timing
    with_gap, without = (timing.outlook(TRUE, 0 * TRUE, np.array([gap]))[0][0] for gap in (0.1, 0))
    assert without - with_gap == pytest.approx(0.1 * TRUE[0, 0] * np.exp(-3 / 5), rel=0.1)


def test_a_frequency_that_does_not_answer_is_late_and_not_insensitive():
    loop = Loop(truth=TRUE * [[0], [1], [1], [1]]).run(100)
    timing = loop.estimator.timing
    learned = loop.estimator.sensitivity + timing.bank.correction(timing.probability)
    assert timing.late[0] and learned[0, 1:4].mean() > 0.3 * 0.13


def test_behind_jitter_a_readings_scatter_is_not_taken_for_the_sensors_noise():
    estimator = Loop(link(jitter=2), jump=3).run(300).estimator
    jitters = responses.hypotheses(True).scatter.any(axis=1)
    assert estimator.timing.probability[0, jitters].sum() > 0.9
    assert np.sqrt(estimator.disturbances.noise[0]) < 1.5 * NOISE[0]


def test_what_a_hypothesis_learned_while_it_was_wrong_fades():
    timing = Loop().run(100).estimator.timing
    bank, ones = timing.bank, np.ones(4)
    before, still = np.abs(bank.x[..., DELTA]).mean(), np.zeros((bank.x.shape[1], 8))
    unseen = Sample(TARGETS, ones == 0, ones == 1, ones, ones, ones, informative=1.0)
    for _ in range(200):
        bank.step(still, TRUE @ still.T, 0 * TRUE, unseen, ones[:, None], ones[:, None])
    assert np.abs(bank.x[1:, :, DELTA]).mean() < 0.3 * before


def open_loop(ders, voltages, delay, weak=1.0, seed=0, samples=150):
    """An estimator that has seen random setpoints, and the true S."""
    layout, random = Layout(60.0, np.ones(ders), np.array([], int), voltages, 0), np.random.default_rng(seed)
    mean, std = layout.prior(0.6 / ders, 0.06 / ders)
    truth = mean + std * random.normal(size=mean.shape)
    truth[1:] *= weak
    prior = Prior(np.zeros(2 * ders), 0.6 / ders, 0.06 / ders, np.full(layout.outputs, 1e-3))
    estimator, moves = (
        JumpFilter(layout, prior, EstimatorSettings()),
        0.05 * random.normal(size=(samples, 2 * ders)),
    )
    moves[:10] = 0
    for sample in range(5, samples):
        y = (
            layout.per_output(60, 1, 0)
            + truth @ moves[sample - delay]
            + 1e-3 * random.normal(size=len(truth))
        )
        estimator.update(moves[sample], y, np.zeros(0), np.ones(ders, bool))
        yield estimator, truth


def test_many_weak_outputs_do_not_drown_the_one_that_shows_the_timing():
    assert not any(one.timing.late.any() for one, _ in open_loop(4, 40, delay=0, weak=0.0, samples=50))


def test_many_weak_outputs_do_not_add_up_to_an_outage():
    delays = [one.timing.delay.max() for one, _ in open_loop(16, 32, delay=0, weak=0.0, samples=80)]
    assert np.mean(delays[-20:]) < 1.5


@pytest.mark.parametrize(("ders", "revised"), [(4, True), (24, False)])
def test_s_is_taken_over_from_the_small_filters_only_where_they_know_each_der(ders, revised, monkeypatch):
    corrections, learn = [], LearnedTiming.learn
    monkeypatch.setattr(
        LearnedTiming, "learn", lambda *given: corrections.append(learn(*given)) or corrections[-1]
    )
    *_, (estimator, _) = open_loop(ders, 3, delay=3)
    assert estimator.timing.delay[0] == pytest.approx(3, abs=0.2)
    assert any(change[1:].any() for change in corrections if change is not None) == revised


def test_an_output_that_does_not_answer_takes_the_timing_of_those_that_do():
    *_, (estimator, _) = open_loop(4, 1, delay=2, weak=0.0, samples=300)
    assert estimator.timing.delay == pytest.approx([2, 2], abs=0.1)
