"""Control that makes things worse backs off, says so, and comes back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from gridhelm import status
from gridhelm.control import supervisor
from gridhelm.control.controller import ControllerSettings, Limits
from gridhelm.control.oscillation import OscillationDetector
from gridhelm.control.policy import Standing
from gridhelm.control.robust import RobustController
from rigs import bench
from rigs.bench import NOISE, START, TARGETS, TRUE
from rigs.loop import Loop, link, setpoint_link


def first_alarm(samples):
    detector = OscillationDetector(2 * NOISE)
    alarms = [detector.update(sample, np.ones(4, bool), NOISE) for sample in samples]
    return alarms.index(True) if any(alarms) else None


@pytest.mark.parametrize("period", [2, 6, 11, 26])
def test_an_oscillation_is_found(period):
    assert (
        first_alarm(TARGETS + np.outer(np.cos(np.arange(100) * 2 * np.pi / period), [0.02, 0, 0, 0.01])) < 70
    )


@pytest.mark.parametrize("seed", range(3))
def test_load_steps_and_noise_are_no_oscillation(seed):
    random = np.random.default_rng(seed)
    steps = np.repeat(random.normal(size=(250, 4)) * [0.02, 0.003, 0.003, 0.01], 4, axis=0)
    # What is left of them under a controller that needs three samples.
    left = signal.lfilter([1, -1], [1, -0.5], steps, axis=0)
    assert first_alarm(TARGETS + left + NOISE * random.normal(size=steps.shape)) is None


def test_a_ringing_that_dies_out_is_no_oscillation():
    time = np.arange(200) % 100
    ringing = np.cos(time * 2 * np.pi / 6) * np.exp(-time / 8)
    assert first_alarm(TARGETS + np.outer(ringing, [0.5, 0, 0, 0])) is None


def test_an_oscillating_loop_backs_off_until_it_is_stable():
    loop = Loop(link(delay=3), estimator=None).run(1200)
    assert (
        loop.flagged(status.BACKED_OFF)[0] < 70 and loop.controller.supervisor.cause == supervisor.OSCILLATING
    )
    assert loop.over_none(slice(600, None))[0] < 1.2


def test_a_cut_also_shrinks_steps_that_are_at_their_limits():
    def change(authority):
        controller = bench.controller(RobustController, bench.limits(weight=[1, 0, 0, 0]), excitation=0)
        controller.supervisor.authority = authority
        controller.update(bench.readings(TARGETS - [1.0, 0, 0, 0]))
        return TRUE[0] @ (controller.setpoints - START)

    assert change(0.3) == pytest.approx(0.3 * change(1.0), rel=0.1)


def test_a_slow_swing_is_found_within_two_and_a_half_periods():
    assert first_alarm(TARGETS + np.outer(np.sin(np.arange(100) * 2 * np.pi / 16), [0.1, 0, 0, 0])) < 40


def test_a_wrong_sign_is_held_at_the_dispatch_and_control_returns_once_it_is_mended():
    loop = Loop(estimator=None, truth=-TRUE).run(45)
    assert loop.flagged(status.BACKED_OFF)[0] < 12 and loop.controller.supervisor.cause == supervisor.GROWING
    np.testing.assert_allclose(loop.u[-1], START, atol=0.01)
    loop.truth = TRUE
    loop.run(255)
    assert loop.flagged(status.BACKED_OFF)[-1] < 200 and loop.over_none(slice(219, None, 20))[0] < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_sign_is_not_taken_for_noise_by_the_estimator(seed):
    loop = Loop(truth=-TRUE, jump=0.1, seed=seed).run(60)
    assert loop.flagged(status.BACKED_OFF | status.NO_RESPONSE)[0] < 25 and abs(loop.errors[-1][0]) < 0.02


@pytest.mark.parametrize("slow", [{"scan": 3}, {"delay": 2}])
def test_a_wrong_sign_behind_a_slow_link_does_not_end_at_the_setpoints_bounds(slow):
    loops = [Loop(link(**slow), truth=-TRUE, jump=0.1, seed=seed).run(100) for seed in range(8)]
    assert all(len(loop.flagged(status.BACKED_OFF | status.NO_RESPONSE)) for loop in loops)
    # At the bounds, the frequency is 0.3 Hz off.
    assert max(np.abs(loop.errors)[60:, 0].mean() for loop in loops) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_frequency_that_answers_the_wrong_way_is_left_to_the_grid_until_it_is_mended(seed):
    loop = Loop(truth=-TRUE, jump=0.1, seed=seed).run(300)
    assert loop.flags[-1] & status.NO_RESPONSE and np.abs(loop.errors)[60:, 0].max() < 0.03
    loop.truth, loop.jump = TRUE, 1.0
    assert not loop.run(400).flags[-1] & status.NO_RESPONSE
    assert loop.over_none(slice(619, None, 20))[0] < 0.2


@pytest.mark.parametrize(("between", "holds"), [(0.04, True), (0.005, False)])
def test_a_step_that_promises_nothing_ends_a_losing_row_only_if_the_error_is_back(between, holds):
    watch, one = supervisor.Supervisor(np.full(1, 1e-4)), np.ones(1)
    for sample, error in enumerate([0.01, 0.02, 0.04, between, 0.08, 0.16]):
        watch.observe(error * one, one > 0, 1e-4 * one, error * one, True)
        watch.expect(error * one, 0.5 * error * one * (sample != 2), one)
    assert watch.holds == holds


def test_a_wrong_sign_is_found_behind_a_slow_scan():
    loop = Loop(link(scan=3), estimator=None, truth=-TRUE).run(45)
    assert loop.flagged(status.BACKED_OFF)[0] < 30 and loop.controller.supervisor.cause == supervisor.GROWING


def test_a_swing_that_control_does_not_cause_is_tolerated():
    controller, flags = bench.controller(RobustController), []
    for sample in range(700):
        swing = np.array([0.02, 0, 0, 0]) * np.sin(sample * 2 * np.pi / 12.3)
        flags.append(
            controller.update(bench.readings(bench.outputs(controller.setpoints, swing), output_std=NOISE))
        )
    backed_off = np.flatnonzero(np.array(flags) & status.BACKED_OFF)
    assert len(backed_off) > 0 and backed_off[-1] < 500


@pytest.mark.parametrize("links", [(link(delay=10), []), (link(delay=45), []), ([], setpoint_link(delay=25))])
def test_a_very_late_plant_is_left_alone(links):
    loops = [Loop(*links, seed=seed).run(400) for seed in range(7)]
    for loop in loops:
        assert loop.flagged(status.NO_RESPONSE)[0] < 60 and loop.flags[-1] & status.NO_RESPONSE
        np.testing.assert_allclose(loop.u[-1], START, atol=0.06)
    assert (np.median([loop.over_none() for loop in loops], axis=0) < 1.2).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_first_readings_after_a_long_silence_count_as_late(seed):
    loop = Loop(link(102, delay=15), seed=seed).run(120)
    assert loop.flagged(status.NO_RESPONSE).tolist() == [117, 118, 119]


def test_slow_sensors_are_seldom_taken_for_a_dead_link_and_not_for_long():
    """About one run in twenty still has the flag at its end."""
    flags = np.array([Loop(link(lag=6), seed=seed).run(100).flags for seed in range(48)])
    late = flags & status.NO_RESPONSE > 0
    assert late.mean() < 0.1 and late[:, -1].mean() < 0.1


def test_a_balance_that_answers_is_taken_back_whatever_the_other_outputs_say():
    timing = Loop().estimator.timing
    timing.after_silence()
    at_once, never = np.eye(len(timing.belief[0]))[[0, timing._unanswered[0]]]
    timing.belief[0] = at_once
    for _ in range(12):
        timing._summarise(np.tile(0.5 * at_once + 0.5 * never, (4, 1)))
    assert timing.late.tolist() == [False, True, True, True]


def test_control_returns_with_the_link():
    loop = Loop(setpoints=setpoint_link(100, delay=20) + setpoint_link(200, delay=0)).run(500)
    flagged = loop.flagged(status.NO_RESPONSE)
    assert 100 < flagged[0] < 160 and flagged[-1] < 380
    assert loop.over_none(slice(419, None, 20))[0] < 0.15


def test_what_a_late_link_seemed_to_teach_is_forgotten():
    loop = Loop(setpoints=setpoint_link(100, delay=20)).run(100)
    assert any(loop.run(1).estimator.timing.late[0] for _ in range(100))
    np.testing.assert_array_equal(loop.estimator.sensitivity[0], Loop().estimator.sensitivity[0])


def test_a_lost_output_is_held_and_then_released():
    controller, disturbance = bench.controller(RobustController), np.array([0.02, 0, 0, 0])
    errors = []
    for sample in range(250):
        outputs = bench.outputs(controller.setpoints, disturbance)
        errors.append(outputs[0] - 60)
        outputs[0] = np.nan if sample >= 100 else outputs[0]
        controller.update(bench.readings(outputs))
    assert abs(errors[155]) < 1e-5 and errors[-1] == pytest.approx(0.02, abs=1e-4)


WIDE = np.repeat([[0.1, 0]], 80, axis=1)


def large_grid(std):
    """A controller of 80 DERs and the frequency, and its readings for a frequency."""
    layout = replace(bench.LAYOUT, rating=np.ones(80), pv=np.array([0]), voltages=0, flows=0)
    ones, none, start, zero = np.ones(160), np.full(1, 1e9), np.zeros(160), np.zeros(1)
    limits = Limits(-ones, ones, 0.01 * ones, -none, none, np.ones(1))
    settings = ControllerSettings(excitation=0, return_rate=0)
    learned = {
        "sensitivity": WIDE,
        "sensitivity_std": std * ones[None],
        "output_noise": zero,
        "output_std": zero,
    }
    others = {"targets": np.array([60.0]), "dispatch": start, "available": np.ones(80, bool)}
    controller = RobustController(layout, limits, settings, start, zero)
    return controller, lambda frequency: bench.readings(np.atleast_1d(frequency), **learned, **others)


def test_on_a_large_grid_caution_holds_back_a_passing_error_and_not_a_lasting_one():
    def share_corrected(errors):
        controller, readings = large_grid(0.9)
        for sample, error in enumerate(errors):
            before = controller.setpoints
            controller.update(readings(60 - error + 1e-9 * sample))
        return (WIDE @ (controller.setpoints - before))[0] / errors[-1]

    # Here ‖G‖² is about the variance of one entry, so caution halves a step.
    assert share_corrected([0.001] * 3) == pytest.approx(0.8, rel=0.05)
    assert share_corrected([0.001, -0.001, 0.001]) == pytest.approx(0.8 / 2, rel=0.05)


def test_on_a_large_grid_a_departure_along_a_guessed_direction_leaks_away():
    controller, readings = large_grid(0.9)
    # The frequency is only a target here, like a flow's, so that all of a move is a departure.
    controller.policy.standing = lambda _, u, dispatch: Standing(u - dispatch, u - dispatch, 0 * u)
    controller.setpoints = 0.02 * (WIDE[0] > 0)
    for sample in range(60):
        controller.update(readings(60 + 0.001 * (-1) ** sample + 1e-9 * sample))
    assert abs(controller.setpoints[:80].mean()) < 0.002


def test_on_a_small_grid_a_doubtful_s_holds_no_step_back():
    controller = bench.controller(RobustController, bench.limits(weight=[1, 0, 0, 0]), excitation=0)
    for error in 0.001, -0.001, 0.001:
        before = controller.setpoints
        controller.update(bench.readings(TARGETS - [error, 0, 0, 0], sensitivity_std=0.3 + 0 * TRUE))
    assert TRUE[0] @ (controller.setpoints - before) == pytest.approx(0.8 * 0.001, rel=0.05)
