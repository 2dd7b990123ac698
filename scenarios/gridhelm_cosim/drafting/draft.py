"""Draft a study for a case, and write it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..readers.networks import Case, read_case
from ..studies import Study, load_study
from ..support.errors import InputError
from ..support.files import make_folder, write_atomically, writing
from ..support.limits import MAX_COVARIANCE_ENTRIES
from .blank import blank_study
from .choices import Wishes
from .design import find_design
from .outputs import choose_outputs
from .rehearsal import first_that_runs
from .simulators import simulator_drafts
from .study_file import study_file

DEFAULT_FREQUENCY_HZ = 60.0


@dataclass(frozen=True)
class Draft:
    """A study that `init` wrote."""

    path: Path
    study: Study
    notes: tuple[str, ...]  # what was converted, assumed, added or reduced; also at the top of the file


def init(
    case: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] = "study.toml",
    *,
    blank: bool = False,
    connected: bool = False,
    feeder: int | None = None,
    dynamics: str | os.PathLike[str] | None = None,
    frequency: float | None = None,
    ders: int | None = None,
    voltages: int | None = None,
    flows: int | None = None,
    force: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Draft:
    """Write a study for a network. It starts at the case's power flow, and has been tried for a few periods.

    Args:
        case: A network file, or a case's name. An OpenDSS script, an ANDES case or a PSS/E .raw file gets a
            study in that simulator, with its own sources as DERs, and batteries beyond those.
        out: The study file to write.
        blank: Write a study for a plant of your own, with no network.
        connected: Keep the slack, as the utility.
        feeder: Of separate networks, keep the one with this bus.
        dynamics: The .dyr file that goes with a .raw file.
        frequency: The nominal frequency, in Hz.
        ders: How many DERs; by default, one at each generator bus. More are PV arrays at load buses. With
            fewer, the smallest generators become fixed injections.
        voltages, flows: How many of each to watch.
        force: Replace `out` if it exists.
        progress: Called with a few words at the start of each stage of the work.

    Returns:
        The file's path, the study, and notes on what was converted or assumed.

    Raises:
        InputError: The input is bad, no draft runs, or `out` exists without `force`. No file is written.
    """
    path, spec = Path(os.path.expanduser(out)), os.fspath(case or "")
    if blank == (case is not None):
        raise InputError("give either a network, or --blank for a plant of your own")
    for name, count, least in ("ders", ders, 1), ("voltages", voltages, 0), ("flows", flows, 0):
        if count is not None and count < least:
            raise InputError(f"{spec}: {name} = {count} is too few: the least is {least}")
    _check_destination(path, spec, force)
    wishes = Wishes(ders, voltages, flows, os.fspath(dynamics or "") or None, connected, feeder, frequency)
    if blank:
        if wishes != Wishes():
            raise InputError("--blank takes only --out and --force; set the rest in the file that it writes")
        make_folder(path.parent)
        write_atomically(path, blank_study())
        return Draft(path, load_study(path), ())
    refer = partial(_reference, study=path)
    tell = progress or (lambda stage: None)
    tell(f"Reading {spec}")
    drafts = simulator_drafts(spec, refer, wishes) or [_grid_study(spec, refer, wishes, tell)]
    text, notes = first_that_runs(drafts, spec, path, tell)
    # Again, as drafting a large case takes a while.
    _check_destination(path, spec, force)
    write_atomically(path, text)
    return Draft(path, load_study(path), tuple(notes))


def _grid_study(
    spec: str, refer: Callable[[str], str], wishes: Wishes, tell: Callable[[str], None]
) -> tuple[str, list[str]]:
    """The text and the notes of a study on our Grid."""
    ders, voltages, flows, _, connected, feeder, frequency = wishes
    # Messages name the file as the user did.
    network = replace(read_case(spec, feeder), name=spec)
    reference = refer(spec)
    frequency, frequency_notes = _frequency(network, frequency)
    design = find_design(network, ders, frequency, connected, tell)
    tell("Choosing what to watch")
    outputs = choose_outputs(design, voltages, flows)
    watched, inputs = 1 + len(outputs.voltages) + len(outputs.flows) + connected, 2 * len(design.ders)
    if watched * inputs**2 > MAX_COVARIANCE_ENTRIES:
        raise InputError(
            f"{spec}: {watched} outputs are too many: the limit with {len(design.ders)} DERs "
            f"is {MAX_COVARIANCE_ENTRIES // inputs**2}"
        )

    notes = [*network.notes, *frequency_notes, *design.notes]
    return study_file(network, reference, feeder, frequency, design, outputs, notes), notes


def _check_destination(path: Path, spec: str, force: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; name a file, such as {path / 'study.toml'}")
    source = os.path.expanduser(spec)
    with writing(path):
        if path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"{path}: this is the case itself; give the study another name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: the file exists; --force overwrites it")


def _reference(spec: str, study: Path) -> str:
    """How the study names its case, so that the two can be moved together."""
    source = Path(os.path.expanduser(spec))
    if not source.suffix:
        return source.name.strip()
    try:
        reference = Path(os.path.relpath(source, study.parent)).as_posix()
    except ValueError:  # on another Windows drive
        reference = source.absolute().as_posix()
    if any("\ud800" <= letter <= "\udfff" for letter in reference):
        raise InputError(f"{spec!r}: the path is not valid Unicode, so a study cannot name it; rename it")
    return f"./{reference}" if reference.startswith("~") else reference


def _frequency(case: Case, asked: float | None) -> tuple[float, list[str]]:
    stated, notes = case.frequency_hz, []
    frequency = float(asked if asked is not None else stated or DEFAULT_FREQUENCY_HZ)
    if not 10 <= frequency <= 1000:
        raise InputError(f"{case.name}: frequency = {frequency:g} Hz is not between 10 and 1000 Hz")
    if asked is None and not stated:
        notes.append(f"The case states no frequency, so it is {frequency:g} Hz; --frequency sets another.")
    elif stated and stated != frequency:
        notes.append(f"The study runs at {frequency:g} Hz, with the case's impedances for {stated:g} Hz.")
    return frequency, notes
