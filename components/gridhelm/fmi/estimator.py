"""The Estimator FMU."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..estimation import estimator
from ..estimation.estimator import EstimatorSettings, Prior
from ..estimation.kalman import JumpFilter
from ..estimation.least_squares import LeastSquares
from ..layout import UNCONNECTED
from .axes import Axes
from .ports import Port, setting_ports
from .sampled import CLOCK_PORTS, SampledSlave
from .slave import Config


class Estimator(SampledSlave):
    """Learns the sensitivities of the outputs to the setpoints, from the setpoints and measurements alone."""

    STATE = ("clock", "connected", "estimator", "dormant")
    METHODS: ClassVar[dict[str, type[estimator.SensitivityEstimator]]] = {
        "robust": JumpFilter,
        "paper": LeastSquares,
    }

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        axes = Axes(config)
        noise = axes.layout.per_output(1e-3, 1e-3, 2e-3)
        droops = ("method", "frequency_droop", "voltage_droop", "S_start", "S_start_std")
        return [
            axes.per_input("u", "input", "Setpoint in force up to this sample"),
            axes.per_output("y", "input", "Measured output", start=axes.nominal),
            axes.per_array("pv_power", "input", "Measured power; −1 to use the setpoint", start=UNCONNECTED),
            axes.availability(),
            *axes.breaker("breaker_closed", "input"),
            *axes.measured_powers(),
            axes.per_sensitivity("S", "output", "Estimated sensitivity", initial_from=droops),
            axes.per_output(
                "dy_predicted", "output", "Change since the last sample, by the estimate before it"
            ),
            axes.per_sensitivity("S_std", "output", "robust: standard deviation of S", initial_from=droops),
            axes.per_output("y_noise", "output", "robust: the estimated noise in this sample of y"),
            axes.per_output(
                "y_std",
                "output",
                "robust: standard deviation of the next y",
                initial_from=("method", "noise_guess"),
            ),
            Port("delay", "output", "robust: how late the output answers a move", "s", axes=(axes.output,)),
            Port("lag", "output", "robust: its time constant from then on", "s", axes=(axes.output,)),
            axes.per_input(
                "u_reached", "output", "robust: the setpoint that a slow or stuck DER has come to"
            ),
            axes.per_input("u_leash", "output", "robust: how far from that the next may be; 0 for any"),
            Port("method", "parameter", "Estimation method", start="robust", choices=tuple(cls.METHODS)),
            *CLOCK_PORTS,
            axes.per_input("u_start", "parameter", "Setpoint until u is set", low=-1e9, high=1e9),
            Port(
                "frequency_droop", "parameter", "Composite frequency droop", "Hz/pu", 0.1, low=1e-12, high=1e9
            ),
            Port("voltage_droop", "parameter", "Composite voltage droop", "pu/pu", 0.01, low=1e-12, high=1e9),
            axes.per_output(
                "noise_guess",
                "parameter",
                "robust: first guess of the noise in y",
                start=noise,
                low=1e-9,
                high=1e3,
            ),
            axes.per_sensitivity(
                "S_start",
                "parameter",
                "robust: a prior; 0 here and in its std for the nameplates'",
                low=-1e6,
                high=1e6,
            ),
            axes.per_sensitivity(
                "S_start_std",
                "parameter",
                "robust: its standard deviation; 0 for a planning model's",
                low=0,
                high=1e6,
            ),
            *setting_ports(EstimatorSettings),
        ]

    def construct(self) -> None:
        values = self.variables
        delay = values["known_delay"] / values["period"] if values["known_delay"] >= 0 else None
        prior = Prior(
            values["u_start"],
            values["frequency_droop"],
            values["voltage_droop"],
            values["noise_guess"],
            delay,
        )
        self.clock = self.new_clock()
        method, layout = self.METHODS[values["method"]], Axes(self.config).layout
        settings, switched = self.settings(EstimatorSettings), replace(layout, connected=not layout.connected)
        self.estimator = method(
            layout,
            replace(prior, sensitivity=values["S_start"], sensitivity_std=values["S_start_std"]),
            settings,
        )
        # The sensitivities differ between the breaker's states, so each state has an estimator of its own.
        self.dormant = method(switched, prior, settings) if layout.breaker else None

    @property
    def connected(self) -> bool:
        return self.estimator.layout.connected

    @connected.setter
    def connected(self, closed: bool) -> None:
        if self.dormant and closed != self.connected:
            self.dormant.settings = self.estimator.settings
            self.dormant.resume(self.estimator)
            self.estimator, self.dormant = self.dormant, self.estimator

    def begin(self) -> None:
        self.follow_if_unconnected("u", "u_start")
        self.variables["S_std"] = self.variables["y_std"] = 0.0
        self._publish()

    def retune(self) -> None:
        self.estimator.settings = self.settings(EstimatorSettings)

    def take(self, due: range) -> int:
        if self.dormant:
            self.connected = bool(self.ports["breaker_closed"])
        return super().take(due)

    def sample(self, index: int) -> int:
        ports = self.ports
        available, powers = ports["available"] != 0, np.array([ports["p"], ports["q"]])
        status = self.estimator.update(ports["u"], ports["y"], ports["pv_power"], available, powers)
        if reach := self.estimator.reach():
            ports["u_reached"][:], ports["u_leash"][:] = reach
        self._publish()
        if times := self.estimator.response_times():
            ports["delay"][:], ports["lag"][:] = (periods * self.clock.period for periods in times)
        return status

    def _publish(self) -> None:
        ports = self.ports
        ports["S"][:], ports["dy_predicted"][:] = self.estimator.sensitivity, self.estimator.predicted
        if uncertainty := self.estimator.uncertainty():
            ports["S_std"][:], ports["y_noise"][:], ports["y_std"][:] = uncertainty
