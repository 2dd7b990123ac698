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
        more = tuple(data.get("more_outputs", ()))
        self.layout = layout = Layout(
            data["frequency_hz"],
            np.array(data["rating"], float),
            pv,
            data["voltages"],
            len(outputs) - 1 - data["voltages"] - len(more),
            tuple(data.get("kinds", ())),
            more,
            data.get("connected", False),
            data.get("breaker", False),
            tuple(data.get("twins", ())),
            tuple(data.get("terminals", ())),
            tuple(data.get("storage", ())),
        )
        self.der = Axis("d", ders)
        seconds = [
            f"{kind.second.upper()} of {der}" for kind, der in zip(layout.der_kinds, ders, strict=True)
        ]
        self.input = Axis("j", [f"P of {der}" for der in ders] + seconds)
        self.output = Axis("i", outputs)
        self.array = Axis("a", [ders[der] for der in pv])
        self.output_unit = [kind.unit for kind in layout.output_kinds]
        self.sensitivity_unit = [f"{unit}/pu" for unit in self.output_unit]
        self.nominal = self.layout.per_output(data["frequency_hz"], 1.0, 0.0)

    def per_output(self, name: str, causality: str, description: str, **more: Any) -> Port:
        return Port(name, causality, description, self.output_unit, axes=(self.output,), **more)

    def per_input(self, name: str, causality: str, description: str, **more: Any) -> Port:
        return Port(name, causality, description, "pu", axes=(self.input,), **more)

    def per_der(self, name: str, causality: str, description: str, unit: str = "1", **more: Any) -> Port:
        return Port(name, causality, description, unit, axes=(self.der,), **more)

    def per_array(self, name: str, causality: str, description: str, unit: str = "pu", **more: Any) -> Port:
        return Port(name, causality, description, unit, axes=(self.array,), **more)

    def per_sensitivity(self, name: str, causality: str, description: str, **more: Any) -> Port:
        axes = (self.output, self.input)
        return Port(name, causality, description, self.sensitivity_unit, axes=axes, **more)

    def availability(self, causality: str = "input") -> Port:
        return Port(
            "available", causality, "False while the DER is out of service", start=True, axes=(self.der,)
        )

    def measured_powers(self) -> list[Port]:
        return [
            Port("p", "input", "robust: the DER's measured active power; 0 for none", "pu", axes=(self.der,)),
            Port("q", "input", "robust: its measured reactive power; 0 for none", "pu", axes=(self.der,)),
        ]

    def stores(self) -> list[Port]:
        """What a plant and a controller are both told of storage. Other DERs' entries are ignored."""
        return [
            self.per_der(
                "energy", "parameter", "Energy of the full store", "pu.h", start=1.0, low=1e-12, high=1e12
            ),
            self.per_der(
                "efficiency", "parameter", "Of charging, and of discharging", start=1.0, low=0.1, high=1
            ),
            self.per_der("soc_start", "parameter", "State of charge at the start", start=0.5, low=0, high=1),
        ]

    def breaker(self, name: str, causality: str, **more: Any) -> list[Port]:
        """A port for the state of the utility's breaker, if there is one."""
        description = "False while the utility's breaker is open"
        return [Port(name, causality, description, start=self.layout.connected, **more)] * self.layout.breaker
