"""Ports in a user's units. Inside, the frequency is in Hz and all else in pu."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..control.controller import NO_LIMIT
from ..layout import UNCONNECTED
from .axes import Axes
from .ports import Port
from .slave import Config


class Scale(NamedTuple):
    """How one port's values outside follow from those inside."""

    factor: Floats  # of each element
    marks: tuple[float, ...]  # values that stand for "none", and are the same in any unit

    def outward(self, values: Any) -> Floats:
        return np.where(np.isin(values, self.marks), values, values * self.factor)

    def inward(self, values: Any) -> Floats:
        return np.where(np.isin(values, self.marks), values, values / self.factor)


class PortUnits:
    """The entry "units" of a configuration gives a unit, and its value for 1 inside, as [name, factor].

    It has one such pair for each output (`y`) and each setpoint (`u`), and one each for a `power`, a
    `reactive` power and a `rating`. Without that entry, nothing is converted.
    """

    def __init__(self, config: Config) -> None:
        self._axes, self._chosen = Axes(config), config.get("units")

    def scale(self, port: Port) -> Scale | None:
        """For a port as it is declared inside."""
        if not (found := self._find(port)):
            return None
        unconnected = port.causality == "input" and np.all(np.equal(port.start, UNCONNECTED))
        return Scale(found[1], (UNCONNECTED,) if unconnected else (-NO_LIMIT, NO_LIMIT))

    def outside(self, port: Port) -> Port:
        if not (found := self._find(port)) or not (scale := self.scale(port)):
            return port
        # One pair of bounds serves all elements, so it is the widest.
        low, high = (
            None if bound is None else float(widest(bound * scale.factor))
            for bound, widest in ((port.low, np.min), (port.high, np.max))
        )
        low = None if low is None or port.low is None else min(low, port.low)
        high = None if high is None or port.high is None else max(high, port.high)
        start = scale.outward(np.broadcast_to(port.start, port.shape))
        return replace(port, unit=found[0], start=start, low=low, high=high)

    def _find(self, port: Port) -> tuple[list[Any], Floats] | None:
        """The unit and the factor of each element. A port's axes and unit tell its quantity."""
        if not self._chosen or not port.size:
            return None
        axes, chosen = self._axes, self._chosen
        if port.axes == (axes.output, axes.input) and port.unit == axes.sensitivity_unit:
            names = [[f"{_grouped(y)}/{u}" for u, _ in chosen["u"]] for y, _ in chosen["y"]]
            return names, np.divide.outer(*([factor for _, factor in chosen[key]] for key in "yu"))
        power, factor = chosen["power"]
        pairs = {
            ("d", "pu.h"): [("pu.h" if power == "pu" else f"{power}h", factor)] * port.size,
            ("i", *axes.output_unit): chosen["y"],
            ("j", "pu"): chosen["u"],
            ("a", "pu"): [chosen["power"]] * port.size,
            ("d", "pu"): [chosen[{"p": "power", "q": "reactive"}.get(port.name, "rating")]] * port.size,
        }.get((*(axis.letter for axis in port.axes), *np.ravel(port.unit).tolist()))
        return ([name for name, _ in pairs], np.array([factor for _, factor in pairs])) if pairs else None


def _grouped(unit: str) -> str:
    return f"({unit})" if "/" in unit else unit
