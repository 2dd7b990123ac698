"""What the plants around OpenDSS and ANDES share: each brings its own network, which the study must fit."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gridhelm.arrays import Floats

from ..studies import Study
from ..studies.outputs import Flow
from ..system.plant import BaseLoads


def check_study(study: Study, tool: str, frequency: float) -> None:
    if study.grid.case:
        raise study.error("grid.case", f"{tool} brings its own network, so leave this out")
    if study.grid.frequency != frequency:
        raise study.error("grid.frequency", f"{tool}'s case runs at {frequency:g} Hz")


def known(study: Study, place: str, what: str, name: Any, names: Collection[str]) -> str:
    """The name in lower case, if it is one of `names`."""
    if (name := str(name).lower()) not in names:
        close = difflib.get_close_matches(name, names, 1)
        raise study.error(
            place, f"there is no {what} {name}" + (f"; did you mean {close[0]}?" if close else "")
        )
    return name


def place_of(study: Study, output: Any) -> str:
    """Where the study has this watched voltage or flow."""
    return f"{output.KIND.name}[{getattr(study, output.KIND.name).index(output) + 1}]"


def metered_ends(study: Study, flow: Flow, branches: Sequence[tuple[str, str]]) -> list[tuple[int, int]]:
    """Each branch between the flow's buses, and which of its ends, 0 or 1, has the meter."""
    buses = str(flow.start), str(flow.to)
    ends = [(at, pair.index(buses[0])) for at, pair in enumerate(branches) if pair in (buses, buses[::-1])]
    if not ends:
        raise study.error(place_of(study, flow), f"no branch in service joins buses {' and '.join(buses)}")
    return ends


def check_devices_differ(study: Study) -> None:
    first: dict[str, int] = {}
    for number, der in enumerate(study.der, 1):
        if der.device and first.setdefault(der.device.lower(), number) != number:
            raise study.error(
                f"der[{number}].device", f"der[{first[der.device.lower()]}] is that device already"
            )


def base_loads(loads: Mapping[str, complex], base_mva: float) -> BaseLoads:
    """From each bus's load in pu. Load files name numbered buses by their numbers."""
    buses = [int(bus) if bus.isdecimal() and str(int(bus)) == bus else bus for bus in loads]
    return BaseLoads(buses, [s.real for s in loads.values()], [s.imag for s in loads.values()], base_mva)


def load_factors(base: BaseLoads, inputs: Any) -> tuple[Floats, Floats]:
    """On each bus's active and reactive loads. Before the Testbed has spoken, they are 1."""
    p, q = (
        np.divide(getattr(inputs, name, own), own, out=np.ones(len(own)), where=np.not_equal(own, 0))
        for name, own in (("load_p", base.p), ("load_q", base.q))
    )
    return p, q
