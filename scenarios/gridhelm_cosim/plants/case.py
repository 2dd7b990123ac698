"""Our Grid FMU, on the network that `grid.case` names."""

from ..studies import Study, catalogue
from ..system.grid import grid_part
from ..system.plant import Plant
from .common import read_network


def prepare(study: Study) -> Plant:
    if not study.grid.case:
        keys = " or ".join(f"plant.{kind}" for kind in catalogue.PLANTS)
        raise study.error("grid.case", f"a run needs a network, or a plant of your own in {keys}")
    case, facts = read_network(study)
    part = grid_part(study, case, facts["network"])
    return Plant(part, part.ports("input"), part.ports("output"), instability=None, **facts)
