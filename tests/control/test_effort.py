"""Effort has a price: who carries the balance, what is given up, and how far power is shifted."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm import status
from gridhelm.control import effort
from gridhelm.control.controller import NO_LIMIT, ControllerSettings, Limits, Readings
from gridhelm.control.pv_tracking import PVReadings
from gridhelm.control.robust import RobustController
from gridhelm.layout import Layout

NONE = np.zeros(0)
# Three DERs, the frequency and a voltage.
LAYOUT = Layout(60.0, np.ones(3), np.array([], int), voltages=1, flows=0)
START = np.array([0.3, 0.3, 0.3, 0, 0, 0])


def settle(S, disturbance, layout=LAYOUT, believed=None, samples=200, std=0.0, settings=(), **limits):
    """The controller, the departures from the dispatch, the errors and the status."""
    S, size, ones = np.array(S, float), layout.outputs, np.ones(6)
    usual = Limits(-ones, ones, 0.1 * ones, np.full(size, -NO_LIMIT), np.full(size, NO_LIMIT), np.ones(size))
    bounds = replace(usual, **{name: np.array(value, float) for name, value in limits.items()})
    controller = RobustController(layout, bounds, ControllerSettings(**dict(settings)), START, NONE)
    targets, pv = layout.per_output(60.0, 1.0, 0.0), PVReadings(*[NONE] * 4, np.zeros((0, 5)), NONE, NONE)
    known = S if believed is None else np.array(believed), std + 0 * S, np.zeros(size), np.full(size, 1e-5)
    for sample in range(samples):
        errors = S @ (controller.setpoints - START) + disturbance
        readings = Readings(
            targets + errors + 1e-12 * sample, targets, *known, START, np.ones(3, bool), True, pv
        )
        flags = controller.update(readings)
    return controller, controller.setpoints - START, errors, flags


@pytest.mark.parametrize("share", [[1, 1, 1], [3, 1, 0]])
def test_the_balance_is_shared_by_share_whatever_is_wrong_in_s(share):
    S = [[0.2, 0.2, 0.2, 0, 0, 0], [0, 0, 0, 0.02, 0.02, 0.02]]
    believed = [[0.25, 0.15, 0.2, 0.02, 0, -0.02], S[1]]
    _, moved, _, _ = settle(S, [-0.08, 0], believed=believed, share=share)
    np.testing.assert_allclose(moved, [*0.4 * np.array(share) / sum(share), 0, 0, 0], atol=1e-4)


def test_the_shares_hold_while_reactive_power_stays_away_for_a_voltage():
    S = [[0.2, 0.2, 0.2, 0.05, 0.05, 0.05], [0, 0, 0, 0.02, 0.02, 0.02]]
    _, moved, _, _ = settle(S, [-0.14, -0.024], share=[3, 1, 0])
    np.testing.assert_allclose(moved, [0.3, 0.1, 0, 0.4, 0.4, 0.4], atol=1e-4)


def test_of_many_ders_those_that_hardly_answer_are_moved_for_a_lasting_error_and_not_for_passing_ones():
    """The first DER's step covers half of a typical error, and its range all of it."""
    layout, ones, start = replace(LAYOUT, rating=np.ones(25)), np.ones(50), np.zeros(50)
    S = np.array([[0.02] * 25 + [0] * 25, [0] * 25 + [0.1] + [0.0005] * 24])
    limits = Limits(-ones, ones, 0.1 * ones, np.full(2, -NO_LIMIT), np.full(2, NO_LIMIT), np.ones(2))
    targets, pv = np.array([60.0, 1.0]), PVReadings(*[NONE] * 4, np.zeros((0, 5)), NONE, NONE)

    def weak_ders(disturbances, away=0.0, **settings):
        controller, moved = RobustController(layout, limits, ControllerSettings(**settings), start, NONE), []
        controller.setpoints = start + away * (np.arange(50) > 25)
        for sample, disturbance in enumerate(disturbances):
            y = targets + S @ controller.setpoints + [0, disturbance] + 1e-12 * sample
            known = S, 0 * S, np.zeros(2), np.full(2, 1e-5)
            controller.update(Readings(y, targets, *known, start, np.ones(25, bool), True, pv))
            moved.append(controller.setpoints[26:].mean())
        return np.array(moved)

    passing = np.random.default_rng(0).normal(0, 0.02, 60).repeat(4)
    assert weak_ders(passing).std() < 0.08
    # What passing errors once left behind leaks away, with no help from stage 2.
    assert weak_ders(passing, away=0.8, return_rate=0)[-1] < 0.2
    assert weak_ders(np.full(150, -0.106))[-1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("output", "n", "doubt"), [(0, 25, 1.0), (1, 25, 0.2), (1, 150, 1.0)])
def test_doubt_about_s_holds_back_active_power_and_on_a_very_large_grid_reactive_power(output, n, doubt):
    """Against a passing error, n like inputs correct n·S² / (n·S² + doubt·var S) of what is asked."""
    layout, ones, start = replace(LAYOUT, rating=np.ones(n)), np.ones(2 * n), np.zeros(2 * n)
    S, weight = np.repeat(0.1 * np.eye(2), n, axis=1), np.eye(2)[output]
    limits = Limits(-ones, ones, 0.01 * ones, np.full(2, -NO_LIMIT), np.full(2, NO_LIMIT), weight)
    settings = ControllerSettings(excitation=0, return_rate=0)
    controller = RobustController(layout, limits, settings, start, NONE)
    targets, pv = np.array([60.0, 1.0]), PVReadings(*[NONE] * 4, np.zeros((0, 5)), NONE, NONE)
    for error in 0.001, -0.001, 0.001:
        controller.setpoints, known = start.copy(), (S, 0.1 * n**0.5 + 0 * S, np.zeros(2), np.zeros(2))
        controller.update(Readings(targets - error, targets, *known, start, np.ones(n, bool), True, pv))
    corrected = S[output] @ controller.setpoints / error
    assert corrected == pytest.approx(0.8 / (1 + doubt), rel=0.01)


def test_like_ders_on_one_bus_move_alike():
    S = [[0.2, 0.2, 0.2, 0, 0, 0], [0, 0, 0, 0.02, 0.02, 0.01]]
    believed = [S[0], [0, 0, 0, 0.03, 0.01, 0.01]]
    apart, alike = (
        settle(S, [0, -0.02], replace(LAYOUT, twins=twins), believed, 10, std=0.01)[1]
        for twins in ((), (0, 0, 2))
    )
    assert apart[3] - apart[4] > 0.1 and alike[3] > 0.2
    np.testing.assert_allclose(alike[[0, 3]], alike[[1, 4]], atol=1e-6)


@pytest.mark.parametrize(("gain", "departure"), [(0.002, 0.002 / 0.008), (0.02, 0.5)])
def test_a_weak_direction_gets_only_the_effort_that_it_is_worth(gain, departure):
    controller, moved, errors, flags = settle(
        [[0.2, 0.2, 0.2, 0, 0, 0], [0, 0, 0, gain, 0, 0]], [0.02, -0.01]
    )
    assert moved[3] == pytest.approx(departure, abs=1e-3) and abs(errors[0]) < 1e-5
    given_up = gain < 0.01
    assert flags == status.TARGET_UNREACHABLE * given_up
    assert controller.trouble()[status.TARGET_UNREACHABLE].tolist() == [False, given_up]


RESISTIVE = [[0.2, 0.2, 0.2, 0, 0, 0], [0.05, -0.05, 0, 0.02, 0, 0]]


def test_a_voltages_target_never_shifts_active_power():
    _, moved, errors, flags = settle(RESISTIVE, [0, -0.01], highest=[1, 1, 1, 0.2, 0.2, 0.2])
    np.testing.assert_allclose(moved, [0, 0, 0, 0.2, 0, 0], atol=1e-6)
    assert errors[1] == pytest.approx(-0.006) and flags == status.TARGET_UNREACHABLE


def test_unless_no_reactive_power_may_move():
    only_active = np.repeat([1, 0], 3)
    _, _, errors, _ = settle(RESISTIVE, [0, -0.01], highest=only_active, lowest=-only_active)
    assert np.abs(errors).max() < 1e-5


def test_a_voltages_limit_takes_reactive_power_first_and_then_active_power():
    limits = {"weight": [1, 0], "output_min": [-NO_LIMIT, 0.99]}
    _, moved, errors, _ = settle(RESISTIVE, [0, -0.02], **limits)
    assert errors[1] > -0.0101 and moved[3] > 10 * moved[0] > 0
    _, _, errors, _ = settle(RESISTIVE, [0, -0.02], highest=[1, 1, 1, 0.1, 0.1, 0.1], **limits)
    assert errors[1] > -0.0101


def test_the_balance_never_draws_on_reactive_power():
    S = [[0.2, 0.2, 0.2, 0.02, 0.02, 0.02], [0, 0, 0, 0.02, -0.02, 0]]
    _, moved, _, _ = settle(S, [-0.5, 0], samples=3)
    np.testing.assert_allclose(moved, [0.3, 0.3, 0.3, 0, 0, 0], atol=1e-6)


def test_for_a_limit_reactive_power_comes_from_where_the_voltage_is_furthest_out():
    layout = replace(LAYOUT, voltages=3, connected=True, terminals=(1, 2, 3))
    S = np.vstack([np.zeros(6), np.tile([0, 0, 0, 0.03, 0.03, 0.03], (3, 1))])
    limits = {"weight": np.zeros(4), "output_max": [NO_LIMIT, 1.05, 1.05, 1.05]}
    _, moved, errors, _ = settle(S, [0, 0.01, 0.035, 0.06], layout, **limits)
    assert errors[3] == pytest.approx(0.05, abs=1e-4)
    cheapness = effort.IDLE_SHARE + np.array([0, 0.5, 1]) ** 2
    np.testing.assert_allclose(moved[3:], -cheapness / cheapness.sum() / 3, atol=2e-3)


def test_no_target_drives_machines_further_apart_than_their_fleet_allows():
    layout = replace(LAYOUT, kinds=("machine",) * 3)
    _, moved, _, _ = settle([[0.2, 0.2, 0.2, 0, 0, 0], [0, 0, 0, 0.3, -0.3, 0]], [0, -0.1], layout)
    np.testing.assert_allclose(moved[3:] - moved[3:].mean(), [0.2 / 3, -0.2 / 3, 0], atol=1e-3)


def test_a_limit_out_of_reach_does_not_drive_the_ders_that_hardly_matter():
    S = [[0.2, 0.2, 0.2, 0, 0, 0], [0, 0, 0, 0.05, 0.002, 0.002]]
    _, moved, _, flags = settle(
        S, [0, 0.15], weight=[1, 0], output_max=[NO_LIMIT, 1.05], lowest=np.full(6, -0.5)
    )
    assert flags & status.LIMIT_UNREACHABLE and moved[3] == pytest.approx(-0.5, abs=0.01)
    assert np.abs(moved[4:]).max() < 0.2
