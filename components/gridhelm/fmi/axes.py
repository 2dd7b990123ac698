"""The indices and units that array ports share."""

from typing import Any

import numpy as np

from ..layout import Layout
from .ports import Axis, Port
from .slave import Config

# Room for the highest degree, so that any PVFitter fits any Controller.
CURVE_AXIS = Axis("k", [f"coefficient of x^{power}" for power in range(9)])


class Axes:
    """The indices of the array ports, from the "layout" entry of a configuration."""

    def __init__(self, config: Config) -> None:
        data = config["layout"]
        ders, outputs = data["ders"], data["outputs"]
        pv = np.array(data["pv"], np.intp)
        flows = len(outputs) - 1 - data["voltages"]
        self.layout = Layout(
            data["frequency_hz"], np.array(data["rating"], float), pv, data["voltages"], flows
        )
        self.der = Axis("d", ders)
        self.input = Axis("j", [f"{power} of {der}" for power in "PQ" for der in ders])
        self.output = Axis("i", outputs)
        self.array = Axis("a", [ders[der] for der in pv])
        self.output_unit = ["Hz"] + ["pu"] * (len(outputs) - 1)
        self.sensitivity_unit = ["Hz/pu"] + ["pu/pu"] * (len(outputs) - 1)
        self.nominal = self.layout.per_output(data["frequency_hz"], 1.0, 0.0)

    def per_output(self, name: str, causality: str, description: str, **more: Any) -> Port:
        return Port(name, causality, description, self.output_unit, axes=(self.output,), **more)

    def per_input(self, name: str, causality: str, description: str, **more: Any) -> Port:
        return Port(name, causality, description, "pu", axes=(self.input,), **more)

    def per_array(self, name: str, causality: str, description: str, unit: str = "pu", **more: Any) -> Port:
        return Port(name, causality, description, unit, axes=(self.array,), **more)

    def per_sensitivity(self, name: str, causality: str, description: str, **more: Any) -> Port:
        axes = (self.output, self.input)
        return Port(name, causality, description, self.sensitivity_unit, axes=axes, **more)

    def availability(self, causality: str = "input") -> Port:
        return Port(
            "available", causality, "False while the DER is out of service", start=True, axes=(self.der,)
        )
