"""Our FMUs in a mosaik world of your own: the Estimator and the Controller meet a load step.

gridhelm build
python examples/own_world.py
"""

from typing import Any

import mosaik
import mosaik_api_v3


class Consumer(mosaik_api_v3.Simulator):
    """Your own simulator. It prints the frequency, and its load rises after 30 s."""

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": ["frequency", "load"]}
        super().__init__({"type": "time-based", "models": {"Load": model}})
        self.load = 0.149

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": "bus_14", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        (frequency,) = inputs["bus_14"]["frequency"].values()
        print(f"{time:6d}  {frequency:12.4f}")
        if time == 30:
            self.load += 0.2
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"bus_14": {"load": self.load}}


simulators: Any = {
    "FMU": {"python": "gridhelm_cosim:FmuSimulator"},
    "Consumer": {"python": "__main__:Consumer"},
}
with mosaik.World(simulators, skip_greetings=True) as world:
    grids, estimators, controllers = (
        world.start("FMU", name, fmu=f"fmus/{name}.fmu") for name in ("Grid", "Estimator", "Controller")
    )
    grid, estimator, controller = grids.FMU(), estimators.FMU(), controllers.FMU()
    consumer = world.start("Consumer").Load()

    # Measurements are time-shifted: a step at t reads what was true just before t.
    y, u = grids.read(grid.eid, ["y"]), controllers.read(controller.eid, ["u"])
    world.connect(grid, estimator, "y", time_shifted=True, initial_data=y)
    world.connect(grid, controller, "y", time_shifted=True, initial_data=y)
    world.connect(grid, consumer, ("y[1]", "frequency"), time_shifted=True, initial_data={"y[1]": y["y"][0]})
    world.connect(controller, estimator, "u", time_shifted=True, initial_data=u)

    world.connect(estimator, controller, "S", "S_std", "y_noise", "y_std")
    # There are no PVArray FMUs here, so the two PV inverters (DERs 1 and 5) give just what they are told.
    world.connect(controller, grid, "u", ("u[1]", "pv_power[1]"), ("u[5]", "pv_power[2]"))
    world.connect(consumer, grid, ("load", "load_p[14]"))
    print("time_s  frequency_hz")
    world.run(until=45, print_progress=False)
