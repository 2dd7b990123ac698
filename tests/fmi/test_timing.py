import itertools
import random

import pytest

from gridhelm import status
from gridhelm.clock import SampleClock
from hosts.rig import COMPONENTS, OK, Fmu
from hosts.tapes import ORDER

SAMPLED = ["Controller", "Estimator", "PVFitter"]


def even(size):
    return lambda length: [size] * round(length / size)


def uneven(length):
    cuts = sorted(random.uniform(0.01, 0.99) * length for _ in range(random.randrange(6)))
    return [end - start for start, end in itertools.pairwise([0, *cuts, length])]


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("name", SAMPLED)
def test_any_step_that_hits_the_samples_gives_the_same_outputs(recordings, method, name):
    folder, tape = recordings[method][name]
    expected = Fmu(folder).started().play(tape)
    random.seed(1)
    for divide in even(0.1), even(0.01), uneven:
        fmu, time, results = Fmu(folder).started(), 0.0, []
        for _, length, inputs in tape:
            first, *others = divide(length)
            results += fmu.play([(time, first, inputs)])
            time += first  # summed, as hosts do, so that rounding builds up
            for size in others:
                assert fmu.step(time, size) == OK
                time += size
            assert fmu.outputs() == results[-1]
        assert results == expected


def test_100_000_steps_lose_and_double_no_sample(plain):
    # The excitation draws anew at each sample, so one sample more or less changes all that follows.
    coarse, fine = (Fmu(plain["Controller"]).started(method="dither") for _ in range(2))
    time = 0.0
    for second in range(1000):
        coarse.step(second)
        for count in range(100):
            assert fine.step(time, 0.01) == OK
            time += 0.01
            if count in (0, 99):
                assert fine.get("u") == coarse.get("u")
    assert time != 1000


@pytest.mark.parametrize("start", [0.0, -300.0, 86_400.0, 1.7e9])
@pytest.mark.parametrize(("period", "steps"), [(1.0, 10), (0.2, 20), (0.1, 1), (1 / 3, 7)])
def test_the_clock_samples_in_the_right_one_of_100_000_steps(start, period, steps):
    size = period / steps
    clock = SampleClock(period, 2 * size if steps > 2 else 0.0, start)
    taken = [(count, len(due)) for count in range(100_000) if (due := clock.due(start + count * size, size))]
    assert taken == [(count, 1) for count in range(2 if steps > 2 else 0, 100_000, steps)]


@pytest.mark.parametrize("start", [-20.0, 1000.0, 1.7e9])
@pytest.mark.parametrize("name", COMPONENTS)
def test_any_start_time_gives_the_same_run(recordings, name, start):
    folder, tape = recordings["robust"][name]
    expected = Fmu(folder).started().play(tape[:30])
    assert Fmu(folder).started(start).play(tape[:30], shift=start) == expected


def test_a_start_between_samples_waits_for_the_next(plain):
    fmu = Fmu(plain["Controller"]).started(7.5, offset=0.25, y=[59.9, 1, 1, 1, 0.1])
    before = fmu.get("u")
    fmu.step(7.5, 0.75)
    assert fmu.get("u") == before
    fmu.step(8.25, 0.05)
    assert fmu.get("u") != before


def test_a_step_longer_than_the_period_takes_one_sample_and_says_so(plain):
    usual, hurried = (Fmu(plain["Controller"]).started(y=[59.9, 1, 1, 1, 0.1]) for _ in range(2))
    assert usual.step(0, 1) == hurried.step(0, 5) == OK
    assert hurried.get("u") == usual.get("u")
    assert hurried.get("status")[0] & status.SAMPLES_SKIPPED
    assert "samples are skipped" in hurried.log


@pytest.mark.parametrize("name", ORDER)
def test_reset_gives_a_new_instance(recordings, name):
    folder, tape = recordings["robust"][name]
    expected = Fmu(folder).started().play(tape[:30])
    changes = {"Grid": {"mode": "steady"}, "PVArray": {"rating": 3.0}}.get(name, {"period": 2.0})
    fmu = Fmu(folder).started(**changes)
    assert fmu.play(tape[:30]) != expected
    assert fmu.call("Reset") == OK
    assert fmu.started().play(tape[:30]) == expected
