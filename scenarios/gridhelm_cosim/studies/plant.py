"""The [plant] table. Its keys are those of the kind of plant that it names."""

from pathlib import Path
from typing import Any, ClassVar

from ..support.files import anchored
from . import catalogue
from .tables import Table


class PlantKeys(Table):
    """A kind's table has a key with the kind's name in `catalogue.PLANTS`, which holds a path."""

    # Keys that hold further paths.
    PATHS: ClassVar[tuple[str, ...]] = ()

    @property
    def kind(self) -> str:
        return next(kind for kind in catalogue.PLANTS if kind in type(self).model_fields)

    @classmethod
    def locate(cls, path: str, folder: Path) -> str:
        """A path as written in a study in `folder`, made absolute."""
        return anchored(path, folder)

    def files(self) -> list[Path]:
        """The files that decide a run, and that a sweep must read where they lie."""
        return [Path(path) for key in (self.kind, *self.PATHS) if (path := getattr(self, key))]


def keys_for(table: dict[str, Any]) -> type[PlantKeys] | None:
    """The table of the one kind that these keys name."""
    kinds = [kind for kind in catalogue.PLANTS if kind in table]
    return catalogue.load(catalogue.PLANTS[kinds[0]]).Keys if len(kinds) == 1 else None


def as_plant_keys(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    if not (keys := keys_for(table)):
        raise ValueError(f"give exactly one of the keys {', '.join(catalogue.PLANTS)}")
    return keys.model_validate(table)
