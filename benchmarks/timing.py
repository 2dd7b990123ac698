"""Timing two pieces of work side by side."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple

# A piece of work returns the seconds that it wants counted.
Work = Callable[[], float]


class Comparison(NamedTuple):
    work: str
    against: str
    ours: list[float]
    theirs: list[float]
    target: str
    difference: float | None  # the largest between the two answers

    def row(self) -> str:
        ratios = sorted(theirs / ours for ours, theirs in zip(self.ours, self.theirs, strict=True))
        ratio = f"**{median(ratios):.3g}** ({ratios[0]:.3g} to {ratios[-1]:.3g})"
        times = (f"{1e3 * median(side):.4g}" for side in (self.ours, self.theirs))
        difference = "" if self.difference is None else f"{self.difference:.0e}"
        return "| " + " | ".join([self.work, self.against, *times, ratio, self.target, difference]) + " |"


HEADER = (
    "| work | against | ours, ms | theirs, ms | ratio (range) | target | answers differ by |\n"
    + "|---" * 7
    + "|"
)


def alternate(repeats: int, *works: Work) -> list[list[float]]:
    """Each work's times. They take turns, after one turn to warm up, so that a slow spell hits all alike."""
    turns = [[work() for work in works] for _ in range(repeats + 1)]
    return [list(times) for times in zip(*turns[1:], strict=True)]


def agree(difference: float, tolerance: float, what: str) -> float:
    if not difference <= tolerance:
        raise SystemExit(f"{what}: the answers differ by {difference:.1e}, more than {tolerance:.0e}")
    return difference
