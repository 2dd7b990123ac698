"""Load and step times of the three forms of FMU in a C host, on Linux: python benchmarks/hosts.py [FMU...]"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from gridhelm_cosim import build
from gridhelm_cosim.export.compiler import compile_c
from gridhelm_cosim.export.environment import host_variables
from gridhelm_cosim.export.launcher import BINARY
from gridhelm_cosim.readers.fmu_file import extract_fmu

FORMS = {"plain": {}, "bound": {"bind_python": True}, "standalone": {"standalone": True}}
ROUNDS = 3
# An array at work, so that the fitters have something to fit.
WORKING = {"pv_voltage": 1050.0, "pv_power": 0.5}


def measure(host: Path, fmu: Path, plain: bool) -> list[float]:
    """The load, and the median step with one call for all Reals and with one for each, in s."""
    folder = fmu.with_suffix("")
    description = extract_fmu(fmu, folder)
    reals = [item for item in description.modelVariables if item.type == "Real"]
    inputs = [
        f"{item.valueReference} {WORKING.get(item.name.partition('[')[0], item.start)}"
        for item in reals
        if item.causality == "input"
    ]
    outputs = [item.valueReference for item in reals if item.causality == "output"]
    step = "0.2" if fmu.stem == "PVFitter" else "1"
    variables = {item.name: item.value for item in host_variables() if item.value and plain}
    done = subprocess.run(
        [host, folder / BINARY.format(fmu.stem), description.guid, (folder / "resources").as_uri(), step],
        input=" ".join(map(str, [len(inputs), *inputs, len(outputs), *outputs])),
        env=variables | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    return list(map(float, done.stdout.split()))


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        host = Path(scratch, "host")
        compile_c([Path(__file__).with_suffix(".c")], host)
        files = {form: build("field", Path(scratch, form), **options) for form, options in FORMS.items()}
        print("| FMU | form | size, MB | load, s | step, µs | over plain | by scalars, µs | over plain |")
        print("|---" * 8 + "|")
        for name in names or [path.stem for path in files["plain"]]:
            paths = {form: Path(scratch, form, f"{name}.fmu") for form in FORMS}
            # The forms take turns, so that a busy machine slows them alike.
            rounds = [[measure(host, paths[form], form == "plain") for form in FORMS] for _ in range(ROUNDS)]
            times = np.median(rounds, axis=0)
            for form, (load, *steps) in zip(FORMS, times, strict=True):
                cells = [
                    f"{1e6 * own:.0f} | {own / plain:.2f}"
                    for own, plain in zip(steps, times[0, 1:], strict=True)
                ]
                size = paths[form].stat().st_size / 1e6
                print(f"| {name} | {form} | {size:.1f} | {load:.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
