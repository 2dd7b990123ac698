"""What both estimators share: settings, the starting estimate, and the inputs that really acted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..layout import UNCONNECTED, Layout
from ..screening import output_screen, pv_power_screen
from ..settings import setting
from ..status import BAD_INPUT, DER_UNAVAILABLE, OK
from .prior import Prior


@dataclass(frozen=True)
class EstimatorSettings:
    forgetting: float = setting(0.85, "paper: forgetting factor λ", 0.01, 1)
    initial_covariance: float = setting(1000.0, "paper: ρ1, in F[1] = ρ1·I", 1e-9, 1e12, tunable=False)
    drift: float = setting(1e-5, "robust: share of the prior variance that returns in each sample", 0, 1)
    adaptation: float = setting(0.03, "robust: rate at which noise levels are learned, per sample", 0, 0.5)
    frozen_samples: int = setting(
        3, "robust: repeats after which a reading may be frozen; 0 for never", 0, 10**6
    )
    known_delay: float = setting(
        -1.0, "robust: a hint of the delay, both ways together; −1 for none", -1, 1e6, unit="s", tunable=False
    )


def droop_sensitivity(layout: Layout, frequency_droop: float, voltage_droop: float) -> Floats:
    """The paper's starting estimate: grid-forming inverters act by the composite droops, PV not at all."""
    sensitivity, _ = layout.prior(frequency_droop, voltage_droop)
    sensitivity[:, layout.pv] = sensitivity[:, layout.ders + layout.pv] = 0
    return sensitivity


class SensitivityEstimator(ABC):
    """After `update`, the public arrays hold the result of that sample."""

    STATE: tuple[str, ...] = (
        "sensitivity",
        "predicted",
        "setpoints",
        "applied",
        "inputs_known",
        "available",
        "screen",
        "pv_screen",
    )

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        self.layout = layout
        self.settings = settings
        self.sensitivity = droop_sensitivity(layout, prior.frequency_droop, prior.voltage_droop)
        self.predicted = np.zeros(layout.outputs)
        self.setpoints = prior.inputs.copy()
        self.applied = prior.inputs.copy()
        self.unreported = np.zeros(len(layout.pv))  # each array's likely change since its last new reading
        self.inputs_known = False
        self.available = np.ones(layout.ders, bool)
        self.screen = output_screen(layout)
        self.pv_screen = pv_power_screen(layout)
        self._largest_input = 10 * layout.input_rating

    @property
    def patience(self) -> int:
        """The repeats after which a reading may be frozen; 0 if this estimator does not look."""
        return 0

    def update(
        self,
        setpoints: Floats,
        outputs: Floats,
        pv_power: Floats,
        available: Flags,
        powers: Floats | None = None,
    ) -> int:
        """Take the setpoints in force and the measurements that they led to; return the status.

        `powers` has a row with each DER's measured P, and one with its Q.
        """
        previous, before = self.setpoints, self.applied
        status, known = self._take_inputs(setpoints, pv_power, available)
        frequency = outputs[0] if self.screen.in_range(outputs)[0][0] else np.nan
        regauged = False if powers is None else self.correct_inputs(powers, frequency)
        change = np.where(regauged, 0.0, self.applied - before)
        self.predicted = self.predict(change)
        usable, output_status = self.screen.check(outputs, self.predicted, self.patience)
        if available.tobytes() != self.available.tobytes():
            self.available = available.copy()
            self.expect_change()
            self.inputs_known = False
        acted = self.setpoints.tobytes() != previous.tobytes()
        status |= output_status | self.learn(change, outputs, usable, known and self.inputs_known, acted)
        self.inputs_known = known
        return status

    def _take_inputs(self, setpoints: Floats, pv_power: Floats, available: Flags) -> tuple[int, bool]:
        """Set `applied`: an array's input is the power that it gave, and a lost DER's is zero."""
        pv, status = self.layout.pv, OK
        previous, sound = self.setpoints, np.abs(setpoints - self.layout.input_centre) <= self._largest_input
        if np.count_nonzero(sound) == len(sound):
            self.setpoints = setpoints.copy()
        else:
            self.setpoints, status = np.where(sound, setpoints, previous), BAD_INPUT
        given, self.applied = self.applied[pv], self.setpoints.copy()
        asked = self.applied[pv]
        readings = np.where(pv_power == UNCONNECTED, asked, pv_power)
        # An array that gives nothing repeats itself for good reason.
        expected = (asked - previous[pv]) * (readings > 0)
        usable, pv_status = self.pv_screen.check(readings, expected, self.patience)
        stale = self.pv_screen.repeats > 0
        self.applied[pv] = np.where(stale, given + expected, np.where(usable, readings, asked))
        self.unreported = np.where(stale, self.applied[pv] - readings, 0.0)
        status |= pv_status
        known = status == OK
        if np.count_nonzero(available) < len(available):
            self.applied = np.where(np.tile(available, 2), self.applied, self.layout.input_centre)
            status |= DER_UNAVAILABLE
        return status, known

    def correct_inputs(self, powers: Floats, frequency: float) -> Flags | bool:
        """Put into `applied` what the DERs really did. Returns the inputs that are now taken another way."""
        return False

    def predict(self, change: Floats) -> Floats:
        """The outputs' change in this sample, given that of the inputs."""
        return self.sensitivity @ change

    def resume(self, other: "SensitivityEstimator") -> None:
        """Take over from an estimator that has had the samples in between. What was learned is kept."""
        self.setpoints, self.applied, self.available = map(
            np.copy, (other.setpoints, other.applied, other.available)
        )
        self.inputs_known = False

    def expect_change(self) -> None:  # noqa: B027 (optional hook)
        """A DER came or went, so the outputs jump."""

    def uncertainty(self) -> tuple[Floats, Floats, Floats] | None:
        """The standard deviation of each sensitivity, the noise in the last outputs, and the standard
        deviation of the next outputs; None if this estimator does not know them."""
        return None

    def response_times(self) -> tuple[Floats, Floats] | None:
        """Each output's delay and lag in periods; None if this estimator does not learn them."""
        return None

    def reach(self) -> tuple[Floats, Floats] | None:
        """The setpoints that the DERs have come to, and how far from those the next may be; 0 for any."""
        return None

    @abstractmethod
    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        """Take the inputs' change since the last sample and the new outputs; return the status."""
