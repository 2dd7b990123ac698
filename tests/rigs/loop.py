"""The robust estimator and controller around the linear plant of `bench`, behind links."""

from dataclasses import dataclass, field

import numpy as np

from gridhelm.control.robust import RobustController
from gridhelm.estimation.kalman import JumpFilter
from gridhelm.testbed.links import Links
from rigs import bench
from rigs.bench import EVERY_DER, NOISE, START, TARGETS, TRUE

JUMP = np.array([0.02, 0.003, 0.003, 0.01])
UNMEASURED = np.array([-1.0])


def link(since=0, signals=range(4), **properties):
    return [[since, name, list(signals), value] for name, value in properties.items()]


def setpoint_link(since=0, **properties):
    return link(since, range(8), **properties)


@dataclass
class Loop:
    """With `estimator` None, the controller gets a constant S and nothing else."""

    measurements: list = field(default_factory=list)
    setpoints: list = field(default_factory=list)
    seed: int = 0
    jump: float = 1.0
    truth: np.ndarray = field(default_factory=TRUE.copy)
    estimator: JumpFilter | None = field(default_factory=lambda: bench.estimator(JumpFilter))
    controller: RobustController = field(default_factory=lambda: bench.controller(RobustController))

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.up, self.down = (
            Links(TARGETS, self.measurements, self.seed),
            Links(START, self.setpoints, self.seed, True),
        )
        self.y, self.disturbance = TARGETS.copy(), np.zeros(4)
        self.errors, self.uncontrolled, self.flags, self.u = [], [], [], []

    def run(self, samples):
        """Loads step in every twentieth sample."""
        for _ in range(samples):
            measured, flags, learned = self.up.carry(self.y + NOISE * self.random.normal(size=4)), 0, {}
            if estimator := self.estimator:
                flags = estimator.update(self.controller.setpoints, measured, UNMEASURED, EVERY_DER)
                learned = bench.learned(estimator)
            self.flags.append(flags | self.controller.update(bench.readings(measured, **learned)))
            if len(self.u) % 20 == 0:
                self.disturbance = self.jump * JUMP * self.random.normal(size=4)
            self.u.append(self.controller.setpoints)
            self.y = bench.outputs(self.down.carry(self.u[-1]), self.disturbance, self.truth)
            self.errors.append(self.y - TARGETS)
            self.uncontrolled.append(self.disturbance)
        return self

    def over_none(self, samples=slice(None)):
        """Each output's RMS error, over that without control."""
        errors, uncontrolled = np.array(self.errors)[samples], np.array(self.uncontrolled)[samples]
        return np.linalg.norm(errors, axis=0) / np.linalg.norm(uncontrolled, axis=0)

    def flagged(self, flags):
        return np.flatnonzero(np.array(self.flags) & flags)

    def travel(self, since):
        return np.abs(np.diff(self.u[since:], axis=0)).sum(axis=1).mean()
