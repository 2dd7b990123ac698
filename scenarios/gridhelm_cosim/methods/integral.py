"""The yardstick `pi`: classical secondary control, commissioned with knowledge of the grid and its links."""

import itertools
from typing import Any, ClassVar

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.controller import ControlLaw, Situation
from gridhelm.fmi import controller as controller_fmu
from gridhelm.fmi.ports import Port
from gridhelm.fmi.slave import Config
from gridhelm.kinds import EXCHANGE
from gridhelm.status import OK
from gridhelm.testbed.links import PERFECT

from ..studies import Study
from ..studies.signals import MEASUREMENTS, SETPOINTS, link_changes, signal_names
from ..system.method import Method, Stage
from .baselines import TRUTHS

# Behind a dead time of θ periods, a gain g becomes g / (1 + DETUNING·θ). For the frequency's default gain,
# that tends to 1/θ, two thirds of an integrator's limit of stability, π/(2θ).
DETUNING = 0.8
# A lag slows an integrator's loop, but costs it far less stability than a delay of the same length.
LAG_AS_DEAD_TIME = 0.1


class IntegralControl(ControlLaw):
    """The DERs' P integrates the error of the frequency, or while connected that of the exchange, in
    proportion to their ratings. Each DER's Q integrates the error of one pilot bus. PV stays at its
    dispatch, and flows are not controlled.

    Zones and gains are commissioned from the true sensitivities at the start, and when the breaker moves.
    """

    frequency_gain = voltage_gain = 0.0
    detuning: Floats | float = 1.0  # a factor on each output's gain
    _gains: Floats | None = None
    _commissioned_connected = False

    def decide(self, situation: Situation) -> tuple[Floats, int]:
        step, pv = self.correction(situation), self.layout.pv
        step[pv] = (situation.readings.dispatch - self.setpoints)[pv] / self.limits.max_step[pv]
        return np.clip(step, situation.lower, situation.upper), OK

    def correction(self, situation: Situation) -> Floats:
        """The integrators' step, before any limit."""
        gain, layout = situation.gain, self.layout
        exchange = [at for at, kind in enumerate(layout.output_kinds) if kind is EXCHANGE and gain[at].any()]
        if self._gains is None or bool(exchange) != self._commissioned_connected:
            self._gains, self._commissioned_connected = self._commission(gain, *exchange), bool(exchange)
        return self._gains.dot(situation.error * self.detuning)

    def _commission(self, gain: Floats, balance: int = 0) -> Floats:
        """`balance` is the output that shows the balance of active power."""
        from scipy.optimize import linear_sum_assignment

        layout, ders = self.layout, self.layout.ders
        members = np.zeros((layout.outputs, layout.inputs))
        # More power raises the frequency, and lowers the import.
        members[balance, :ders] = -1 if balance else 1
        members[balance, layout.pv] = 0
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
        loop_gain = layout.per_output(self.frequency_gain, self.voltage_gain, self.frequency_gain)
        loop_gain *= self.limits.weight > 0
        return shares.T * np.divide(loop_gain, response, out=np.zeros_like(response), where=response > 0)


class Integral(controller_fmu.Controller):
    """`config["dead_times"]` says from which sample on each output has which dead time."""

    METHODS: ClassVar[dict[str, type[ControlLaw]]] = {"pi": IntegralControl}
    controller: IntegralControl

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        gains = [
            Port(name, "parameter", "pi: loop gain", low=0, high=2)
            for name in ("frequency_gain", "voltage_gain")
        ]
        return [
            *super().declare(config),
            *gains,
            Port("detune", "parameter", "pi: mind the links", start=True),
        ]

    def construct(self) -> None:
        super().construct()
        self.controller.frequency_gain = self.variables["frequency_gain"]
        self.controller.voltage_gain = self.variables["voltage_gain"]
        self._dead_times = dict(self.config["dead_times"]) if self.variables["detune"] else {}

    def sample(self, index: int) -> int:
        if index in self._dead_times:
            self.controller.detuning = 1 / (1 + DETUNING * np.array(self._dead_times[index]))
        return super().sample(index)


def dead_times(study: Study) -> list[list[Any]]:
    """For each period in which a link changes, the periods that each output's loop loses in the links."""
    links = {
        direction: {name: np.full(len(signals), value) for name, value in PERFECT.items()}
        for direction, signals in signal_names(study).items()
    }
    changes = [(*change, direction) for direction, some in link_changes(study).items() for change in some]
    found = []
    for period, group in itertools.groupby(sorted(changes, key=lambda item: item[0]), lambda item: item[0]):
        for _, name, signals, value, direction in group:
            if name in PERFECT:
                links[direction][name][signals] = value
        loop = _dead_time(**links[MEASUREMENTS])[: len(study.outputs)] + _dead_time(**links[SETPOINTS]).max()
        found.append([period, loop.tolist()])
    return found


def _dead_time(delay: Floats, jitter: Floats, scan: Floats, lag: Floats, loss: Floats, **_: Floats) -> Floats:
    between_messages = scan / np.maximum(1 - loss, 1e-9)
    return delay + jitter / 2 + (between_messages - 1) + LAG_AS_DEAD_TIME * lag


PI = Method(
    Stage(
        "pi",
        Integral,
        start=lambda study: dict(study.pi),
        config=lambda study: {"dead_times": dead_times(study)},
        truths=TRUTHS,
    ),
    told="The true sensitivities at the start, the PV capacities, and the links' delays",
)
