"""Draw the manual's pictures from the studies and the examples: python docs/pictures.py [NAME ...]"""

import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gridhelm_cosim
from gridhelm_cosim.results.drawing import COLOURS, legend_above, panels, styled

DOCS = Path(__file__).parent
KW, VOLTS, ROWS_IN_A_MEAN = 100, 400, 24
SOURCES = {
    "utility": ("exchange_pu", "#8a94a6"),
    "diesel": ("inverter_diesel_p_pu", COLOURS[6]),
    "gas": ("inverter_gas_p_pu", COLOURS[1]),
    "PV": ("inverter_solar_p_pu", COLOURS[4]),
    "battery": ("inverter_battery_p_pu", COLOURS[0]),
}


def site():
    table = gridhelm_cosim.run("site").timeseries
    table["hour"] = table["time_s"] / 3600
    means = table.groupby(table.index // ROWS_IN_A_MEAN).mean()
    hour, (columns, colours) = means["hour"], zip(*SOURCES.values(), strict=True)
    stack = KW * means[list(columns)].to_numpy().T
    with styled():
        figure, (power, charge, voltage) = panels(3, height=1.4, sharex=True, height_ratios=(2.6, 1, 1))
        power.stackplot(hour, stack.clip(min=0), labels=SOURCES, colors=colours, linewidth=0)
        power.stackplot(hour, stack.clip(max=0), colors=colours, linewidth=0)
        top, spare = (
            stack.clip(min=0).sum(axis=0),
            means["pv_solar_available_pu"] - means["pv_solar_power_pu"],
        )
        power.fill_between(hour, top, top + KW * spare, color="#f8e6bf", linewidth=0, label="curtailed")
        charge.plot(hour, 100 * means["soc_battery"])
        lowest, highest = VOLTS * table[["voltage_min_pu", "voltage_max_pu"]].to_numpy().T
        voltage.fill_between(table["hour"], lowest, highest, color=COLOURS[5], linewidth=0)
        outage = table["hour"][table["breaker_closed"] == 0]
        for panel, limits in (power, ()), (charge, (10, 90)), (voltage, (380, 420)):
            panel.axvspan(outage.min(), outage.max(), color="#eceff3", zorder=0, label="outage")
            for limit in limits:
                panel.axhline(limit, color="#b91c1c", linestyle=":")
        power.set_ylabel("power (kW)")
        charge.set(ylabel="charge (%)", ylim=(0, 100))
        voltage.set(ylabel="all buses (V)", xlabel="hour", xlim=(0, 24), xticks=np.arange(0, 25, 3))
        legend_above(power)
    return figure


def from_report(study, heading):
    with tempfile.TemporaryDirectory() as folder:
        return gridhelm_cosim.run(study, folder).plot()[heading]


def printed_by(example, *arguments, study="field"):
    """The table that an example prints."""
    with tempfile.TemporaryDirectory() as folder:
        gridhelm_cosim.build(study, Path(folder, "fmus"))
        command = [sys.executable, DOCS.parent / "examples" / example, *arguments]
        lines = subprocess.check_output(command, cwd=folder, text=True).splitlines()
    # FMPy prints its warnings among the rows.
    table = "\n".join(line for line in lines if not line.startswith(("Warning", "[")))
    return pd.read_csv(io.StringIO(table), sep=r"\s+", index_col=0)


def from_example(example, groups, *arguments, **options):
    """A panel for each group of columns: lines over time, or else bars."""
    table = printed_by(example, *arguments, **options)
    with styled():
        figure, axes = panels(1, len(groups), height=2.0)
        for panel, group in zip(axes, groups, strict=True):
            if pd.api.types.is_numeric_dtype(table.index):
                table[group.split()].plot(ax=panel, grid=True)
            else:
                table[group.split()].plot.bar(ax=panel, rot=0, grid=True, xlabel="")
            legend_above(panel)
    return figure


PICTURES = {
    "site": site,
    "paper": partial(from_report, "paper", "Outputs against their targets"),
    "microgrid": partial(from_report, "microgrid", "Outputs against their targets"),
    "summer": partial(from_report, "summer", "Irradiance and PV power"),
    "one_fmu": partial(from_example, "one_fmu.py", ["power_pu available_pu"]),
    "closed_loop": partial(from_example, "closed_loop.py", ["frequency_hz", "voltage_4_pu"]),
    "modelica": partial(
        from_example, "modelica/run.py", ["droop_only_hz controlled_hz", "droop_only_v controlled_v"]
    ),
    "site_day": partial(from_example, "site_day.py", ["solar battery gas diesel", "soc"], "24", study="site"),
    "own_world": partial(from_example, "own_world.py", ["frequency_hz"]),
    "pandapower_world": partial(from_example, "pandapower_world.py", ["import_kw", "voltage_pu"]),
    "own_plant": partial(from_example, "own_plant.py", ["frequency_error_mhz", "voltage_error_pu"]),
    "own_controller": partial(
        from_example, "own_controller.py", ["settled_error.frequency", "settled_error.flow_4_9", "travel"]
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        figure = PICTURES[name]()
        with styled():
            figure.savefig(DOCS / "pictures" / f"{name}.png", dpi=130 if name == "site" else 90)
