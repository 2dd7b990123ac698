"""Which files are drafted for another simulator than Grid."""

from collections.abc import Callable, Iterable

from ..readers.andes import is_andes_case
from ..support.errors import InputError
from .choices import Wishes
from .feeder import draft_feeder
from .machines import draft_machines


def simulator_drafts(
    spec: str, refer: Callable[[str], str], wishes: Wishes
) -> Iterable[tuple[str, list[str]]] | None:
    """Texts and notes of studies in OpenDSS or ANDES, to be tried in turn, or None for a balanced case.

    `refer` gives a file's path from the study's folder.
    """
    if spec.lower().endswith(".dss"):
        _refuse(spec, "an OpenDSS script", wishes, "dynamics", "feeder")
        return draft_feeder(spec, refer, wishes)
    if is_andes_case(spec):
        _refuse(spec, "an ANDES case", wishes, "connected", "feeder")
        return [draft_machines(spec, refer, wishes)]
    _refuse(spec, "a case without machines' models", wishes, "dynamics")
    return None


def _refuse(spec: str, what: str, wishes: Wishes, *options: str) -> None:
    for option in options:
        if getattr(wishes, option) not in (None, False):
            raise InputError(f"{spec}: --{option} does not apply to {what}")
