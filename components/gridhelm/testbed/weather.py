"""Irradiance and cell temperature: measured, or from a synthetic cloud model."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..arrays import Floats
from ..settings import setting
from .table import TimeTable

DAY_S = 86_400
CLOUD_TIME_S = 8.0
CLOUD_DEPTH = 0.65
CLOUD_EDGE = 0.3  # in standard deviations of the cloud field


@dataclass(frozen=True)
class WeatherSettings:
    clear_sky: float = setting(
        900.0, "Irradiance without clouds, at noon", 0, 1500, unit="W/m2", tunable=False
    )
    cloudiness: float = setting(0.25, "Share of the time under a cloud", 0, 1, tunable=False)
    day_length: float = setting(
        0.0, "From sunrise to sunset; 0 keeps it noon", 0, DAY_S, unit="s", tunable=False
    )
    sunrise: float = setting(0.0, "Time of the first sunrise", -DAY_S, DAY_S, unit="s", tunable=False)
    air_temperature: float = setting(
        25.0, "Air temperature, which the cells have in the dark", -60, 100, unit="degC", tunable=False
    )
    heating: float = setting(0.0, "Warming of the cells at 1000 W/m²", 0, 60, unit="K", tunable=False)
    warming_time: float = setting(300.0, "Time constant of that warming", 1e-3, 1e5, unit="s", tunable=False)


class Weather:
    """Each array has a smooth Gaussian cloud field, and is shaded while that is above a threshold."""

    STATE = ("random", "field", "knots", "second", "irradiance", "warming", "time")

    def __init__(
        self,
        settings: WeatherSettings,
        arrays: int,
        table: TimeTable | None,
        seed: int,
        start: float,
        cloud_time: float = CLOUD_TIME_S,
    ):
        self.settings = settings
        self.table = table
        # Slower clouds are the same clouds, on a clock with longer seconds.
        self._pace = cloud_time / CLOUD_TIME_S
        self.random = np.random.default_rng([seed, 2])
        self._threshold = NormalDist().inv_cdf(min(max(1 - settings.cloudiness, 1e-15), 1 - 1e-15))
        self.field = np.zeros((3, arrays))
        self.knots = np.zeros((2, arrays))  # the irradiance at `second` − 1 and at `second`
        self.second = math.floor(start / self._pace) - int(10 * CLOUD_TIME_S)
        self.time = start
        self.irradiance = self._irradiance_at(start)
        self.warming = settings.heating / 1000 * self.irradiance

    def move_to(self, time: float) -> None:
        self.irradiance = self._irradiance_at(time)
        if self.settings.heating:
            share = -math.expm1(-abs(time - self.time) / self.settings.warming_time)
            self.warming += share * (self.settings.heating / 1000 * self.irradiance - self.warming)
        self.time = time

    def _irradiance_at(self, time: float) -> Floats:
        if self.table:
            return self.table.at(time)
        time /= self._pace
        self.second = max(self.second, math.floor(time) - 1000)
        while self.second < time - 1e-9:
            self.second += 1
            self.knots[0] = self.knots[1]
            self.knots[1] = self._sunlight(self.second * self._pace) * self._next_clearness()
        return self.knots[1] + min(self.second - time, 1.0) * (self.knots[0] - self.knots[1])

    def _next_clearness(self) -> Floats:
        # White noise through three equal lags has a variance of 3/16 per time constant.
        drive = self.random.standard_normal(self.field.shape[1]) * math.sqrt(16 / 3 * CLOUD_TIME_S)
        for stage in self.field:
            stage += -math.expm1(-1 / CLOUD_TIME_S) * (drive - stage)
            drive = stage
        return 1 - CLOUD_DEPTH / 2 * (1 + np.tanh((drive - self._threshold) / (2 * CLOUD_EDGE)))

    def _sunlight(self, time: float) -> float:
        settings = self.settings
        if not settings.day_length:
            return settings.clear_sky
        share = (time - settings.sunrise) % DAY_S / settings.day_length
        return settings.clear_sky * math.sin(math.pi * share) if share < 1 else 0.0
