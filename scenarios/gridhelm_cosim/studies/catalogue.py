"""The methods and the kinds of plant that a study can name. A new one is a file, and a line here.

They are plug-ins: they build on the rest of the package, which knows them by these lines alone.
"""

import importlib
import operator
from typing import Any

# Each is a `system.method.Method`. A comparison shows them in this order.
METHODS = {
    "none": "methods.baselines:NONE",
    "pi": "methods.integral:PI",
    "rules": "methods.rules:RULES",
    "dither": "methods.learning:DITHER",
    "paper": "methods.learning:PAPER",
    "robust": "methods.learning:ROBUST",
    "informed": "methods.informed:INFORMED",
    "exact": "methods.baselines:EXACT",
}
NO_CONTROL = "none"
# By its key in [plant]. Each module has `Keys`, a `PlantKeys`, and `prepare`, which gives a `system.Plant`.
PLANTS = {
    "fmu": "plants.fmu",
    "python": "plants.python",
    "opendss": "plants.opendss",
    "andes": "plants.andes",
}
# For a study without [plant].
DEFAULT_PLANT = "plants.grid"


def load(entry: str) -> Any:
    module, _, name = entry.partition(":")
    found = importlib.import_module(f"..{module}", __package__)
    return operator.attrgetter(name)(found) if name else found
