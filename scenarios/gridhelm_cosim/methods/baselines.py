"""The yardsticks `none` and `exact`.

Yardsticks may know the true sensitivities and PV capacities, and their arrays track power ideally.
That is why they live outside the FMUs.
"""

from typing import Any, ClassVar

from gridhelm.control.controller import ControlLaw
from gridhelm.fmi import controller as controller_fmu
from gridhelm.status import OK

from ..system.method import Method, Stage

TRUTHS = {"S": "S_true", "pv_power": "pv_power", "pv_capacity": "pv_available"}
TOLD_TRUTHS = "The true sensitivities and PV capacities, at every step"


class NoControl(ControlLaw):
    def update(self, readings: Any) -> int:
        return OK


class Baseline(controller_fmu.Controller):
    METHODS: ClassVar[dict[str, type[ControlLaw]]] = {"none": NoControl, "exact": ControlLaw}


NONE = Method(Stage("none", Baseline), told="Nothing: it holds the dispatch")
EXACT = Method(Stage("exact", Baseline, truths=TRUTHS), yardstick=True, told=TOLD_TRUTHS)
