"""One FMU under plain FMPy: a cloud passes over a PV array. Nothing of gridhelm is imported.

gridhelm build
python examples/one_fmu.py
"""

import numpy as np
from fmpy import simulate_fmu

cloud = np.array(
    [(0, 1000), (2, 1000), (4, 400), (6, 400), (8, 1000)], dtype=[("time", float), ("irradiance", float)]
)
# FMPy warns of the inputs that are not given. They keep their start values.
result = simulate_fmu(
    "fmus/PVArray.fmu",
    stop_time=10,
    output_interval=1,
    start_values={"rating": 2.0, "pv_voltage_set": 1000.0},
    input=cloud,
    output=["pv_power", "pv_available"],
)
print("time_s  power_pu  available_pu")
for row in result:
    print(f"{row['time']:6.0f}  {row['pv_power']:8.3f}  {row['pv_available']:12.3f}")
