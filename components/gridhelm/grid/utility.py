"""The utility behind its impedance."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class UtilitySource:
    """An ideal source. Angles are measured in its frame, so its own is 0."""

    bus: int  # position of the bus on the site's side of the breaker
    voltage: float  # pu
    slip: float  # its frequency less the nominal one, rad/s
    admittance: complex  # from the source to the bus, pu


class Difference(NamedTuple):
    """The site's side of the open breaker, less the utility's."""

    slip: float  # rad/s
    voltage: float  # pu
    angle: float  # rad, within ±π
