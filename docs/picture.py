"""Draw the README's picture from a run of the study `site`: python docs/picture.py"""

from pathlib import Path

import numpy as np

import gridhelm_cosim
from gridhelm_cosim.results.drawing import COLOURS, legend_above, panels, styled

KW, VOLTS, ROWS_IN_A_MEAN = 100, 400, 24
SOURCES = {
    "utility": ("exchange_pu", "#8a94a6"),
    "diesel": ("inverter_diesel_p_pu", COLOURS[6]),
    "gas": ("inverter_gas_p_pu", COLOURS[1]),
    "PV": ("inverter_solar_p_pu", COLOURS[4]),
    "battery": ("inverter_battery_p_pu", COLOURS[0]),
}

if __name__ == "__main__":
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
        figure.savefig(Path(__file__).with_name("site.png"), dpi=130)
