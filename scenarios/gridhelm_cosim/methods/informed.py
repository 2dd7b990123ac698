"""The yardstick `informed`: `robust` with nothing left to learn about the plant, and so no excitation.

Its filter is given the true sensitivities, the sensors' noise and the fate of every message. It still has to
tell noise from load steps, and its PV fitters are `robust`'s.
"""

from collections import deque
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gridhelm.arrays import Flags, Floats
from gridhelm.estimation import estimator
from gridhelm.estimation.covariance import Covariances
from gridhelm.estimation.kalman import JumpFilter
from gridhelm.estimation.timing import HORIZON, Arrival
from gridhelm.fmi.axes import Axes
from gridhelm.fmi.estimator import Estimator
from gridhelm.fmi.ports import Port
from gridhelm.fmi.slave import Config
from gridhelm.layout import Layout

from ..studies import Study
from ..studies.signals import MEASUREMENTS, SETPOINTS, link_changes, signal_names
from ..system.control import layout_config
from ..system.method import Stage
from .learning import ROBUST

# An older message is taken to be this many periods old.
OLDEST = 1000
# The filter needs some noise, in Hz or pu, also where the sensors have none.
LEAST_NOISE = 3e-5
TRUTHS = ("S_true", "y_age", "pv_age", "u_delivered")


class KnownTiming:
    """Keeps the inputs v that really acted, and for each output the v that its reading stems from."""

    def __init__(self, layout: Layout, start: Floats) -> None:
        self._pv = layout.pv
        self._acted = deque([start.copy()], OLDEST)  # the newest first
        self._commanded, self._seen = start.copy(), np.tile(start, (layout.outputs, 1))
        self.delay, self.lag = np.zeros((2, layout.outputs))
        self.setpoint_lag = np.zeros(layout.inputs)
        self.late = np.zeros(layout.outputs, bool)

    def record(self, commanded: Floats, delivered: Floats, pv_age: Floats) -> None:
        """An array's input is its measured power, from when that was measured."""
        self._commanded = commanded
        self._acted.appendleft(delivered)
        for der, age in zip(self._pv, pv_age.astype(int), strict=True):
            for earlier in range(min(age + 1, len(self._acted))):
                self._acted[earlier][der] = commanded[der]

    def arrival(self, move: Floats, S: Floats, S_variance: Floats) -> Arrival:
        ages = np.minimum(self.delay.astype(int), len(self._acted) - 1)
        share = -np.expm1(-1 / np.maximum(self.lag, 1e-9))[:, None]
        dv = share * (np.array([self._acted[age] for age in ages]) - self._seen)
        self._seen += dv
        return Arrival(dv, *np.zeros((3, len(S))))

    def learn(self, *arguments: Any) -> None:
        """There is nothing to learn, or to forget."""

    after_silence = learn

    def backlog(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self._commanded), np.zeros_like(self._commanded)

    def outlook(self, S: Floats, S_variance: Floats, pv_gap: Floats) -> tuple[Floats, Floats]:
        lagging = self._commanded - self._acted[0]
        lagging[self._pv] = pv_gap
        beyond_horizon = np.exp(-(HORIZON + 1) / np.maximum(self.setpoint_lag, 1e-9)) * lagging
        return np.vecdot(S, self._commanded - beyond_horizon - self._seen), np.zeros(len(S))

    def resume(self, other: "KnownTiming") -> None:
        self._acted, self._seen = other._acted.copy(), other._seen.copy()


class InformedFilter(JumpFilter):
    timing: KnownTiming
    truth: dict[str, Floats]

    def __init__(self, layout: Layout, prior: estimator.Prior, settings: estimator.EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        self.covariances = Covariances(*np.zeros((3, *self.sensitivity.shape)))
        self.timing = KnownTiming(layout, prior.inputs)
        # What flickering loads add to the sensors' noise is still learned.
        self.disturbances.least_noise = prior.noise**2

    def predict(self, change: Floats) -> Floats:
        truth, centre = self.truth, self.layout.input_centre
        self.sensitivity = truth["S_true"].copy()
        self.timing.delay, self.timing.lag = truth["y_age"].copy(), truth[MEASUREMENTS][: len(self.level)]
        self.timing.setpoint_lag = truth[SETPOINTS]
        delivered = np.where(np.tile(self.available, 2), truth["u_delivered"], centre)
        self.timing.record(self.applied, delivered, truth["pv_age"])
        return super().predict(change)

    def correct_inputs(self, powers: Floats, frequency: float) -> Flags:
        """It is told what acted."""
        return np.zeros(self.layout.inputs, bool)

    def _size_prior(self, squared: Floats, calm: Floats) -> None:
        """S is never in doubt."""

    def response_times(self) -> tuple[Floats, Floats]:
        return self.timing.delay, self.timing.lag + self.timing.setpoint_lag.mean()


class InformedEstimator(Estimator):
    """`config["lags"]` holds for each direction the number of signals, and the changes of their lags."""

    METHODS: ClassVar[dict[str, type[estimator.SensitivityEstimator]]] = {"informed": InformedFilter}
    estimator: InformedFilter

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        axes = Axes(config)
        return [
            *super().declare(config),
            axes.per_sensitivity("S_true", "input", "True sensitivity"),
            Port("y_age", "input", "Periods since y was measured", axes=(axes.output,)),
            axes.per_array("pv_age", "input", "Likewise for pv_power", "1"),
            axes.per_input("u_delivered", "input", "Setpoint that has acted up to this sample"),
        ]

    def sample(self, index: int) -> int:
        truth = {name: self.ports[name] for name in TRUTHS}
        for direction, (size, changes) in self.config["lags"].items():
            truth[direction] = np.zeros(size)
            for period, _, signals, lag in changes:
                if period <= index:
                    truth[direction][signals] = lag
        self.estimator.truth = truth
        return super().sample(index)


def _noise(study: Study) -> dict[str, Any]:
    noise = study.noise
    levels = Axes(layout_config(study)).layout.per_output(noise.frequency, noise.voltage, noise.flow)
    return {"noise_guess": np.maximum(levels, LEAST_NOISE).tolist()}


def _lags(study: Study) -> dict[str, Any]:
    names = signal_names(study)
    lags = {
        direction: [len(names[direction]), [change for change in changes if change[1] == "lag"]]
        for direction, changes in link_changes(study).items()
    }
    return {"lags": lags}


INFORMED = replace(
    ROBUST,
    controller=Stage("robust", start=lambda study: {"excitation": 0.0}),
    estimator=Stage("informed", InformedEstimator, _noise, _lags, {name: name for name in TRUTHS}),
    yardstick=True,
    told="The true sensitivities, the sensors' noise, and the fate of every message",
)
