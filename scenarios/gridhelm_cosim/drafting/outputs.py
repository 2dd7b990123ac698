"""Choose voltages and flows that the DERs can hold at their targets, all at once."""

from dataclasses import dataclass

import numpy as np

from gridhelm.arrays import Flags, Floats

from ..studies.outputs import Flow, Noise, Voltage
from ..support.errors import InputError
from ..support.limits import MAX_OUTPUTS
from .design import Design
from .rounding import rounded

MOST_VOLTAGES = 7
MOST_FLOWS = 4
# The least share of an output's sensitivity that those chosen before must leave unexplained.
INDEPENDENCE = 0.2
# The RMS move of any setpoint that may be needed to hold the outputs through a trial, in its largest steps.
EFFORT = 3.0
# A flow error of a tenth of the mean rating counts as much as 10 mHz or 0.01 pu of voltage.
FLOW_WEIGHT = 0.1


@dataclass(frozen=True)
class Outputs:
    voltages: list[Voltage]
    flows: list[Flow]
    noise: Noise


class _Chooser:
    """Gram-Schmidt on the sensitivities: what is left of a row is what can move with the chosen ones held.

    The same row operations on the trial's deviations give the setpoint moves that hold them.
    """

    def __init__(self, design: Design, noise: Floats) -> None:
        step = np.array([der.step_limit for der in design.ders])
        # An array's active power does not count, because a cloud can take it away.
        firm = np.concatenate([step * [der.kind == "forming" for der in design.ders], step])
        self.left = design.trial.sensitivity * firm
        self.deviations = design.trial.deviations.copy()
        self.moves = np.zeros((len(firm), self.deviations.shape[1]))
        # Moves within the allowed effort must also stand out from the sensor's noise.
        self.least = np.maximum(INDEPENDENCE * np.linalg.norm(self.left, axis=1), noise / EFFORT)
        self.hold(0)

    def hold(self, output: int) -> None:
        size = np.linalg.norm(self.left[output])
        direction, move = self.left[output] / size, self.deviations[output] / size
        overlap = self.left.dot(direction)
        self.moves += np.outer(direction, move)
        self.left -= np.outer(overlap, direction)
        self.deviations -= np.outer(overlap, move)

    def choose(self, among: Flags) -> int | None:
        """Hold the most disturbed output that is within reach, if there is one."""
        size = np.linalg.norm(self.left, axis=1)
        candidates = np.flatnonzero(among & (size > self.least))
        allowed = np.maximum(self.moves.std(axis=1), EFFORT)
        for output in candidates[np.argsort(-self.deviations[candidates].std(axis=1), kind="stable")]:
            moves = self.moves + np.outer(self.left[output], self.deviations[output]) / size[output] ** 2
            if (moves.std(axis=1) <= allowed + 0.01 * EFFORT).all():
                self.hold(output)
                return int(output)
        return None


def choose_outputs(design: Design, voltages: int | None, flows: int | None) -> Outputs:
    """Exactly the numbers asked for, or else a readable number. The targets are the power flow's values."""
    sites, trial, numbers = design.sites, design.trial, design.sites.network.bus_numbers
    forming = [der.rating for der in design.ders if der.kind == "forming"]
    typical = float(np.mean(forming))
    noise = Noise(frequency=1e-3, voltage=1e-3, flow=min(rounded(1e-3 * typical, 1), 100), pv=2e-3)
    kind = np.repeat(["frequency", "voltages", "flows"], [1, len(numbers), len(trial.near)])
    chooser = _Chooser(design, np.where(kind == "flows", noise.flow, noise.voltage))
    # A DER's own bus, and a line that only connects one, are the least telling places to watch.
    remote = ~np.isin(np.arange(len(numbers)), sites.rows)
    through = np.bincount(np.concatenate([trial.near, trial.far])) > 1
    telling = np.concatenate([[False], remote, through[trial.near] & through[trial.far]])

    def choose(name: str, asked: int | None, default: int, most: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < min(default if asked is None else asked, most):
            output = chooser.choose((kind == name) & telling) or chooser.choose(kind == name)
            if output is None:
                break
            chosen.append(output)
        if len(chosen) < (asked or 0):
            raise InputError(
                f"{sites.case.name}: {name} = {asked} is too many: "
                f"the DERs can hold {len(chosen)} independently, with the other outputs"
            )
        return sorted(chosen)

    ders = len(design.ders)
    # One input is always left over, and the frequency takes one.
    room = min(ders + len(forming) - 2, MAX_OUTPUTS - 1)
    buses = choose("voltages", voltages, min(MOST_VOLTAGES, (ders + 1) // 2), min(room, ders))
    lines = choose(
        "flows", flows, min(MOST_FLOWS, len(forming) // 2), min(room - len(buses), len(forming) - 1)
    )
    first = 1 + len(numbers)
    return Outputs(
        [Voltage(bus=numbers[bus - 1], target=round(trial.outputs[bus], 4)) for bus in buses],
        [
            Flow.model_validate(
                {
                    "from": numbers[trial.near[line - first]],
                    "to": numbers[trial.far[line - first]],
                    "target": rounded(trial.outputs[line], 4),
                    # Without it, the case's MVA base would decide how much a flow counts.
                    "weight": min(rounded(FLOW_WEIGHT / typical, 1), 1e6),
                }
            )
            for line in lines
        ],
        noise,
    )
