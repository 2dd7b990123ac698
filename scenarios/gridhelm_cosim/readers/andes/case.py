"""A case in ANDES, from its files to the start of a simulation."""

import contextlib
import io
import json
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.extras import require
from ..text import check_file, read_text
from .psse import dynamics_beside, end_shunt, read_dyr, read_raw, settle, tables_of

# In front of a case that comes with ANDES, as in "andes:kundur/kundur_full.xlsx".
STOCK = "andes:"
# A study has its own events and results. These tables would add others, and name files to read.
_LEFT_OUT = ("TimeSeries", "Output")
# Ten steps of 0.1 s end 1e-16 s short of 1 s, and ANDES may fail on that rest. Longer ones are cut to fit.
STRETCH = 1 + 1e-6

Tables = dict[str, list[dict[str, Any]]]


def library() -> Any:
    return require("andes", "andes", "ANDES")


def is_andes_case(spec: str) -> bool:
    """By the name, and for JSON by the table of buses, which pandapower spells in lower case."""
    path = Path(spec).expanduser()
    if spec.startswith(STOCK) or path.suffix.lower() in (".raw", ".dyr", ".xlsx"):
        return True
    return path.suffix.lower() == ".json" and bool(re.search(r'(?<!\\)"Bus"\s*:\s*\[', read_text(path)))


def locate(spec: str) -> Path:
    if not spec.startswith(STOCK):
        return Path(spec).expanduser()
    if not (path := _stock_folder() / spec.removeprefix(STOCK)).is_file():
        raise InputError(f"{spec}: ANDES has no such case in {_stock_folder()}")
    return path


def stock_name(path: Path) -> str | None:
    """A name that holds on any machine, if the file comes with ANDES."""
    path, folder = path.resolve(), _stock_folder()
    return STOCK + path.relative_to(folder).as_posix() if path.is_relative_to(folder) else None


def _stock_folder() -> Path:
    return Path(library().__file__).resolve().parent / "cases"


def bus_name(idx: Any) -> str:
    """A spreadsheet may give bus 4 as 4.0."""
    return str(idx).strip().lower().removesuffix(".0")


class AndesCase:
    """`system` takes more devices until `solve` is called. What is wrong with the files is an InputError."""

    def __init__(self, path: Path, dynamics: Path | None = None) -> None:
        self.path, self.dynamics = path, dynamics
        self.notes: list[str] = []
        self.unknown_models: list[str] = []  # of the .dyr file
        library()
        suffix = path.suffix.lower()
        check_file(path)
        if suffix not in (".raw", ".xlsx", ".json"):
            raise InputError(f"{path}: name a .raw, .xlsx or .json case; a .dyr file goes in --dynamics")
        with self._blaming(path):
            if suffix == ".raw":
                self._read_raw()
            else:
                tables = _tables(path)
                self.system = _new_system(tables.pop("_config", []))
                self._add(tables)
        if self.dynamics:
            self._read_dyr(self.dynamics)
        self._drop_events()
        self.frequency = self._settle_frequency(stated=suffix == ".raw")

    def solve(self) -> None:
        """The power flow."""
        with self._blaming(self.path) as errors:
            if not self.system.setup():
                raise InputError(f"{self.path}: ANDES cannot set it up: {errors[0]}")
            if not self.system.PFlow.run():
                raise InputError(f"{self.path}: ANDES's power flow does not converge")

    def start(self, step: float) -> None:
        """Put every dynamic model at rest in the power flow, ready for steps of `step` seconds."""
        system, config = self.system, self.system.TDS.config
        config.tstep, config.no_tqdm, config.save_every = step * STRETCH, 1, 0
        config.criteria = 0  # see _out_of_step
        with self._blaming(self.path):
            system.TDS.init()
        residuals = np.nan_to_num(np.abs(system.dae.fg), nan=np.inf)
        if not system.TDS.test_ok:
            worst = system.dae.xy_name[int(residuals.argmax())]
            self.notes.append(f"ANDES's models do not start at rest; the furthest from it is {worst}.")
        if count := int(system.PV.ue.v.sum()) if system.PV.n else 0:
            self.notes.append(
                f"Generators without a dynamic model ({count}) hold their power and their voltage."
            )
        if system.Slack.n and system.Slack.ue.v.any():
            self.notes.append(
                "The slack generator has no dynamic model, so it holds the frequency by itself."
            )

    def advance(self, until: float) -> str | None:
        """Simulate up to this time. Returns the cause if that fails."""
        routine = self.system.TDS
        routine.config.tf = until
        with quiet():
            routine.run(no_summary=True)
        if routine.busted:
            return "ANDES finds no solution, as in a collapse"
        return "the machines fell out of step" if self._out_of_step() else None

    def _out_of_step(self) -> bool:
        """Half a turn across a machine or a line in service. ANDES's own test counts tripped machines too."""
        line, machines = self.system.Line, [model for model in self.system.SynGen.models.values() if model.n]
        angles = [line.ue.v * (line.a1.v - line.a2.v - line.phi.v)]
        angles += [model.ue.v * (model.delta.v - model.a.v) for model in machines]
        return bool(np.abs(np.concatenate(angles)).max(initial=0) > np.pi)

    def loads(self) -> dict[str, complex]:
        """The nominal load of each bus that has one, in pu."""
        table, loads = self.system.PQ, dict[str, complex]()
        for bus, on, p, q in zip(table.bus.v, table.u.v, table.p0.v, table.q0.v, strict=True):
            loads[bus_name(bus)] = loads.get(bus_name(bus), 0) + (complex(p, q) if on else 0)
        return loads

    def lines(self) -> list[tuple[int, str, str]]:
        """The place and the two buses of each line or transformer in service."""
        table = self.system.Line
        rows = zip(table.u.v, table.bus1.v, table.bus2.v, strict=True)
        return [(uid, bus_name(start), bus_name(end)) for uid, (on, start, end) in enumerate(rows) if on]

    def flow_into(self, line: int, end: int) -> complex:
        """At its end 1 or 2. These are the terms that the line adds to that bus's balance."""
        table, shunts = self.system.Line, self.system.Shunt
        flow = complex(getattr(table, f"a{end}").e[line], getattr(table, f"v{end}").e[line])
        if (shunt := shunts.uid.get(end_shunt(table.idx.v[line], end))) is not None:
            flow += complex(shunts.a.e[shunt], shunts.v.e[shunt])
        return flow

    def switch(self, line: int, closed: bool) -> None:
        idx = self.system.Line.idx.v[line]
        self.system.set_status("Line", idx, int(closed))
        for shunt in {end_shunt(idx, 1), end_shunt(idx, 2)} & self.system.Shunt.uid.keys():
            self.system.set_status("Shunt", shunt, int(closed))

    def _read_raw(self) -> None:
        network = read_raw(self.path)
        self.dynamics = self.dynamics or dynamics_beside(self.path)
        settle(network)
        self.notes += network.notes
        self.system = _new_system([])
        self.system.config.mva, self.system.config.freq = network.mva, network.frequency
        self._add(tables_of(network))

    def _read_dyr(self, path: Path) -> None:
        with self._blaming(path) as errors:
            dynamics = read_dyr(path, self.system)
            self.notes += dynamics.notes
            self.unknown_models = list(dynamics.unknown)
            if not library().io.psse.read_add(self.system, io.StringIO(dynamics.text)):
                raise InputError(f"{path}: it does not fit {self.path.name}: {errors[-1]}")

    def _add(self, tables: Tables) -> None:
        for model, rows in tables.items():
            if model in _LEFT_OUT:
                self.notes.append(f"The case's table {model} is left out.")
                continue
            for number, row in enumerate(rows, 1):
                try:
                    self.system.add(model, row)
                except (ValueError, KeyError, TypeError, AttributeError) as error:
                    raise InputError(f"{self.path}: {model}, device {number}: {_one_line(error)}") from None

    def _drop_events(self) -> None:
        models = self.system.TimedEvent.models.values()
        if count := sum(bool(on) for model in models for on in model.u.v):
            self.notes.append(f"The case's own timed events ({count}) are off; a study has its own.")
        for model in models:
            model.u.v[:] = [0] * model.n

    def _settle_frequency(self, stated: bool) -> float:
        """Each device has a nominal frequency of its own, which ANDES leaves at 60 Hz for a .dyr file's."""
        system = self.system
        own = [fn for model in system.SynGen.models.values() for fn in model.fn.v]
        frequency = float(own[0] if own and not stated else system.config.freq)
        for model in system.models.values() if stated else ():
            if "fn" in model.params and model.fn.v:
                model.fn.v[:] = [frequency] * model.n
        return frequency

    @contextlib.contextmanager
    def _blaming(self, path: Path) -> Iterator[list[str]]:
        """ANDES meets a bad file with whatever exception its parser runs into. Its warnings become notes."""
        with quiet() as log:
            errors = log.messages[logging.ERROR]
            try:
                yield errors
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{path}: ANDES cannot use it: {_one_line(error)}") from None
        notes = (f"ANDES: {message}" for message in log.messages[logging.WARNING])
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]


class _Log(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: dict[int, list[str]] = {logging.WARNING: [], logging.ERROR: []}

    def emit(self, record: logging.LogRecord) -> None:
        level = logging.ERROR if record.levelno >= logging.ERROR else logging.WARNING
        self.messages[level].append(_one_line(record.getMessage()))


@contextlib.contextmanager
def quiet() -> Iterator[_Log]:
    """Keeps what ANDES logs, instead of letting it reach the terminal."""
    logger, log = logging.getLogger("andes"), _Log()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [log], False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield log
    finally:
        logger.handlers, logger.propagate = before


def _new_system(config: list[dict[str, Any]]) -> Any:
    """Of a case's settings, those of the solvers and of the process are not taken."""
    andes = library()
    others = {"Runtime", *andes.routines.all_routines["tds"], "PFlow", "EIG"}
    settings = [
        f"{row['section']}.{row['key']}={row['value']}" for row in config if row["section"] not in others
    ]
    # On its first use ANDES generates code, and prints its progress.
    with contextlib.redirect_stdout(io.StringIO()):
        return andes.System(default_config=True, no_output=True, config_option=settings)


def _tables(path: Path) -> Tables:
    if path.suffix.lower() == ".json":
        tables = json.loads(read_text(path))
    else:
        import pandas as pd

        sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl")
        tables = {name.strip(): sheet.dropna(how="all").to_dict("records") for name, sheet in sheets.items()}
    if "Bus" not in tables:
        raise InputError(f"{path}: this is no ANDES case, as it has no table Bus")
    return tables


def _one_line(cause: object) -> str:
    text = " ".join(str(cause).split()).partition(" idx |")[0][:300]
    return f"{type(cause).__name__}: {text}" if isinstance(cause, LookupError) else text
