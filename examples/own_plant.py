"""`robust` around a plant in plain Python, behind a delayed link: python own_plant.py"""

import math
from typing import ClassVar

import gridhelm_cosim


class Island:
    """Two droop-controlled sources feed one load. Frequency and voltage settle with a lag."""

    loads: ClassVar = {"town": (1.5, 0.4)}  # P and Q in pu, which the study's load steps scale

    def __init__(self, site, lag=0.5):
        self.lag = lag
        self.frequency, self.voltage = 50.0, 1.0

    def step(self, time, size, inputs):
        share = 1 - math.exp(-size / self.lag)
        self.frequency += share * (50 + 0.3 * (inputs.p.sum() - inputs.load_p.sum()) - self.frequency)
        self.voltage += share * (1 + 0.04 * (inputs.q.sum() - inputs.load_q.sum()) - self.voltage)
        return [self.frequency, self.voltage]


if __name__ == "__main__":
    source = {"kind": "forming", "rating": 1.5, "p": 0.7, "frequency_droop": 0.9, "voltage_droop": 0.12}
    study = {
        "plant": {"python": Island},
        "grid": {"frequency": 50},
        "der": [{"bus": "north", **source}, {"bus": "south", **source}],
        "voltage": [{"bus": "town", "target": 1.0}],
        "loads": {"step_interval": 20},
        "noise": {"frequency": 0.001, "voltage": 0.0005},
        "links": {"measurements": {"delay": 1}},
    }
    print("method  frequency_error_mhz  voltage_error_pu")
    for method in "none", "robust":
        errors = gridhelm_cosim.run(study, method=method, duration=300).metrics["settled_error"]
        print(f"{method:6}  {1e3 * errors['frequency']:19.1f}  {errors['voltage_town']:16.4f}")
