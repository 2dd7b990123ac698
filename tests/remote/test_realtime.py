import signal
from functools import partial

import pytest

from gridhelm_cosim import InputError, run
from gridhelm_cosim.simulation import running
from gridhelm_cosim.simulation.pacing import Deadlines, Pace


class Clock:
    """Time passes only in sleep, or when a test says so."""

    now = 0.0

    def sleep(self, seconds):
        self.now += max(seconds, 1e-9)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    paced = partial(Pace, clock=lambda: clock.now, sleep=lambda seconds: clock.sleep(seconds))
    monkeypatch.setattr(running, "Pace", paced)
    return clock


def test_each_row_waits_for_its_time(clock):
    times = []
    result = run("field", duration=4, realtime=2, progress=lambda done, total: times.append(clock.now))
    assert times == pytest.approx([0, 0.5, 1, 1.5, 2], abs=1e-6)
    assert result.deadlines == Deadlines(count=20, missed=0, worst_lateness=0)


def test_a_stall_is_counted_and_caught_up_and_changes_no_result(clock):
    def stall(done, total):
        clock.now += 0.7 * (done == 2)

    paced, free = run("field", duration=4, realtime=True, progress=stall), run("field", duration=4)
    # The steps due at 2.2, 2.4 and 2.6 s begin at 2.7 s.
    assert paced.deadlines == Deadlines(count=20, missed=3, worst_lateness=pytest.approx(0.5))
    assert clock.now == pytest.approx(4) and free.deadlines is None
    for name in "timeseries.csv", "metrics.json":
        assert (paced.folder / name).read_bytes() == (free.folder / name).read_bytes()


def test_ctrl_c_does_not_wait_for_the_next_step(clock):
    def sleep(seconds):
        clock.now += seconds
        signal.raise_signal(signal.SIGINT)

    clock.sleep = sleep
    with pytest.raises(KeyboardInterrupt):
        run("field", realtime=0.001)
    assert clock.now <= 0.1


@pytest.mark.parametrize("speed", [0, -1, float("nan"), float("inf")])
def test_bad_speeds(speed):
    with pytest.raises(InputError, match="above 0"):
        run("field", realtime=speed)
