"""How long steps take, in constant memory."""

import math
from collections import Counter

_BINS_PER_E = 50  # 2 % wide


class StepTimes:
    def __init__(self) -> None:
        self._total = self._worst = 0.0
        self._bins: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._total += seconds
        self._worst = max(self._worst, seconds)
        self._bins[math.ceil(_BINS_PER_E * math.log(seconds + 1e-9))] += 1

    def summary(self) -> dict[str, float]:
        above, percentile = 0.01 * self._bins.total(), 0.0
        for level in sorted(self._bins, reverse=True):
            above -= self._bins[level]
            if above < 0:
                percentile = min(math.exp(level / _BINS_PER_E), self._worst)
                break
        return {"total": self._total, "percentile_99": percentile, "worst": self._worst}
