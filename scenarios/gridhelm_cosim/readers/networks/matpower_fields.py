"""Turn the fields of a MATPOWER case, from a .m file, a .mat file or PYPOWER, into a Case."""

from collections.abc import Mapping, Sequence

import numpy as np
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, QD

from ...support.errors import InputError
from .case import Case
from .tables import Table, as_table, check_bus_count
from .wording import excerpt, listing

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
FIELDS_READ = (*_REQUIRED, "dcline")
# Labels, costs and solver output, which have no bearing on a power flow.
_IRRELEVANT = {
    "version", "gencost", "dclinecost", "areas", "bus_name", "gentype", "genfuel",
    "order", "et", "success", "iterations",
}  # fmt: skip
# Extensions of the format that carry power: without them it would be another network.
_UNSUPPORTED = {
    "busdc": "a DC grid", "dcbus": "a DC grid", "bus3p": "a three-phase network", "switch": "switches",
}  # fmt: skip


def case_from_fields(source: str, name: str, fields: Mapping[str, object], notes: Sequence[str] = ()) -> Case:
    """`source` names the file in messages."""
    if missing := [field for field in _REQUIRED if field not in fields]:
        raise InputError(f"{source}: not a complete MATPOWER case, as it lacks {', '.join(missing)}")
    for field, meaning in _UNSUPPORTED.items():
        if field in fields and np.asarray(fields[field]).size:
            raise InputError(f"{source}: the field {field} describes {meaning}, which is not supported")
    base_mva = as_table(source, "baseMVA", fields["baseMVA"], 1)
    if base_mva.size != 1:
        raise InputError(f"{source}: baseMVA must be one number")
    bus = as_table(source, "bus", fields["bus"], 13)
    check_bus_count(source, len(bus))
    gen = as_table(source, "gen", fields["gen"], 10)
    branch = as_table(source, "branch", fields["branch"], 11)

    notes = list(notes)
    if "dcline" in fields:
        notes += _replace_dc_lines(source, bus, as_table(source, "dcline", fields["dcline"], 17))
    if unread := sorted(set(fields) - set(FIELDS_READ) - _IRRELEVANT):
        notes.append(f"Fields that are not read: {listing(map(excerpt, unread))}.")
    return Case(name, base_mva.item(), bus, gen, branch, notes=tuple(notes))


def _replace_dc_lines(source: str, bus: Table, dcline: Table) -> list[str]:
    """Add each DC line's scheduled power to the loads in `bus`, and return the notes."""
    idle: list[str] = []
    fixed: list[str] = []
    for row, line in enumerate(dcline, 1):
        start, end, status, sent, _, reactive_at_start, reactive_at_end = line[:7]
        if status <= 0:
            continue
        at_start, at_end = bus[:, BUS_I] == start, bus[:, BUS_I] == end
        if not (at_start.any() and at_end.any()):
            unknown = end if at_start.any() else start
            raise InputError(f"{source}: dcline row {row}: bus {unknown:.15g} is not in the bus table")
        if (bus[at_start | at_end, BUS_TYPE] == NONE).any():
            continue
        if not np.isfinite(line[[2, 3, 5, 6, 15, 16]]).all():
            raise InputError(f"{source}: dcline row {row}: status, powers and losses must be finite numbers")
        constant_loss, loss_per_mw = line[15:17]
        received = sent - constant_loss - loss_per_mw * sent
        bus[at_start, PD] += sent
        bus[at_start, QD] -= reactive_at_start
        bus[at_end, PD] -= received
        bus[at_end, QD] -= reactive_at_end
        carries_power = any((sent, received, reactive_at_start, reactive_at_end))
        (fixed if carries_power else idle).append(f"{start:.15g}-{end:.15g}")
    notes = [f"Left out DC lines that carry no power: {listing(idle)}."] if idle else []
    if fixed:
        notes.append(f"DC lines became fixed loads and infeeds, without voltage control: {listing(fixed)}.")
    return notes
