"""A scan: for one control period, the DC voltage visits the whole curve."""

import numpy as np

from ..arrays import Floats
from . import string_filter as at
from .fitter import Cadence, FitterSettings
from .limits import VoltageLimits
from .string_filter import SIZE, Innovation, StringFilter, StringSample

# Here the brightest modules set the current, even with 60 % of the string bypassed.
DEEPEST = 0.27
# The highest point, over the open-circuit voltage. An estimate of that below the second figure is not
# trusted, since a string that is partly bypassed looks like a shorter one.
HIGHEST, LOW_OPEN_CIRCUIT = 0.95, 0.88
# Successive scans shift their points by the golden section, so that they fill each other's gaps.
GOLDEN = 0.382
# A link that stays this far above the deepest point is limited in its speed, and so misses its model widely.
SHORT_OF_DEEPEST, SLEWING_ERROR = 0.1, 1.0
# A link that goes less than this share of the way there is not connected to the probe.
ANSWER = 0.2
# A scan ends early if its first point was known to this share of the power, and is found within 2.5 times
# that.
CONFIRMED, FOUND = 0.04, 2.5
# This many scans may follow each other at `sweep_interval`. In the long run, they are `THRIFT` times further
# apart.
BURST, THRIFT = 5.0, 3.0
# A shade that has just changed by this share of the light is likely to go on changing. The next routine scan
# then comes after this share of `routine_interval`, which grows by `CALMING` with each scan that finds no
# change.
NEW_SHADE, SOON, CALMING = 0.02, 1 / 9, 3.0
# Routine scans come up to this share early, so that the arrays of a grid do not scan together.
STAGGER = 0.2


class Schedule:
    """When to scan: at the start of a day, on an alarm, in doubt of the capacity, and by routine."""

    STATE = ("first", "since", "credit", "calm", "early")

    def __init__(self, cadence: Cadence) -> None:
        self._possible, self._seconds = cadence.cycle >= 3, cadence.cycle * cadence.period
        self.first = True  # no scan has seen the curve yet
        self.since = 1e9  # s
        self.credit, self.calm, self.early = BURST, 1.0, 0.0

    def begins(
        self, settings: FitterSettings, alarm: bool, doubt: bool, voltage: float, twilight: bool
    ) -> bool:
        """Whether a scan takes the control period that starts now."""
        self.since += self._seconds
        if not (self._possible and settings.sweep_interval and settings.probe_max):
            return False
        self.credit = min(self.credit + self._seconds / (THRIFT * settings.sweep_interval), BURST)
        routine = 0 < settings.routine_interval * self.calm * (1 - self.early) <= self.since
        urgent = self.first or alarm or routine
        # Mere doubt leaves some credit for what is urgent.
        due = self.credit >= 1 if urgent else self.credit >= BURST / 2 and doubt
        if twilight or not due or self.since < settings.sweep_interval * (1 - 1e-9):
            return False
        # The voltage's last digits differ between arrays, and need no seed.
        self.since, self.credit, self.early = 0.0, self.credit - 1, STAGGER * (1e4 * voltage % 1)
        return True

    def note_result(self, shade_change: float) -> None:
        self.first = False
        self.calm = SOON if abs(shade_change) > NEW_SHADE else min(CALMING * self.calm, 1.0)


class Scan:
    """Keeps the samples, and the filter as it was at the first of them, so that they can be replayed."""

    STATE = ("count", "rows", "mean", "covariance")

    def __init__(self, cycle: int, limits: VoltageLimits) -> None:
        self._gaps, self._limits = cycle - 1, limits
        self._deepest = limits.clip(DEEPEST)
        self.count = 0  # samples so far; 0 between scans
        self.rows = np.zeros((cycle + 1, len(StringSample._fields)))
        self.mean, self.covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))

    def begin(self, string: StringFilter, sample: StringSample) -> None:
        self.mean, self.covariance = string.mean.copy(), string.covariance.copy()
        self.rows[0], self.count = sample, 1

    def add(self, sample: StringSample) -> None:
        self.rows[self.count] = sample
        self.count += 1

    def end(self) -> tuple[tuple[Floats, Floats], list[StringSample]]:
        samples, self.count = [StringSample(*row) for row in self.rows[: self.count].tolist()], 0
        if min(samples).voltage > self._deepest + SHORT_OF_DEEPEST:
            samples = [sample._replace(link_error=SLEWING_ERROR) for sample in samples]
        return (self.mean, self.covariance), samples

    def was_answered(self, samples: list[StringSample]) -> bool:
        """Whether the probe reaches the array. A scan that had little way to go cannot tell."""
        way = samples[0].voltage - self._deepest
        return way < SHORT_OF_DEEPEST or samples[0].voltage - min(samples).voltage > ANSWER * way

    def confirms_one_knee(self, sample: StringSample, power: Innovation) -> bool:
        """In shade, the current at the deepest point is larger than one knee has it."""
        telling = sample.voltage < self._deepest + SHORT_OF_DEEPEST and not self.mean[at.SHADED]
        return telling and (power.miss / FOUND) ** 2 < power.variance < (CONFIRMED * sample.power) ** 2

    def next_voltage(self, number: int) -> float:
        """The lowest point of scan `number` that no sample has come near. A slow link takes two tries."""
        top = HIGHEST * max(self.mean.item(at.OPEN_CIRCUIT), LOW_OPEN_CIRCUIT)
        gap = (self._limits.clip(top) - self._deepest) / self._gaps
        shift = 0.6 * (((number - 1) * GOLDEN + 0.5) % 1 - 0.5)
        points = self._deepest + gap * np.array([0, *np.arange(1, self._gaps) + shift, self._gaps])
        distances = abs(points[:, None] - self.rows[: self.count, 0]).min(axis=1)
        # The sample before the scan stands for the point that is nearest to it.
        distances[abs(points - self.rows[0, 0]).argmin()] = 0.0
        unvisited = distances > gap / 2
        unvisited[0] &= distances[0] > SHORT_OF_DEEPEST
        return float(points[unvisited.argmax() if unvisited.any() else distances.argmax()])
