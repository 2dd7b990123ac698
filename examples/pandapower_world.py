"""SecondaryControl.fmu holds a feeder's import and voltage in mosaik, with mosaik-pandapower-2 as the grid.

pip install mosaik-pandapower-2
python examples/pandapower_world.py
"""

from typing import Any

import mosaik
import pandapower as pp

import gridhelm_cosim

STUDY = {
    "grid": {"frequency": "50 Hz"},
    "der": [
        {"name": "middle", "bus": 1, "kind": "following", "rating": "100 kVA"},
        {"name": "end", "bus": 2, "kind": "following", "rating": "60 kVA"},
    ],
    "voltage": [{"bus": 2, "target": "98 %"}],
    "utility": {"bus": 0, "exchange": {"target": "100 kW"}},
    "units": {"power": "MW"},  # as pandapower has them
    "fmu": {"ports": "named"},
}

net = pp.create_empty_network()
station, middle, end = (pp.create_bus(net, vn_kv=0.4) for _ in range(3))
pp.create_ext_grid(net, station)
for start, stop, load_mw in (station, middle, 0.09), (middle, end, 0.06):
    pp.create_line(net, start, stop, length_km=0.15, std_type="NAYY 4x150 SE")
    pp.create_load(net, stop, p_mw=load_mw, q_mvar=load_mw / 3)
pp.runpp(net)
first_import, first_voltage = net.res_ext_grid.p_mw[0], net.res_bus.vm_pu[end]

(fmu,) = gridhelm_cosim.build(STUDY, "feeder")
simulators: Any = {
    "FMU": {"python": "gridhelm_cosim:FmuSimulator"},
    "Pandapower": {"python": "mosaik_components.pandapower:Simulator"},
}
with mosaik.World(simulators, skip_greetings=True) as world:
    control = world.start("FMU", fmu=str(fmu)).FMU()
    grid = {entity.eid: entity for entity in world.start("Pandapower", step_size=1).Grid(net=net).children}

    # Measurements are time-shifted: a step at t reads what was true just before t.
    # A power flow has no frequency, so that input keeps its nominal value.
    for element, output, port, first in (
        ("ExternalGrid-0", "P[MW]", "exchange", first_import),
        (f"Bus-{end}", "Vm[pu]", "voltage_2", first_voltage),
    ):
        world.connect(grid[element], control, (output, port), time_shifted=True, initial_data={output: first})
    for name, bus in ("middle", middle), ("end", end):
        world.connect(
            control, grid[f"Bus-{bus}"], (f"p_set_{name}", "P_gen[MW]"), (f"q_set_{name}", "Q_gen[MVar]")
        )
    world.run(until=60, print_progress=False)

print("time    import_kw  voltage_pu")
print(f"before  {1000 * first_import:9.1f}  {first_voltage:10.4f}")
print(f"after   {1000 * net.res_ext_grid.p_mw[0]:9.1f}  {net.res_bus.vm_pu[end]:10.4f}")
