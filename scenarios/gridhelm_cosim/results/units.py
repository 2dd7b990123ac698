"""Numbers and outputs' names as a reader sees them. Files keep powers in pu."""

from typing import NamedTuple

from gridhelm.kinds import OUTPUT_KINDS, OutputKind

from ..studies import Study

# A site whose DERs add up to less is shown in kW.
MEGAWATTS_FROM_MVA = 10.0
# The times of a run that is longer, in s, are shown in hours and minutes.
LONG_RUN = 7200.0


def number(value: float | None, scale: float = 1.0, unit: str = "") -> str:
    """Three significant digits, or a dash for a metric that does not apply."""
    if value is None or value != value:
        return "–"
    scaled = value * scale
    return (f"{scaled:.0f}" if 100 <= abs(scaled) < 1e6 else f"{scaled:.3g}") + unit


def percent(value: float | None) -> str:
    """What is below a millionth is the solvers' rounding."""
    if value is not None and abs(value) < 1e-6:
        value = 0.0
    return number(value, 100, " %")


def voltage(value: float | None) -> str:
    return "–" if value is None or value != value else f"{value:.3f}"


def clock(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours}:{minutes:02}"


def kind_of(output: str) -> OutputKind:
    return next(kind for name, kind in OUTPUT_KINDS.items() if f"{output}_".startswith(f"{name}_"))


def output_label(output: str) -> str:
    kind = kind_of(output).name
    return f"{kind.replace('_', ' ')} {output[len(kind) + 1 :].replace('_', '-')}".strip()


class Unit(NamedTuple):
    name: str
    scale: float = 1.0  # how many of it make 1 Hz or 1 pu

    def text(self, value: float | None) -> str:
        return number(value, self.scale, f" {self.name}")


class Units:
    """Powers are in kW or MW where the plant's base is known, and otherwise in pu."""

    def __init__(self, study: Study | None = None, base_mva: float | None = None) -> None:
        self._base = base_mva if study else None
        total = sum(der.rating for der in study.der) * base_mva if study and base_mva else 0.0
        self._prefix = ("M", 1.0) if total >= MEGAWATTS_FROM_MVA else ("k", 1e3)

    def power(self, symbol: str = "W") -> Unit:
        prefix, scale = self._prefix
        return Unit(prefix + symbol, scale * self._base) if self._base else Unit("pu")

    def of_value(self, output: str) -> Unit:
        kind = kind_of(output)
        return self.power(kind.physical_unit) if kind.quantity == "flow" else Unit(kind.unit)

    def of_error(self, output: str) -> Unit:
        """For a column of small numbers."""
        unit = self.of_value(output)
        return {"Hz": Unit("mHz", 1e3), "pu": Unit("0.001 pu", 1e3)}.get(unit.name, unit)

    def of_setpoint(self, symbol: str) -> Unit:
        return Unit("pu") if symbol == "v" else self.power({"p": "W", "q": "var"}[symbol])
