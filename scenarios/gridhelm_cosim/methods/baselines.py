"""The methods that are yardsticks and no product: `none`, `pi` and `exact`.

They may know the true sensitivities and PV capacities, and their arrays track power ideally.
That is why they live outside the FMUs.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.controller import Controller, Situation
from gridhelm.fmi import controller as controller_fmu
from gridhelm.fmi.ports import Port, group_names
from gridhelm.fmi.slave import Config
from gridhelm.status import OK

from ..drivers.adapter import FmuSimulator
from ..support.errors import RunError


class NoControl(Controller):
    def update(self, readings: Any) -> int:
        return OK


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


class Baseline(controller_fmu.Controller):
    """The Controller's ports around a yardstick method, called directly."""

    METHODS: ClassVar[dict[str, type[Controller]]] = {
        "none": NoControl,
        "pi": IntegralControl,
        "exact": Controller,
    }

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        names = [name for port in self.variables.ports.values() for name, _ in port.elements()]
        self._spans = {
            name: at[0] if names[at[0]] == name else slice(at[0], at[-1] + 1)
            for name, at in group_names(names).items()
        }

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        gains = [Port(name, "parameter", "pi: loop gain") for name in ("frequency_gain", "voltage_gain")]
        return [*super().declare(config), *gains]

    def construct(self) -> None:
        super().construct()
        if isinstance(self.controller, IntegralControl):
            self.controller.frequency_gain = self.variables["frequency_gain"]
            self.controller.voltage_gain = self.variables["voltage_gain"]

    def names(self) -> list[str]:
        return list(self._spans)

    def set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self.variables.numbers[self._spans[name]] = value

    def get(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: self.variables.numbers[self._spans[name]].tolist() for name in names}

    def step(self, time: float, size: float) -> None:
        if not self.do_step(time, size):
            raise RunError(f"{self.variables['method']}: {self.variables['message']}")

    def close(self) -> None:
        self.terminate()


class BaselineSimulator(FmuSimulator):
    def init(self, sid: str, time_resolution: float = 1.0, *, config: Config, step_size: int) -> Any:  # type: ignore[override]
        self._config = config
        return super().init(sid, time_resolution, fmu="Baseline", step_size=step_size)

    def attributes(self) -> list[str]:
        return Baseline(self._config).names()

    def instantiate(self, name: str, start_values: dict[str, Any]) -> Baseline:
        baseline = Baseline(self._config | {"start": start_values})
        baseline.exit_initialization_mode()
        return baseline
