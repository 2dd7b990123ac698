"""What several kinds of plant share."""

from pathlib import Path
from typing import Any

from ..readers.networks import Case, read_case
from ..studies import Study
from ..system.grid import base_loads, network_of
from ..system.plant import BaseLoads


def read_network(study: Study) -> tuple[Case, dict[str, Any]]:
    """The study's case, and the fields of a `Plant` that follow from it."""
    assert study.grid.case
    case = read_case(study.grid.case, study.grid.feeder)
    network = network_of(case)
    source = f"{Path(case.name).name}, {len(case.bus)} buses, {case.base_mva:g} MVA base"
    return case, {
        "loads": BaseLoads(network.bus_numbers.tolist(), *base_loads(case), case.base_mva),
        "network": network,
        "sources": {"network": source},
        "warnings": list(case.notes),
    }


def own_plant_facts(study: Study, source: str) -> dict[str, Any]:
    """The fields of a `Plant` for a user's simulator. A `grid.case` gives it loads and lines."""
    facts = read_network(study)[1] if study.grid.case else {"sources": {}, "warnings": []}
    facts["sources"]["plant"] = source
    return facts
