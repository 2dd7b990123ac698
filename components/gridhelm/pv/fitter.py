"""What both PV fitters share: settings, screening of samples, and the published estimate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..settings import setting
from ..status import BAD_INPUT, OK, SOLVER_FAILED
from .concave import SOLVERS, FitFailed, fit_concave
from .limits import UNLIMITED, VoltageLimits
from .shape import Shape

# Even moonlight keeps an array above this share of its open-circuit voltage.
DARK_VOLTAGE = 0.25
# The nameplate's voltage of maximum power, over its open-circuit voltage, for which `Shape` holds.
PEAK_RANGE = (0.6, 0.92)


@dataclass(frozen=True)
class FitterSettings:
    solver: str = setting("direct", "Solver of the concave fit", choices=SOLVERS, tunable=False)
    degree: int = setting(4, "Degree d of the polynomial", choices=(2, 4, 6, 8), tunable=False)
    window: int = setting(9, "paper: the fit uses the last w + 1 samples", 1, 1000, tunable=False)
    shape_weight: float = setting(0.3, "paper: weight of the nameplate's shape against a sample", 1e-3, 1e3)
    noise: float = setting(0.012, "robust: first guess of the samples' relative noise", 1e-5, 0.1)
    cloud_speed: float = setting(
        0.015, "robust: first guess of the light's change of trend in a second", 1e-5, 1
    )
    knee_drift: float = setting(1e-4, "robust: drift of the open-circuit voltage in a second", 0, 0.1)
    probe_min: float = setting(0.01, "robust: smallest probe, as power over the rating", 0, 0.2)
    probe_max: float = setting(0.03, "robust: largest small probe, likewise; 0 for no probing", 0, 0.2)
    sweep_interval: float = setting(20.0, "robust: least time between scans; 0 for none", 0, 1e9, unit="s")
    routine_interval: float = setting(
        180.0, "robust: most time between scans; 0 for no limit", 0, 1e9, unit="s"
    )
    tolerated_error: float = setting(0.02, "robust: pv_capacity_std, over the rating, left unscanned", 0, 1)


@dataclass(frozen=True)
class Nameplate:
    rating: float  # pu, at 1000 W/m² and 25 °C
    open_circuit_voltage: float  # V
    peak_voltage: float  # V
    limits: VoltageLimits = UNLIMITED  # V


@dataclass(frozen=True)
class Cadence:
    period: float  # s between samples
    cycle: int  # samples in a control period


class Fitter(ABC):
    """Works in the units of `Shape`. The estimate starts as the nameplate's curve."""

    STATE: tuple[str, ...] = (
        "coefficients",
        "low",
        "high",
        "capacity",
        "capacity_rate",
        "capacity_std",
        "trim",
        "probe",
        "scans",
    )

    def __init__(self, nameplate: Nameplate, cadence: Cadence, settings: FitterSettings) -> None:
        self.nameplate = nameplate
        self.cadence = cadence
        self.settings = settings
        self.limits = VoltageLimits(*(limit / nameplate.open_circuit_voltage for limit in nameplate.limits))
        self.nominal = Shape.from_nameplate(nameplate.peak_voltage / nameplate.open_circuit_voltage)
        self.coefficients = np.zeros(settings.degree + 1)
        self.low, self.high = 0.0, 1.0
        self.capacity = 1.0
        self.scans = 0
        self.capacity_rate = self.capacity_std = self.trim = self.probe = 0.0
        self._powers = np.arange(settings.degree + 1.0)
        self.fit(*self.nominal.samples(self.nominal.peak()[0]))

    @property
    def dark_voltage(self) -> float:
        return DARK_VOLTAGE

    def update(self, index: int, voltage: float, power: float, power_set: float) -> int:
        """Take sample number `index`, in V and pu, and return the status."""
        voltage /= self.nameplate.open_circuit_voltage
        power /= self.nameplate.rating
        if not (-0.1 <= voltage <= 1.4 and -0.1 <= power <= 2) or (
            voltage < self.dark_voltage and power > 2 * abs(voltage) + 0.01
        ):
            self.miss(index)
            return BAD_INPUT
        if voltage < self.dark_voltage:
            self.capacity = self.capacity_rate = self.capacity_std = self.trim = self.probe = 0.0
            self.coefficients = np.zeros_like(self.coefficients)
            self.darken()
            return OK
        return self.learn(index, voltage, power, power_set / self.nameplate.rating)

    def fit(self, voltage: Floats, power: Floats, weight: Floats | None = None) -> int:
        """Publish the concave fit over the range of `voltage`, and return the status."""
        points = voltage.tolist()
        low, high = min(points), max(points)
        basis = ((voltage - (low + high) / 2) * (2 / (high - low)))[:, None] ** self._powers
        if weight is not None:
            basis, power = basis * weight[:, None], power * weight
        try:
            self.coefficients = fit_concave(basis, power, self.settings.solver)
        except (FitFailed, np.linalg.LinAlgError):
            return SOLVER_FAILED
        self.low, self.high = low, high
        return OK

    @abstractmethod
    def learn(self, index: int, voltage: float, power: float, power_set: float) -> int:
        """Take a plausible sample in daylight."""

    @abstractmethod
    def miss(self, index: int) -> None:
        """Pass over a sample that is no reading."""

    @abstractmethod
    def darken(self) -> None:
        """Forget what night makes obsolete."""
