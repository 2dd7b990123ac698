"""The process that does a sweep's runs: a line of JSON in, and a line of JSON out."""

import json
from typing import Any

import numpy as np

from ..results.envelope import Envelope
from ..results.signals import unit_of
from ..simulation.running import Result, run
from ..support.child import answer_channel, listen, request_channel
from ..support.errors import RunError, cause_of
from ..support.fingerprint import code_fingerprint

_NOT_METRICS = {
    "format",
    "gridhelm",
    "study",
    "method",
    "seed",
    "complete",
    "failure",
    "sources",
    "warnings",
    "base_mva",
}


def record_of(study: str, traces: bool) -> dict[str, Any]:
    """A failed run has no metrics: those of its first part would pass for the whole run's."""
    record: dict[str, Any] = {"code": code_fingerprint(), "failure": None, "metrics": {"rows": 0}}
    try:
        result = run(study)
        record["warnings"] = result.metrics["warnings"]
        record["metrics"] = {
            name: value for name, value in result.metrics.items() if name not in _NOT_METRICS
        }
    except Exception as error:
        record["failure"] = cause_of(error)
        if not (isinstance(error, RunError) and error.result):
            return record
        result = error.result
        record["metrics"] = {"rows": result.metrics["rows"]}
    if traces and result.metrics["rows"]:
        record["traces"] = _traces(result)
    return record


def _traces(result: Result) -> dict[str, list[list[float]]]:
    import pandas as pd

    from ..results.figures import shown_outputs

    outputs = [f"{name}_{unit_of(name)}" for name in shown_outputs(result.study)]
    path = result.folder / "timeseries.csv"
    names = [name for name in pd.read_csv(path, nrows=0) if name.removeprefix("target_") in outputs]
    series = Envelope(["time_s", *names])
    for block in pd.read_csv(path, usecols=list(series.names), dtype=float, chunksize=10_000):
        series.add({name: block[name].to_numpy() for name in block})
    return {name: np.round(series.line(name), 7).tolist() for name in names}


def main() -> None:
    requests, answers = request_channel(), answer_channel()
    lines = listen(requests)
    while True:
        study, traces = json.loads(lines.get())
        print(json.dumps(record_of(study, traces)), file=answers)


if __name__ == "__main__":
    main()
