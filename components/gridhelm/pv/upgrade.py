"""The robust fitter's states of format 1, whose filter knew one knee, no shunt and no DC link."""

import math
from typing import Any

import numpy as np

from . import string_filter as at
from .hypotheses import Hypotheses


def from_format_1(saved: dict[str, Any], fresh: Hypotheses) -> dict[str, Any]:
    """The best of its filters goes on. That had u, du/dt, the knee u − a·ln L, a and R."""
    best = int(saved["bank.scores"].argmax())
    open_circuit, rise, knee, softness, resistance = saved["bank.means"][best].tolist()
    light = min((open_circuit - knee) / softness, 1.0)
    known = [at.LIGHT, at.TREND, at.OPEN_CIRCUIT, at.SOFTNESS, at.RESISTANCE]
    jacobian = np.zeros((5, 5))
    jacobian[0], jacobian[1, 1] = np.array([1, 0, -1, -light, 0]) / softness, 1 / softness
    jacobian[2, 0] = jacobian[3, 3] = jacobian[4, 4] = 1.0

    means, covariances = fresh.means.copy(), fresh.covariances.copy()
    means[0, known] = light, rise / softness, open_circuit, softness, resistance
    means[0, [at.LAST_TREND, at.FELT_LIGHT]] = rise / softness, math.exp(light)
    means[0, [at.SHUNT, at.RESPONSE]] = at.LOWEST[at.SHUNT], 1.0
    means[0, [at.VOLTAGE, at.SETPOINT]] = max(saved["last_voltage"], 0.0)
    covariances[0][np.ix_(known, known)] = jacobian @ saved["bank.covariances"][best] @ jacobian.T
    covariances[0, at.SHUNT, at.SHUNT] = 0.0  # a and R have taken its part; the next scan frees all three
    return saved | {
        "hypotheses.means": means,
        "hypotheses.covariances": covariances,
        "steering.power": saved["base_power"],
        "steering.probed": saved["probe"],
        "last_offset": saved["trim"] + saved["probe"],
        "schedule.first": saved["since_sweep"] < 0,
        "schedule.since": saved["since_sweep"] if saved["since_sweep"] >= 0 else 1e9,
    }
