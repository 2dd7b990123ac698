"""Takes a run's rows as they come, and writes the result files."""

import copy
import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridhelm import __version__
from gridhelm.arrays import Floats

from ..readers.sensitivities import sensitivities_text
from ..studies import study_text
from ..studies.schema import starts_connected
from ..studies.signals import SETPOINTS, signal_names
from ..support.files import partial_path, write_atomically, writing
from ..system import System
from ..system.parts import PLANT
from .envelope import Envelope
from .episodes import Episodes
from .metrics import Metrics
from .recorder import RawRow
from .signals import SignalMaker, columns

FORMAT = 1
BLOCK_NUMBERS = 200_000
FLUSH_SECONDS = 2.0


class Outcome(NamedTuple):
    """What a report needs of a run."""

    metrics: dict[str, Any]  # the content of metrics.json
    series: Envelope
    episodes: Episodes


class ResultWriter:
    """Rows go to a file named timeseries.csv.*.partial, which gets its real name at the end.

    So earlier results stay whole until then, and even a killed run leaves its rows behind.
    """

    def __init__(self, system: System, row: RawRow, folder: Path) -> None:
        self.system, self.folder = system, folder
        self.rows = 0
        self._row = row
        self._block: list[Floats] = []
        self._learned = np.full(row.size, np.nan)  # the row with the last S
        self._block_rows = min(max(BLOCK_NUMBERS // row.size, 1), 500)
        self._written, self._flushed_at = 0, time.monotonic()
        self._maker: SignalMaker | None = None
        self._metrics = Metrics(system.study, system.plant.loads.base_mva)
        self._episodes = Episodes(system.study)
        blank = np.ones(row.size)
        names = list(columns(system.study, SignalMaker(system.study, row, blank).make(blank[None])))
        self._envelope = Envelope([*names, "frequency_change_hz"])
        self._line = ",".join(["%.12g"] * len(names)) + "\n"
        self._partial = partial_path(folder / "timeseries.csv")
        with writing(folder / "timeseries.csv"):
            self._file = self._partial.open("w", encoding="utf-8", newline="")
            self._file.write(",".join(names) + "\n")

    def take(self, row: Floats) -> None:
        if self._maker is None:
            self._maker = SignalMaker(self.system.study, self._row, row)
            return
        self._block.append(row)
        # A prior is for the state in which the breaker starts.
        breaker = self._row.places.get(f"{PLANT}.breaker_closed")
        if breaker is None or row[breaker].all() == starts_connected(self.system.study):
            self._learned = row
        self.rows += 1
        if len(self._block) >= self._block_rows:
            self._digest()
        elif time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            self._write_ahead()

    def finish(self, failure: str | None) -> Outcome:
        """Write all files but the report."""
        study, folder = self.system.study, self.folder
        self._digest()
        self._file.close()
        metrics = {
            "format": FORMAT,
            "gridhelm": __version__,
            "study": study.name,
            "method": study.method,
            "seed": study.seed,
            "complete": failure is None,
            "failure": failure,
            "rows": self.rows,
            "base_mva": self.system.plant.loads.base_mva,
            "sources": self.system.sources,
            "warnings": self.system.warnings,
            **self._metrics.result(),
        }
        with writing(folder / "timeseries.csv"):
            # Whatever happens next, files of an earlier run must not pass for this one's.
            for name in "metrics.json", "report.html":
                (folder / name).unlink(missing_ok=True)
            self._partial.replace(folder / "timeseries.csv")
        write_atomically(folder / "study.toml", study_text(study))
        write_atomically(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
        self._write_sensitivities()
        return Outcome(metrics, self._envelope, self._episodes)

    def _write_sensitivities(self) -> None:
        """A run that learns none leaves an earlier file alone, as that may be its study's prior."""
        study = self.system.study
        S, S_std = (
            self._learned[self._row.places[name]].reshape(len(study.outputs), -1) for name in ("S", "S_std")
        )
        if np.isfinite(S + S_std).all() and S_std.any():
            text = sensitivities_text(list(study.outputs), signal_names(study)[SETPOINTS], S, S_std)
            write_atomically(self.folder / "sensitivities.csv", text)

    def discard(self) -> None:
        self._file.close()
        self._partial.unlink(missing_ok=True)

    def _write_ahead(self) -> None:
        """Save a slow run's rows early. Blocks keep their size, so that sums do not depend on the clock."""
        if self._maker:
            self._write(columns(self.system.study, copy.copy(self._maker).make(np.array(self._block))))

    def _digest(self) -> None:
        if self._block and self._maker:
            signals = self._maker.make(np.array(self._block))
            table = columns(self.system.study, signals)
            self._write(table)
            self._metrics.add(signals)
            self._episodes.add(table)
            self._envelope.add(table | {"frequency_change_hz": signals["dy"][:, 0]})
            self._block, self._written = [], 0

    def _write(self, table: dict[str, Floats]) -> None:
        rows = (np.column_stack(list(table.values()))[self._written :] + 0.0).tolist()
        with writing(self._partial):
            self._file.write("".join(self._line % tuple(row) for row in rows).replace("nan", ""))
            self._file.flush()
        self._written, self._flushed_at = self._written + len(rows), time.monotonic()
