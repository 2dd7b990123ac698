"""Quantities with units in a study, such as "100 kVA". They become numbers before the schema sees them."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import ValidationError
from pypower import idx_bus

from gridhelm.control.controller import ControllerSettings
from gridhelm.estimation.estimator import EstimatorSettings
from gridhelm.kinds import OUTPUT_KINDS
from gridhelm.pv.fitter import FitterSettings
from gridhelm.testbed.loads import LoadSettings
from gridhelm.testbed.weather import WeatherSettings

from ..readers.networks import Case, read_case
from ..support.errors import InputError
from .names import bus_of, label_of
from .plant import keys_for
from .site import GridTable

# What a key measures, and the units that it takes. "volts" and "hertz" are kept in those units, not in pu.
MEASURES = {
    "power": ("W", "VA", "pu"),
    "reactive": ("var", "VA", "pu"),
    "rating": ("VA", "W", "Wp", "pu"),
    "any power": ("W", "var", "VA", "pu"),
    "energy": ("Wh",),
    "voltage": ("V", "pu", "%"),
    "frequency": ("Hz", "%"),
    "volts": ("V",),
    "hertz": ("Hz",),
    "share": ("%",),
    "mixed": ("pu",),
}
_POWERS = ("power", "reactive", "rating", "any power", "energy")
_BY_PHYSICAL_UNIT = {"Hz": "frequency", "V": "voltage", "W": "power", "var": "reactive"}
_SETTINGS = {
    "controller": ControllerSettings,
    "estimator": EstimatorSettings,
    "fitter": FitterSettings,
    "loads": LoadSettings,
    "irradiance": WeatherSettings,
}


def _shares_of(settings: Any) -> str:
    pure = (item for item in fields(settings) if item.metadata["unit"] == "1")
    return " ".join(item.name for item in pure if isinstance(item.default, float))


# By table and measure, the keys. Those of "signal" have the measure of the signal that their table names.
KEYS = {
    "grid": {"hertz": "frequency"},
    "der": {
        "rating": "rating share",
        "power": "p p_min p_max",
        "reactive": "q q_min q_max",
        "any power": "max_step",
        "energy": "energy",
        "share": "soc soc_min soc_max soc_target efficiency current_limit",
        "voltage": "voltage v_min v_max v_step voltage_droop",
        "frequency": "frequency_droop",
    },
    "injection": {"power": "p", "reactive": "q"},
    "frequency": {"frequency": "target min max"},
    "voltage": {"voltage": "target min max"},
    "flow": {"power": "target min max"},
    "reactive_flow": {"reactive": "target min max"},
    "utility": {"voltage": "voltage", "frequency": "frequency", "power": "small_exchange"},
    "utility.exchange": {"power": "target min max"},
    "utility.reactive_exchange": {"reactive": "target min max"},
    "noise": {"frequency": "frequency", "voltage": "voltage", "any power": "flow", "share": "pv soc"},
    "links": {"share": "loss ramp deadband", "signal": "resolution"},
    "event": {"share": "loss ramp deadband factor share light", "signal": "value resolution"},
    "dc_link": {"volts": "voltage_min voltage_max"},
    "module": {"volts": "thermal_voltage bypass_voltage"},
    "pi": {"share": "frequency_gain voltage_gain"},
    **{table: {"share": _shares_of(settings)} for table, settings in _SETTINGS.items()},
}
_PREFIXES = {"": 0, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_QUANTITY = re.compile(r"([-+]?[\d.,][\d.,' ]{0,40}(?:[eE][-+]?\d{1,2})?) *([A-Za-z%][A-Za-z.]{0,9})")


class Quantity(NamedTuple):
    size: Decimal  # in `unit`, without a prefix; exact, so that "250 kVA" of 100 kVA is just 2.5
    unit: str
    prefix: str = ""


def parse(value: Any, units: tuple[str, ...]) -> Quantity | None:
    """None for what has no unit, which is left to the schema. Raises ValueError for a unit not in `units`."""
    if not isinstance(value, str):
        return None
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", value).replace("−", "-").strip())
    if not found:
        return None
    try:
        number = Decimal(found[1].strip())
    except ArithmeticError:
        raise ValueError("write the number with a decimal point, and nothing between thousands") from None
    symbol = found[2].replace(".", "")
    for unit in units:
        prefix = symbol[: -len(unit)]
        if symbol.lower().endswith(unit.lower()) and prefix in ([""] if unit in ("%", "pu") else _PREFIXES):
            if prefix == "m" and unit not in ("V", "Hz"):
                raise ValueError(f"m would be a thousandth; write M{unit} for a million {unit}")
            return Quantity(number.scaleb(_PREFIXES[prefix]), unit, prefix.replace("K", "k"))
    raise ValueError(f"this key takes {', '.join(units)}, and not {found[2]}")


class _Entry(NamedTuple):
    """A key that the study gives."""

    place: str
    kind: str  # of its table, as in KEYS
    table: dict[str, Any]
    key: str
    measure: str
    bus: Any  # where a voltage is; None for any bus

    @property
    def value(self) -> Any:
        return self.table[self.key]

    @property
    def units(self) -> tuple[str, ...]:
        """A DER's powers may be shares of its rating."""
        of_rating = self.kind == "der" and self.measure in _POWERS and self.key not in ("rating", "energy")
        return (*MEASURES[self.measure], "%") if of_rating else MEASURES[self.measure]


class Quantities:
    """Turns those of a study's data into numbers, in place. Bases that it chooses go into [units].

    What is malformed in any other way is left for the schema to name.
    """

    def __init__(self, data: dict[str, Any], origin: str) -> None:
        self._data, self._origin = data, origin
        units = data.setdefault("units", {})
        self._units = units if isinstance(units, dict) else {}
        self.note = ""  # for messages that quote a converted number

    def convert(self) -> None:
        self._convert_bases()
        entries = [(entry, self._parse(entry.place, entry.value, entry.units)) for entry in self._entries()]
        if not (self._grid.case or self._data.get("plant")):
            self._choose_power_base([item for item in entries if item[0].measure in _POWERS])
            self._choose_voltage_bases([item for item in entries if item[0].kind == "voltage"])
        for entry, quantity in entries:
            if quantity:
                entry.table[entry.key] = float(quantity.size / self._base(entry, quantity.unit))

    def _error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self._origin}: {place}: {cause}")

    def _parse(self, place: str, value: Any, units: tuple[str, ...]) -> Quantity | None:
        try:
            return parse(value, units)
        except ValueError as error:
            raise self._error(place, f"{value!r}: {error}") from None

    def _convert_bases(self) -> None:
        def number(place: str, value: Any, units: tuple[str, ...], prefix: str) -> Any:
            if isinstance(value, list):
                return [number(place, item, units, prefix) for item in value]
            quantity = self._parse(place, value, units)
            return float(quantity.size.scaleb(-_PREFIXES[prefix])) if quantity else value

        for name, key, units, prefix in (
            ("units", "base_mva", ("VA", "W"), "M"),
            ("units", "base_kv", ("V",), "k"),
            ("plant", "base_kva", ("VA", "W"), "k"),
        ):
            if key in (table := self._table(name)):
                table[key] = number(f"{name}.{key}", table[key], units, prefix)

    def _tables(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        found: Any = self._data
        for name in kind.split("."):
            found = found.get(name) if isinstance(found, dict) else None
        if isinstance(found, list):
            tables = {f"{kind}[{number}]": table for number, table in enumerate(found, 1)}
        elif kind == "links" and isinstance(found, dict):
            tables = {f"links.{name}": table for name, table in found.items()}
        else:
            tables = {kind: found}
        return ((place, table) for place, table in tables.items() if isinstance(table, dict))

    def _table(self, kind: str) -> dict[str, Any]:
        return next((table for _, table in self._tables(kind)), {})

    def _entries(self) -> Iterator[_Entry]:
        for kind, measures in KEYS.items():
            for place, table in self._tables(kind):
                for measure, keys in measures.items():
                    for key in filter(table.__contains__, keys.split()):
                        found = measure, table.get("bus")
                        if measure == "signal":
                            named = table.get("output") or table.get("sensor") or table.get("signals")
                            found = self._signal(str(named or place.partition(".")[2]).strip().lower())
                        yield _Entry(f"{place}.{key}", kind, table, key, *found)

    def _signal(self, name: str) -> tuple[str, Any]:
        """The measure of a signal that is named as in the results, and the bus of a voltage."""
        if name == "coupling_voltage":
            return "voltage", self._table("utility").get("bus")
        for kind in OUTPUT_KINDS.values():
            if f"{name}_".startswith(f"{kind.name}_"):
                buses = [table.get("bus") for _, table in self._tables("voltage")]
                named = [
                    bus for bus in buses if re.fullmatch(rf"voltage_{label_of(str(bus))}(_[abc])?", name)
                ]
                return _BY_PHYSICAL_UNIT[kind.physical_unit], named[0] if named else None
        if name.startswith("pv_") and name.endswith("_voltage"):
            return "volts", None
        if name.startswith("soc_"):
            return "share", None
        if name.startswith("v_set"):
            return "voltage", None
        # A whole direction has signals of several measures, so no unit fits it.
        return "any power" if name.startswith(("pv", "p_set", "q_set")) else "mixed", None

    def _choose_power_base(self, powers: list[tuple[_Entry, Quantity | None]]) -> None:
        """A power of ten near the largest rating, since the tuning suits ratings of about 1 pu."""
        physical = [(entry, found) for entry, found in powers if found and found.unit not in ("pu", "%")]
        if not physical or "base_mva" in self._units:
            return
        self._refuse_pu(powers, "base_mva", "kW")
        ratings = [found for entry, found in physical if entry.key == "rating" and found.size > 0]
        largest = max(ratings, default=Quantity(Decimal("1e6"), "VA", "M"))
        self._units["base_mva"] = 10.0 ** min(max(round(math.log10(largest.size)) - 6, -6), 6)
        self._units.setdefault("power", largest.prefix.replace("G", "M") + "W")

    def _choose_voltage_bases(self, voltages: list[tuple[_Entry, Quantity | None]]) -> None:
        """Each watched voltage's target, or else the middle of its limits."""
        physical = [(entry, found) for entry, found in voltages if found and found.unit == "V"]
        if not physical or "base_kv" in self._units:
            return
        self._refuse_pu(voltages, "base_kv", "V")
        levels: dict[str, dict[str, Decimal]] = {place: {} for place, _ in self._tables("voltage")}
        for entry, found in physical:
            levels[entry.place.partition(".")[0]][entry.key] = found.size
        bases = []
        for place, given in levels.items():
            near = [given["target"]] if "target" in given else list(given.values())
            if not near or min(near) <= 0:
                raise self._error(place, "its nominal voltage is not known; give units.base_kv")
            bases.append(float(sum(near) / len(near) / 1000))
        self._units["base_kv"] = bases if len(set(bases)) > 1 else bases[0]
        self._units.setdefault("voltage", "kV" if physical[0][1].prefix == "k" else "V")

    def _refuse_pu(self, entries: list[tuple[_Entry, Quantity | None]], base: str, example: str) -> None:
        """Beside a base that we choose, the user cannot know what a number in pu amounts to."""
        for entry, found in entries:
            if (found.unit == "pu") if found else _positive(str(entry.value).lstrip("-")):
                unit = {"rating": "kVA", "reactive": "kvar", "energy": "kWh"}.get(entry.measure, example)
                cause = f'write its unit, as in "100 {unit}", or give units.{base}'
                raise self._error(
                    entry.place, f"{entry.value!r} is in pu, and this study has no base; {cause}"
                )

    def _base(self, entry: _Entry, unit: str) -> Decimal:
        """How much of the unit makes the number 1."""
        if unit == "%":
            if entry.measure == "frequency":
                return 100 / _positive(self._table("grid").get("frequency"), default=self._grid.frequency)
            whole = entry.table.get("rating") if entry.measure in _POWERS else 1
            return 100 / _positive(whole, default=1)
        if entry.measure in _POWERS and unit != "pu":
            if not self._base_mva:
                raise self._error(
                    entry.place, f"{entry.value!r} needs units.base_mva, the plant's 1 pu of power"
                )
            self.note = f" (powers in pu of {self._base_mva.scaleb(3).normalize():f} kVA)"
            return self._base_mva.scaleb(6)
        if entry.measure == "voltage" and unit == "V":
            if not (base := self._base_kv(entry.bus)):
                raise self._error(
                    entry.place, f"{entry.value!r} needs the nominal voltage there, in units.base_kv"
                )
            return base.scaleb(3)
        return Decimal(1)

    @cached_property
    def _grid(self) -> GridTable:
        """As far as it is sound."""
        table = self._table("grid")
        with suppress(ValidationError):
            return GridTable.model_validate({key: table[key] for key in table.keys() & {"case", "feeder"}})
        return GridTable()

    @cached_property
    def _case(self) -> Case | None:
        return read_case(self._grid.case, self._grid.feeder) if self._grid.case else None

    @cached_property
    def _base_mva(self) -> Decimal:
        given, own = _positive(self._units.get("base_mva")), _positive(self._case and self._case.base_mva)
        plant = self._table("plant")
        if (keys := keys_for(plant)) and (field := keys.model_fields.get("base_kva")):
            own = _positive(plant.get("base_kva"), default=field.default).scaleb(-3)
            self._units.setdefault("base_mva", float(own))
        if given and own and given != own:
            raise self._error(
                "units.base_mva", f"the network's base is {own.normalize():f} MVA; leave this key out"
            )
        return given or own

    def _base_kv(self, bus: Any) -> Decimal:
        """0 if it is not known. With no bus, all watched voltages must have the same."""
        given, watched = (
            self._units.get("base_kv"),
            [table.get("bus") for _, table in self._tables("voltage")],
        )
        if given is not None and not isinstance(given, list):
            return _positive(given)
        try:
            wanted = list(map(bus_of, watched if bus is None else [bus]))
            known = dict(self._case.bus[:, [idx_bus.BUS_I, idx_bus.BASE_KV]].tolist()) if self._case else {}
            watched += [table.get("bus") for _, table in self._tables("utility")]
            known |= dict(zip(map(bus_of, watched), given or [], strict=False))
        except ValueError:
            return Decimal(0)
        bases = {_positive(known.get(name)) for name in wanted}
        return bases.pop() if len(bases) == 1 else Decimal(0)


def _positive(value: Any, default: float = 0) -> Decimal:
    """The number as it was written, if it is one above 0."""
    with suppress(TypeError, ValueError, OverflowError):
        if 0 < float(value) < math.inf:
            return Decimal(repr(float(value)))
    return Decimal(repr(default))
