"""Print how drafted studies do in OpenDSS and ANDES, with and without control, for docs/simulators.md.

python benchmarks/plants.py IEEE13Nodeckt.dss andes:ieee39/ieee39_full.xlsx grid.raw,grid.dyr [--seeds 5]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import gridhelm_cosim
from gridhelm_cosim.studies.outputs import VOLTAGE_BAND

METHODS = ("none", "robust")


def figures(metrics: dict[str, Any]) -> dict[str, float]:
    """Of the import on a feeder, and of the frequency on a system of machines."""
    connected = "exchange" in metrics["settled_error"]
    output, unit, scale = ("exchange", "kW", metrics["base_mva"]) if connected else ("frequency", "mHz", 1)
    row = {
        f"{kind} error ({unit})": 1e3 * scale * metrics[f"{kind}_error"][output]
        for kind in ("settled", "overall")
    }
    if connected:
        shares = [limit["settled_share"] for limit in metrics["violations"].values()]
        row["worst voltage beyond a limit (% of settled samples)"] = 100 * max(shares)
        row["regulator operations"] = metrics["counters"]["regulator_operations"]
        span, (low, high) = metrics["voltage_range"], VOLTAGE_BAND
        row["all buses outside the band (pu)"] = max(low - span["lowest"], span["highest"] - high, 0.0)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="a case, or a .raw and a .dyr file joined by a comma")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    for files in arguments.files:
        case, _, dynamics = files.partition(",")
        with tempfile.TemporaryDirectory() as folder:
            study = gridhelm_cosim.init(case, Path(folder) / "study.toml", dynamics=dynamics or None).study
        runs = {
            (method, seed): figures(gridhelm_cosim.run(study, method=method, seed=seed).metrics)
            for method in METHODS
            for seed in range(arguments.first, arguments.first + arguments.seeds)
        }
        table = pd.DataFrame(runs).T.groupby(level=0).agg(["median", "max"]).T
        print(
            Path(case).name, table.to_string(float_format="{:.3g}".format), sep="\n", end="\n\n", flush=True
        )


if __name__ == "__main__":
    main()
