"""The method seam: one record says all that differs between two methods."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gridhelm.fmi.slave import Slave

from ..studies import Study, catalogue
from .parts import Part


@dataclass(frozen=True)
class Stage:
    """A method's controller, estimator or fitter."""

    # The value of its parameter `method`.
    method: str
    # A subclass of the FMU's slave, which is called directly in the FMU's place.
    slave: type[Slave] | None = None
    # Further start values.
    start: Callable[[Study], Mapping[str, Any]] = lambda study: {}
    # Further entries of the configuration that `slave` is made from.
    config: Callable[[Study], Mapping[str, Any]] = lambda study: {}
    # Inputs that get what no real controller could know. `truths` in wiring.py names the sources.
    truths: Mapping[str, str] = field(default_factory=dict)
    # The only ports that it uses; default: all.
    ports: Collection[str] | None = None
    # Whether a fitter takes several samples in a control period.
    fast: bool = False
    # Makes a user's class or FMU take the place of the part that would be ours.
    substitute: Callable[[Study, "Method", Part], Part] | None = None

    def uses(self, port: str) -> bool:
        return self.ports is None or port in self.ports


@dataclass(frozen=True)
class Method:
    """Without a fitter, the PV arrays follow their power setpoints by themselves."""

    controller: Stage
    estimator: Stage | None = None
    fitter: Stage | None = None
    # Whether a comparison gives the other methods' errors as ratios to this one's.
    yardstick: bool = False
    # What it knows of the plant, for a reader who compares it with others.
    told: str = "What its own code reads"

    @property
    def stages(self) -> list[Stage]:
        return [stage for stage in (self.controller, self.estimator, self.fitter) if stage]

    @property
    def needs_sensitivities(self) -> bool:
        return any("S_true" in stage.truths.values() for stage in self.stages)

    @property
    def in_fmus(self) -> bool:
        """Whether it is our three control FMUs, and so can be exported."""
        return sum(not (stage.slave or stage.substitute) for stage in self.stages) == 3


def listed_method(name: str) -> Method:
    return catalogue.load(catalogue.METHODS[name])


def with_learners(method: Method, estimator: str | None, fitter: str | None) -> Method:
    """The method with the estimator and the fitter of other methods, where those are named."""
    return replace(
        method,
        estimator=listed_method(estimator).estimator if estimator else method.estimator,
        fitter=listed_method(fitter).fitter if fitter else method.fitter,
    )
