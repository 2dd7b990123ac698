"""Draw the README's picture from two runs of the study `field`: python docs/picture.py"""

from pathlib import Path

import gridhelm_cosim
from gridhelm_cosim.results.drawing import COLOURS, legend_above, panels, styled

GREY = "#aab2c0"

if __name__ == "__main__":
    free, held = (
        gridhelm_cosim.run("field", method=method, duration=200).timeseries for method in ("none", "robust")
    )
    time = held["time_s"]
    with styled():
        figure, (*outputs, array) = panels(2, 2, height=1.5, sharex=True)
        labels = {
            "frequency_hz": "frequency (Hz)",
            "voltage_4_pu": "bus 4 (pu)",
            "flow_4_9_pu": "line 4-9 (pu)",
        }
        for panel, (column, label) in zip(outputs, labels.items(), strict=True):
            panel.plot(time, free[column], color=GREY, label="no secondary control")
            panel.plot(time, held[column], color=COLOURS[0], label="gridhelm")
            panel.plot(time, held[f"target_{column}"], "--", color="#222222", label="target")
            panel.set_ylabel(label)
        array.plot(time, held["pv_1_available_pu"], color=GREY, linewidth=3, label="available")
        array.plot(time, held["pv_1_capacity_estimate_pu"], color=COLOURS[1], label="estimated")
        array.plot(time, held["pv_1_power_pu"], color=COLOURS[0], label="given")
        array.set(ylabel="PV at bus 1 (pu)", xlabel="time (s)")
        outputs[2].set(xlabel="time (s)", xlim=(0, 200))
        legend_above(outputs[0])
        legend_above(array)
        figure.savefig(Path(__file__).with_name("field.png"), dpi=130)
