"""The Estimator's prior, from a study's `estimator.prior`."""

from pathlib import Path
from typing import Any

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.fmi.loader import Refusal, slave_class

from ..drivers.local import LocalSlave
from ..readers.sensitivities import read_sensitivities
from ..studies import Study
from ..studies.schema import MODEL
from ..studies.signals import SETPOINTS, signal_names
from ..support.errors import RunError
from .plant import plant_of


def prior_values(study: Study) -> dict[str, Any]:
    prior = study.estimator.prior
    if prior is None:
        return {}
    if prior == MODEL:
        return {"S_start": _linearisation(study).tolist()}
    S, S_std = read_sensitivities(Path(prior), list(study.outputs), signal_names(study)[SETPOINTS])
    return {"S_start": S.tolist(), "S_start_std": S_std.tolist()}


def _linearisation(study: Study) -> Floats:
    """At the dispatch and the base loads."""
    plant = plant_of(study) if study.plant or study.grid.case else None
    if plant is None or "S_true" not in plant.outputs or plant.part.file:
        raise study.error("estimator.prior", f'"{MODEL}" needs a network that gives its sensitivities')
    part = plant.part
    try:
        if part.make:
            given = {"load_p": plant.loads.p, "load_q": plant.loads.q, "available": [True] * len(study.der)}
            model = part.make({name: part.start[name] for name in ("u", "pv_power")} | given)
        else:
            model = LocalSlave(slave_class(part.component), part.config, part.start)
    except (Refusal, RunError) as error:
        raise study.error("estimator.prior", f"the network cannot be linearised: {error}") from None
    model.close()
    return np.reshape(model.arrays["S_true"], (len(study.outputs), -1))
