"""The machines and inverters of a started ANDES system, and where each takes its setpoints.

Powers are in pu of the system's base. ANDES has `set_pref` for this, but some governors ignore it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridhelm.arrays import Floats

from .case import bus_name

# Gives a parameter of one device by its name.
Values = Callable[[str], float]


class Governor(NamedTuple):
    reference: str  # what we change
    scale: Callable[[Values], float]  # its change for 1 pu more power
    gain: Callable[[Values], float]  # the power, at rest, for 1 pu less speed
    limits: Callable[[Values], tuple[float, float]]  # of the power


def _hydro(droop: str, low: str, high: str, head: Callable[[Values], float]) -> Governor:
    """The droop is on the gate, and the power is At·H·(gate·√H − qNL) at the head H."""

    def slope(of: Values) -> float:
        return float(of("At") * head(of) ** 1.5)

    def power(of: Values, gate: str) -> float:
        return slope(of) * of(gate) - of("At") * head(of) * of("qNL")

    return Governor(
        "paux0",
        lambda of: of(droop) / slope(of),
        lambda of: slope(of) / of(droop),
        lambda of: (power(of, low), power(of, high)),
    )


_VALVE = Governor("pref0", lambda of: 1.0, lambda of: 1 / of("R"), lambda of: (of("VMIN"), of("VMAX")))
_STEAM = _VALVE._replace(limits=lambda of: (of("PMIN"), of("PMAX")))
GOVERNORS = {
    **dict.fromkeys(("TGOV1", "TGOV1DB", "TGOV1N", "TGOV1NDB", "GAST"), _VALVE),
    **dict.fromkeys(("HYGOV", "HYGOVDB"), _hydro("R", "GMIN", "GMAX", lambda of: 1.0)),
    "HYGOV4": _hydro("Rperm", "PMIN", "PMAX", lambda of: of("Hdam")),
    "TG2": _VALVE._replace(limits=lambda of: (of("pmin"), of("pmax"))),
    "IEEEG1": _STEAM._replace(reference="paux0", gain=lambda of: of("K")),
    "IEESGO": _STEAM._replace(gain=lambda of: of("K1")),
}


class Knob:
    """A device's reference, as a setpoint in our units. `start` stands for the reference as it was found."""

    def __init__(self, model: Any, uid: int, reference: str, start: float, scale: float = 1.0) -> None:
        self._array: Floats = getattr(model, reference).v
        self._uid, self._scale, self._found = uid, scale, float(self._array[uid])
        self.start = start

    def set(self, value: float) -> None:
        self._array[self._uid] = self._found + self._scale * (value - self.start)


@dataclass(frozen=True)
class Device:
    idx: Any
    kind: str  # of DER
    model: Any
    uid: int
    first: Knob
    second: Knob | None  # None for a machine without an exciter
    p_range: tuple[float, float]
    droop: float | None = None  # pu of frequency per pu of power

    @property
    def name(self) -> str:
        """Its idx. A number is an idx within one group of models only, so it gets the model in front."""
        return self.idx if isinstance(self.idx, str) else f"{self.model.class_name}_{self.idx:g}"

    @property
    def bus(self) -> str:
        return bus_name(self.model.bus.v[self.uid])

    @property
    def rating(self) -> float:
        return float(self.model.Sn.v[self.uid] / self.model.system.config.mva)

    def power(self) -> complex:
        """What it gives now."""
        of = _values(self.model, self.uid)
        if self.model.group == "DG":
            return of("ue") * of("v") * complex(of("Ipout_y"), of("Iqout_y"))
        return of("ue") * complex(of("Pe"), of("Qe"))


def devices_of(system: Any) -> dict[str, Device]:
    """All in service that take setpoints, by their names in lower case."""
    found = [*_machines(system), *_following(system), *_forming(system)]
    return {device.name.lower(): device for device in found}


def _values(model: Any, uid: int) -> Values:
    return lambda name: float(getattr(model, name).v[uid])


def _in_service(*models: Any) -> list[tuple[Any, int]]:
    return [(model, uid) for model in models for uid in range(model.n) if model.ue.v[uid]]


def _machines(system: Any) -> list[Device]:
    """Those with a governor."""
    governors, exciters = (
        {model.syn.v[uid]: (model, uid) for model, uid in _in_service(*group.models.values())}
        for group in (system.TurbineGov, system.Exciter)
    )
    devices = []
    for model, uid in _in_service(*system.SynGen.models.values()):
        idx, own = model.idx.v[uid], _values(model, uid)
        if idx not in governors or not (governor := GOVERNORS.get(governors[idx][0].class_name)):
            continue
        of = _values(*governors[idx])
        power = Knob(*governors[idx], governor.reference, own("Pe"), governor.scale(of))
        voltage = Knob(*exciters[idx], "vref0", own("v")) if idx in exciters else None
        droop = 1 / gain if (gain := governor.gain(of)) > 0 else None
        devices.append(Device(idx, "machine", model, uid, power, voltage, governor.limits(of), droop))
    return devices


def _following(system: Any) -> list[Device]:
    devices = []
    for model, uid in _in_service(system.PVD1, system.ESD1):
        of = _values(model, uid)
        p, q = (Knob(model, uid, name, of(name)) for name in ("pref0", "qref0"))
        lowest = -of("pmx") if model is system.ESD1 else 0.0
        devices.append(Device(model.idx.v[uid], "following", model, uid, p, q, (lowest, of("pmx"))))
    return devices


def _forming(system: Any) -> list[Device]:
    """REGF1 takes setpoints only through its limiters, and only if those do not integrate them."""
    devices = []
    for model, uid in _in_service(system.REGF1):
        of = _values(model, uid)
        if of("KIplim") == of("KIqlim") == 0 < of("KPplim") * of("KPqlim"):
            p = Knob(model, uid, "Paux0", of("Pref"), 1 / of("KPplim"))
            q = Knob(model, uid, "Qaux0", of("Qref"), 1 / of("KPqlim"))
            limits = of("Pmin"), of("Pmax")
            devices.append(Device(model.idx.v[uid], "forming", model, uid, p, q, limits, of("wdrp")))
    return devices
