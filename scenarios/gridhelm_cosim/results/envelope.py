"""A bounded stand-in for a long time series that keeps its peaks."""

import numpy as np

from gridhelm.arrays import Floats

MAX_BUCKETS = 1000
# Which row stands for each bucket. A fixed place would fall in step with the load steps.
_PICKS = np.random.default_rng(0).integers(2**40, size=MAX_BUCKETS)


class Envelope:
    """Each column's minimum, maximum and one sample in each bucket of rows. Buckets grow as rows come."""

    def __init__(self, names: list[str]) -> None:
        self.names = {name: index for index, name in enumerate(names)}
        self.rows_per_bucket = 1
        self._rows = 0
        self._buckets = np.full((3, MAX_BUCKETS, len(names)), np.nan)

    def add(self, table: dict[str, Floats]) -> None:
        rows = np.column_stack([table[name] for name in self.names])
        lowest, highest, sampled = self._buckets
        half = MAX_BUCKETS // 2
        while self._rows + len(rows) > MAX_BUCKETS * self.rows_per_bucket:
            kept = sampled[2 * np.arange(half) + _PICKS[:half] // self.rows_per_bucket % 2]
            merged = np.fmin(lowest[::2], lowest[1::2]), np.fmax(highest[::2], highest[1::2]), kept
            self._buckets[:, :half], self._buckets[:, half:] = merged, np.nan
            self.rows_per_bucket *= 2
        bucket, place = np.divmod(self._rows + np.arange(len(rows)), self.rows_per_bucket)
        np.fmin.at(lowest, bucket, rows)
        np.fmax.at(highest, bucket, rows)
        picked = place == _PICKS[bucket] % self.rows_per_bucket
        sampled[bucket[picked]] = rows[picked]
        self._rows += len(rows)

    def samples(self, name: str) -> Floats:
        """One real value from each bucket, at the same instants for every column; NaN if none came."""
        return self._column(name)[2]

    def line(self, name: str) -> tuple[Floats, Floats]:
        """Times and values of a line that reaches each bucket's extremes. Empty values are left out."""
        time, values = self._column("time_s"), self._column(name)
        depth = 1 if self.rows_per_bucket == 1 else 2
        times, points = time[:depth].T.ravel(), values[:depth].T.ravel()
        known = ~np.isnan(points)
        return times[known], points[known]

    def _column(self, name: str) -> Floats:
        return self._buckets[:, : -(-self._rows // self.rows_per_bucket), self.names[name]]
