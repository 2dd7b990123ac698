"""The yardstick `pi`."""

from typing import ClassVar

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.controller import Controller, Situation
from gridhelm.fmi import controller as controller_fmu
from gridhelm.fmi.ports import Port
from gridhelm.fmi.slave import Config
from gridhelm.status import OK

from ..system.method import Method, Stage
from .baselines import TRUTHS


class IntegralControl(Controller):
    """Classical secondary control. The grid-forming inverters integrate the frequency error, in proportion
    to their ratings, and each DER's Q integrates the error of one pilot bus. Flows are not controlled.

    Zones and loop gains are commissioned once, from the true sensitivities at the start.
    """

    frequency_gain = voltage_gain = 0.0
    _gains: Floats | None = None

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        if self._gains is None:
            self._gains = self._commission(situation.gain)
        step, pv = self._gains.dot(situation.error), self.layout.pv
        step[pv] = (situation.readings.dispatch - self.setpoints)[pv] / self.limits.max_step[pv]
        return np.clip(step, situation.lower, situation.upper), OK

    def _commission(self, gain: Floats) -> Floats:
        from scipy.optimize import linear_sum_assignment

        layout, ders = self.layout, self.layout.ders
        members = np.zeros((layout.outputs, layout.inputs))
        members[0, :ders] = 1
        members[0, layout.pv] = 0
        pilots = 1 + np.flatnonzero(self.limits.weight[1 : 1 + layout.voltages])
        if len(pilots):
            reach = gain[pilots, ders:] / gain[pilots, ders:].sum(axis=1, keepdims=True)
            zone = reach.argmax(axis=0)
            # Every pilot bus gets at least one DER, as far as they go round.
            paired, partners = linear_sum_assignment(reach, maximize=True)
            zone[partners] = paired
            members[pilots[zone], ders + np.arange(ders)] = 1
        shares = members * layout.input_rating / self.limits.max_step
        response = (shares * gain).sum(axis=1)
        loop_gain = layout.per_output(self.frequency_gain, self.voltage_gain, 0.0) * (self.limits.weight > 0)
        return shares.T * np.divide(loop_gain, response, out=np.zeros_like(response), where=response > 0)


class Integral(controller_fmu.Controller):
    METHODS: ClassVar[dict[str, type[Controller]]] = {"pi": IntegralControl}

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        gains = [Port(name, "parameter", "pi: loop gain") for name in ("frequency_gain", "voltage_gain")]
        return [*super().declare(config), *gains]

    def construct(self) -> None:
        super().construct()
        assert isinstance(self.controller, IntegralControl)
        self.controller.frequency_gain = self.variables["frequency_gain"]
        self.controller.voltage_gain = self.variables["voltage_gain"]


PI = Method(Stage("pi", Integral, lambda study: dict(study.pi), TRUTHS))
