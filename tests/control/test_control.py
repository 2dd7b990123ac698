import numpy as np
import pytest

from gridhelm import status
from gridhelm.control import problem
from gridhelm.control.controller import ControlLaw
from gridhelm.control.paper import DitherController, ExcitationWindow, PaperController, null_direction
from gridhelm.control.pv_outlook import PVOutlook
from gridhelm.control.robust import RobustController
from rigs import bench
from rigs.bench import LAYOUT, OWN, START, TARGETS, TRUE

METHODS = [ControlLaw, PaperController, DitherController, RobustController]


def close_loop(controller, samples, disturbance=0.0, truth=TRUE, **changes):
    changes = {"sensitivity": truth} | changes
    for _ in range(samples):
        measured = bench.outputs(controller.setpoints, disturbance, truth)
        flags = controller.update(bench.readings(measured, **changes))
    return bench.outputs(controller.setpoints, disturbance, truth), flags


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", [PaperController, RobustController])
def test_daqp_osqp_and_cvxpy_agree(kind, monkeypatch):
    """On the problems of a loop that meets step limits, ratings, a PV capacity and a line's limit."""
    posed, random = [], np.random.default_rng(0)
    solve = problem.SOLVERS["daqp"]
    monkeypatch.setitem(problem.SOLVERS, "daqp", lambda step: posed.append(step) or solve(step))
    start = np.array([0.5, 1.1, 0.6, 0.6, 0.0, 0.95, 0.1, 0.0])
    controller = bench.controller(kind, bench.limits(output_max=[1e9, 1e9, 1e9, 0.21]), start)
    for _ in range(15):
        disturbance = TRUE @ (START - start) + random.normal(size=4) * [0.02, 0.003, 0.003, 0.01]
        close_loop(controller, 1, disturbance, capacity=0.55, output_std=bench.NOISE)
    assert any(step.hard for step in posed) and any(step.soft for step in posed)
    for step in posed:
        reference = problem.solve(step, "cvxpy")
        np.testing.assert_allclose(problem.solve(step, "osqp"), reference, atol=1e-4)
        np.testing.assert_allclose(solve(step), reference, atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_dual_of_a_large_programme_gives_its_solution(seed):
    """From targets that are easily met to those that hold most inputs at their bounds."""
    random, size, scale = np.random.default_rng(seed), 150, 10.0 ** (seed % 4)
    gain, soft, hard = (random.normal(size=(rows, size)) for rows in (6, 4, 5))
    posed = problem.StepProblem(
        scale * gain,
        scale * random.normal(0, 6.0 ** (seed % 3), 6),
        random.normal(size=size),
        -random.random(size) * (np.arange(size) > 9),
        random.random(size) * (np.arange(size) > 4),
        problem.Rows(hard, random.random(5)),
        problem.Rows(scale * soft, scale * random.normal(0, 10, 4)),
    )
    np.testing.assert_allclose(problem._by_dual(posed), problem._by_primal(posed), atol=1e-5)


def test_the_dual_takes_a_stiff_limit_twice():
    row, ones = np.random.default_rng(0).normal(size=(1, 150)), np.ones(150)
    twice = problem.Rows(1e5 * np.vstack([row, row]), np.array([-1e5, 1e5]))
    posed = problem.StepProblem(ones[None], np.zeros(1), 0 * ones, -ones, ones, None, twice)
    assert row @ problem._by_dual(posed) == pytest.approx(-1)


@pytest.mark.parametrize("solver", problem.SOLVERS)
def test_of_many_optima_the_smallest_step_is_taken(solver):
    controller, error = bench.controller(ControlLaw, solver=solver), np.array([0.004, 0.001, -0.001, 0.002])
    controller.update(bench.readings(TARGETS - error))
    np.testing.assert_allclose(controller.setpoints - START, np.linalg.pinv(TRUE) @ error, atol=1e-6)


def test_the_effort_weight_is_the_papers_rho():
    controller, error = (
        bench.controller(ControlLaw, effort_weight=0.01),
        np.array([0.004, 0.001, -0.001, 0.002]),
    )
    controller.update(bench.readings(TARGETS - error))
    ridge = np.linalg.solve(TRUE.T @ TRUE + 0.01 * np.eye(8), TRUE.T @ error)
    np.testing.assert_allclose(controller.setpoints - START, ridge, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_null_directions(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(random.integers(2, 7), 8))
    matrix[-1] = matrix[0]
    direction = null_direction(matrix, random)
    assert np.linalg.norm(direction) == pytest.approx(1)
    np.testing.assert_allclose(matrix @ direction, 0, atol=1e-9)
    assert not null_direction(random.normal(size=(8, 8)) + 5 * np.eye(8), random).any()


def test_null_space_steps_leave_the_prediction_unchanged():
    controller = bench.controller(PaperController, target_excitation=0)
    error, moved = np.array([0.002, 0.0005, 0, -0.001]), []
    for _ in range(10):
        before = controller.setpoints
        controller.update(bench.readings(TARGETS - error))
        np.testing.assert_allclose(TRUE @ (controller.setpoints - before), error, atol=1e-8)
        moved.append(np.linalg.norm(controller.setpoints - before - np.linalg.pinv(TRUE) @ error))
    assert np.mean(moved) > 0.01 and max(moved) <= 0.05


def test_null_space_steps_stop_while_the_steps_are_exciting():
    controller = bench.controller(PaperController)
    for step in np.eye(8):
        controller.steps.add(step)
    controller.update(bench.readings(TARGETS))
    np.testing.assert_allclose(controller.setpoints, START, atol=1e-12)


def test_the_excitation_test_is_the_smallest_eigenvalue():
    random, window = np.random.default_rng(1), ExcitationWindow(4, 21)
    samples = random.normal(size=(50, 4))
    for sample in samples:
        window.add(sample)
    smallest = np.linalg.eigvalsh(samples[-21:].T @ samples[-21:])[0]
    assert window.is_exciting(0.99 * smallest) and not window.is_exciting(1.01 * smallest)


def test_targets_and_bounds_are_drawn_within_a1_and_a2():
    error, shares, steps = np.array([0.002, 0.0005, 0.0005, -0.001]), [], []
    for seed in range(40):
        small, large = (bench.controller(PaperController, seed=seed, null_step=0) for _ in range(2))
        small.update(bench.readings(TARGETS - error))
        shares.append(TRUE @ (small.setpoints - START) / error)
        large.update(bench.readings(TARGETS - [2, 0, 0, 0]))
        steps.append((large.setpoints - START)[1:4])
    assert 0.499 < np.min(shares) < 0.55 and 0.95 < np.max(shares) < 1.001
    assert np.linalg.matrix_rank(np.array(shares), 0.1) == 4
    assert 0.06 <= np.min(steps) < 0.063 and 0.097 < np.max(steps) <= 0.1


def test_a_steady_pv_limit_is_drawn_within_a3():
    reached = []
    for seed in range(40):
        controller = bench.controller(PaperController, seed=seed, null_step=0)
        controller.update(bench.readings(TARGETS - [2, 0, 0, 0], pv_power=0.5, capacity=0.52))
        reached.append(controller.setpoints[0])
    assert 0.518 <= min(reached) < 0.5183 and 0.5197 < max(reached) <= 0.52


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_setpoints_keep_their_limits_whatever_comes_in(kind, seed):
    random, limits = np.random.default_rng(seed), bench.limits(output_max=[1e9, 1.01, 1e9, 0.25])
    controller = bench.controller(kind, limits, null_step=3.0, seed=seed)

    def spoil(values):
        rubbish = random.choice([np.nan, np.inf, -1e300, 1e5, 0.0], np.shape(values))
        return np.where(random.random(np.shape(values)) < 0.01, rubbish, values)

    highest = 0.0
    for sample in range(200):
        if sample % 50 == 0:
            push = random.choice([-1, 1], 4) * [0.5, 0.1, 0.1, 0.5]
        before, pv = controller.setpoints, spoil(random.uniform(0, 1, 2))
        inputs = {"targets": TARGETS, "sensitivity": TRUE, "dispatch": START, "sensitivity_std": 0.1 * TRUE}
        inputs |= {"output_noise": np.zeros(4), "output_std": bench.NOISE}
        spoilt = {name: spoil(values) for name, values in inputs.items()}
        with np.errstate(all="ignore"):
            flags = controller.update(bench.readings(spoil(bench.outputs(before, push)), *pv, **spoilt))
        after = controller.setpoints
        assert not flags & status.SOLVER_FAILED
        assert (np.abs(after - before) <= 0.1 + 1e-12).all()
        assert (limits.lowest <= after).all() and (after <= limits.highest).all()
        highest = max(highest, (np.hypot(after[:4], after[4:]) / LAYOUT.rating).max())
    assert 0.99 < highest <= 1


@pytest.mark.parametrize("kind", METHODS)
def test_a_solver_failure_holds_the_setpoints_and_control_resumes(kind, monkeypatch):
    controller, disturbance = bench.controller(kind, dither=0.0), np.array([0.02, 0.003, 0, 0.01])
    with monkeypatch.context() as patch:
        patch.setitem(problem.SOLVERS, "daqp", lambda step: step.centre * np.nan)
        assert close_loop(controller, 2, disturbance)[1] == status.SOLVER_FAILED
    np.testing.assert_array_equal(controller.setpoints, START)
    outputs, flags = close_loop(controller, 20, disturbance)
    assert flags == status.OK
    np.testing.assert_allclose(outputs, TARGETS, atol=1e-5)


@pytest.mark.parametrize("kind", METHODS)
def test_it_asks_only_for_power_that_is_there(kind):
    controller = bench.controller(kind)
    for _ in range(10):
        given = np.concatenate([[min(controller.setpoints[0], 0.2)], controller.setpoints[1:]])
        controller.update(bench.readings(bench.outputs(given), pv_power=given[0], capacity=0.2))
    assert controller.setpoints[0] <= 0.2 + 1e-12
    assert bench.outputs(given)[0] == pytest.approx(60, abs=0.01 if kind is DitherController else 1e-3)


def test_robust_returns_to_the_cheapest_setpoints_that_meet_the_targets():
    start = START + 0.4 * null_direction(OWN, np.random.default_rng(2))
    controller, disturbance = (
        bench.controller(RobustController, start=start, pv_priority=1),
        np.array([0.02, 0, 0, 0]),
    )
    close_loop(controller, 10, disturbance, OWN)
    for _ in range(200):
        np.testing.assert_allclose(close_loop(controller, 1, disturbance, OWN)[0], TARGETS, atol=1e-6)
    # The firm DERs take equal shares c of the balance. Beyond that, each departs by rating·Sᵀ·μ, for
    # multipliers μ that leave the frequency alone.
    firm, departure = np.array([[0, 1, 1, 1, 0, 0, 0, 0]]).T, np.tile(LAYOUT.rating, 2)[:, None] * OWN.T
    moves = np.hstack([firm, departure])
    conditions = np.vstack([OWN @ moves, np.append(0, OWN[0] @ departure)])
    cheapest = moves @ np.linalg.solve(conditions, np.append(-disturbance, 0))
    np.testing.assert_allclose(controller.setpoints, START + cheapest, atol=2e-4)


def test_robust_curtails_pv_last():
    curtailed = []
    for priority in 1, 10, 1000:
        controller = bench.controller(RobustController, pv_priority=priority)
        close_loop(controller, 200, np.array([0.03, 0, 0, 0.01]))
        curtailed.append(START[0] - controller.setpoints[0])
    assert curtailed[0] > 20 * curtailed[1] > 0.01 and abs(curtailed[2]) < 1e-4


def test_an_array_is_asked_for_its_power_as_soon_as_the_cloud_has_passed():
    controller = bench.controller(RobustController)
    close_loop(controller, 10, capacity=0.3)
    outputs, _ = close_loop(controller, 9)
    assert controller.setpoints[0] > 0.49
    np.testing.assert_allclose(outputs, TARGETS, atol=1e-4)


def test_a_curtailed_array_returns_by_half_steps_which_the_others_can_follow():
    controller = bench.controller(RobustController, start=START - 0.4 * np.eye(8)[0])
    controller.update(bench.readings(TARGETS))
    assert 0.04 < controller.setpoints[0] - 0.1 <= 0.05


def test_the_way_home_waits_for_new_readings():
    controller = bench.controller(
        RobustController, bench.limits(weight=[1, 0, 0, 0]), START + np.eye(8)[5] / 2
    )
    moves = []
    for outputs in TARGETS + 1e-9 * np.array([[0], [0], [1]]):
        before = controller.setpoints[5]
        controller.update(bench.readings(outputs))
        moves.append(controller.setpoints[5] - before)
    assert moves[::2] == pytest.approx([-0.025, -0.024], abs=1e-3) and abs(moves[1]) < 0.01


def test_power_that_never_comes_is_not_waited_for():
    controller = bench.controller(RobustController)
    for sample in range(120):
        given = np.concatenate([[0.2 + 1e-9 * sample], controller.setpoints[1:]])
        controller.update(bench.readings(bench.outputs(given), pv_power=given[0]))
    assert bench.outputs(given)[0] == pytest.approx(60, abs=1e-3)


def test_an_idling_array_is_not_expected_to_fall_further():
    outlook = PVOutlook(np.ones(2), np.full(2, 0.1))
    np.testing.assert_array_equal(outlook.start(np.array([0.007, 0.05]), np.zeros(2)), [0, 0.05])


def test_an_array_gives_way_ahead_of_a_cloud_on_a_slow_plant():
    asked = []
    for lag in 0.0, 4.0:
        controller, readings = (
            bench.controller(RobustController),
            bench.readings(TARGETS, capacity=0.53, lag=lag),
        )
        readings.pv.capacity_rate = np.array([-0.02])
        controller.update(readings)
        asked.append(controller.setpoints[0])
    np.testing.assert_allclose(asked, [0.5, 0.53 - 0.02 * (1 + 4 / 2)], atol=1e-6)


def test_the_estimated_noise_is_taken_off_the_outputs():
    controller, noise = bench.controller(RobustController), np.array([0.004, 0.001, -0.001, 0.002])
    controller.update(bench.readings(TARGETS + noise, output_noise=0.25 * noise, sensitivity=OWN))
    np.testing.assert_allclose(OWN @ (controller.setpoints - START), -0.8 * 0.75 * noise, atol=1e-7)


def test_an_error_within_the_noise_is_damped_unless_it_lasts():
    """Against ridge regression with the damping of docs/robust.md."""
    controller, error, std = (
        bench.controller(RobustController, return_rate=0),
        np.array([0, 1e-3, 0, 0]),
        np.full(4, 2e-3),
    )
    controller.update(bench.readings(TARGETS - error, output_std=std, sensitivity=OWN))
    G, damping = 0.1 * OWN, 2.0**2 * 2e-3**2 / (1 + 0.5**2)
    ridge = np.linalg.solve(G.T @ G + damping * np.eye(8), G.T @ (0.8 * error))
    np.testing.assert_allclose(OWN @ (controller.setpoints - START), G @ ridge, atol=1e-8)
    assert (G @ ridge)[1] < 0.7 * 0.8e-3


def test_robust_excites_only_what_is_uncertain():
    moves = []
    for std in 0.001, 0.05:
        controller = bench.controller(RobustController)
        outputs, _ = close_loop(
            controller, 5, truth=OWN, sensitivity_std=np.full_like(TRUE, std), output_std=2 * bench.NOISE
        )
        np.testing.assert_allclose(outputs, TARGETS, atol=1e-6)
        moves.append(np.abs(controller.setpoints - START).sum())
    assert moves[0] < 1e-9 and moves[1] > 0.03


@pytest.mark.parametrize("std", [0.0, 0.004])
def test_a_limit_comes_before_the_target_with_a_margin(std):
    controller = bench.controller(RobustController, bench.limits(output_max=[1e9, 1e9, 1e9, 0.15]))
    outputs, flags = close_loop(controller, 60, truth=OWN, output_std=np.array([0, 0, 0, std]))
    np.testing.assert_allclose(outputs, [60, 1, 1, 0.15 - 3 * std], atol=2e-5)
    assert flags == status.TARGET_UNREACHABLE


def test_an_impossible_target_gives_a_status_and_no_wind_up():
    controller = bench.controller(RobustController)
    outputs, flags = close_loop(controller, 150, targets=np.array([60, 1.3, 1, 0.2]))
    assert flags == status.TARGET_UNREACHABLE
    assert outputs[1] > 1.03 and abs(outputs[0] - 60) < 0.003
    outputs, flags = close_loop(controller, 25)
    assert flags == status.OK
    np.testing.assert_allclose(outputs, TARGETS, atol=1e-4)


def test_a_limit_out_of_reach_is_flagged():
    controller = bench.controller(RobustController, bench.limits(output_min=[-1e9, 1.2, -1e9, -1e9]))
    assert close_loop(controller, 1)[1] & status.LIMIT_UNREACHABLE


def test_a_lost_der_ramps_to_zero_and_the_others_take_over():
    controller, available = bench.controller(RobustController), np.array([1, 1, 0, 1], bool)
    for _ in range(40):
        outputs = bench.outputs(controller.setpoints * np.tile(available, 2))
        flags = controller.update(bench.readings(outputs, available=available))
    assert flags == status.DER_UNAVAILABLE
    np.testing.assert_allclose(controller.setpoints[[2, 6]], 0, atol=1e-12)
    np.testing.assert_allclose(outputs, TARGETS, atol=1e-4)


def test_a_frozen_error_is_not_integrated_for_ever():
    controller = bench.controller(RobustController, return_rate=0)
    for _ in range(50):
        outputs = bench.outputs(controller.setpoints)
        flags = controller.update(bench.readings(np.concatenate([[59.99], outputs[1:]])))
    assert flags == status.FROZEN
    # The error is answered once. Without a reading, its effect is then undone or kept, and never added to.
    assert 60 <= outputs[0] <= 60.01


def test_a_limits_margin_does_not_follow_a_sudden_rise_of_the_noise():
    controller = bench.controller(RobustController, bench.limits(output_max=[1e9, 1e9, 1e9, 0.15]))
    close_loop(controller, 60, truth=OWN, output_std=np.array([0, 0, 0, 0.002]))
    outputs, _ = close_loop(controller, 20, truth=OWN, output_std=np.array([0, 0, 0, 0.02]))
    assert outputs[3] == pytest.approx(0.15 - 3 * 0.002, abs=5e-4)
