"""Keep one connected network of a case: the only one, or the feeder that the user picks."""

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PD, QD, REF
from pypower.idx_gen import GEN_BUS

from ...support.errors import InputError
from .case import Case
from .tables import Table, rows_of
from .wording import buses, listing

_FEEDERS_LISTED = 50
_HOW_TO_PICK = "--feeder BUS (in a study: grid.feeder)"


def choose_island(source: str, case: Case, feeder: int | None) -> tuple[NDArray[np.bool_], str]:
    """Which buses to keep, and a note on the others. `case` holds only what is in service."""
    bus, numbers = case.bus, case.bus[:, BUS_I]
    labels = _island_labels(case)
    has_generator = np.isin(numbers, case.gen[:, GEN_BUS])
    is_slack = has_generator & (bus[:, BUS_TYPE] == REF)

    def feeders() -> str:
        _, first = np.unique(labels[is_slack], return_index=True)
        sizes, loads_mw = np.bincount(labels), np.bincount(labels, bus[:, PD])
        described = (
            f"{numbers[row]:.15g} ({sizes[labels[row]]} buses, {loads_mw[labels[row]]:.3g} MW)"
            for row in np.flatnonzero(is_slack)[first]
        )
        return listing(described, _FEEDERS_LISTED) or "none"

    if feeder is not None:
        kept = np.isin(labels, labels[numbers == feeder])
        if not has_generator[kept].any():
            cause = "has no path to a generator" if kept.any() else "is not among the case's live buses"
            raise InputError(f"{source}: feeder: bus {feeder} {cause}; the feeders are at buses {feeders()}")
        return kept, f"Kept the feeder with bus {feeder}: {kept.sum():,} of {len(kept):,} buses."

    live = np.unique(labels[has_generator | bus[:, [PD, QD]].any(axis=1)])
    if len(live) == 1:
        kept = labels == live[0]
        return kept, f"Left out as unconnected, without load or generation: {buses(numbers[~kept])}."
    if np.isin(live, labels[is_slack]).all():
        raise InputError(
            f"{source}: the case is {len(live)} separate networks, each with its own slack source "
            f"(at {buses(numbers[is_slack])}), and no branch in service joins them, so they share no "
            f"frequency; close the ties between them, or pick one with {_HOW_TO_PICK}: {feeders()}"
        )
    sources = is_slack if is_slack.any() else has_generator
    main = np.bincount(labels[np.isin(labels, labels[sources])]).argmax()
    raise cut_off_error(source, numbers[np.isin(labels, live) & (labels != main)])


def cut_off_error(source: str, numbers: Table) -> InputError:
    return InputError(
        f"{source}: an island with load or generation is cut off from the main network ({buses(numbers)}); "
        f"connect it, take its buses out of service, or keep only the network of one bus with {_HOW_TO_PICK}"
    )


def _island_labels(case: Case) -> NDArray[np.intp]:
    """For each bus, the first row of its island. Importing SciPy's routine would take longer than this."""
    parents = list(range(len(case.bus)))

    def root(row: int) -> int:
        while parents[row] != row:
            parents[row] = parents[parents[row]]
            row = parents[row]
        return row

    for start, end in rows_of(case.bus, case.branch[:, [F_BUS, T_BUS]]).tolist():
        first, second = sorted((root(start), root(end)))
        parents[second] = first
    return np.array([root(row) for row in range(len(parents))])
