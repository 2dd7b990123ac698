"""The text of a drafted study."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel

from ..readers.networks import Case
from ..studies.outputs import Utility
from ..studies.schema import FORMAT
from ..studies.site import Injection
from .design import Design
from .outputs import Outputs
from .ratings import DIGITS
from .rounding import rounded
from .sites import Sites
from .trial import STEP_INTERVAL_S, is_integrated

# Flicker is this share of the load steps, as in the study `field`.
FLICKER_SHARE = 0.05
_ISLAND = """\
# The frequency is held at nominal. These outputs are held too, at their values in the power flow.
# They are the most disturbed ones that the DERs can move independently of each other.
# Limits are kept ahead of all targets. They guard the buses that the DERs can push out of range."""
_CONNECTED = """\
# The utility sets the frequency. These voltages are kept in their limits, ahead of all targets.
# They are the lowest, and those that the DERs move most. Any of them also takes a target."""


def study_file(
    case: Case,
    reference: str,
    feeder: int | None,
    frequency: float,
    design: Design,
    outputs: Outputs,
    notes: Sequence[str],
) -> str:
    """`reference` is the case's name, or its path from the study's folder."""
    name, noise = Path(case.name).name, outputs.noise
    description = f"{name} with inverters in place of its generators."
    if outputs.utility:
        description = f"{name} with inverters, and its slack as the utility."
    picked = "" if feeder is None else f"feeder = {feeder}  # the separate network with this bus\n"
    mode = "" if is_integrated(design.sites) else 'mode = "steady"  # or "dynamic"\n'
    return f"""\
# A study drafted by `gridhelm init`. Edit it freely, and run it with `gridhelm run`.
# Powers are in pu of {case.base_mva:g} MVA, and bus numbers are the case's.
{comments(notes)}
format = {FORMAT}
description = {quoted(description)}
duration = 200  # s
seed = 0  # of the disturbances and the excitation

# Each DER replaces all generators on its bus.
#   kind     "forming" sets frequency and voltage by its droops; "pv" is an array that follows the grid;
#            "following" gives the P and Q that it is told, as a battery does
#   rating   apparent power, from the power flow with room for load steps and clouds; put in your own
#   p, q     the dispatch, at which the study starts
#   p_min    negative for storage; without it, 0. There are also p_max, q_min, q_max and max_step
#   voltage  the voltage that the inverter holds while it gives q
#   frequency_droop, voltage_droop   the fall in Hz and in pu when it gives one rating more
der = {inline_tables(design.ders)}
{_injections(design.sites)}
{_ISLAND if outputs.utility is None else _CONNECTED}
voltage = {inline_tables(outputs.voltages)}

# Active power, measured at `from`: {{ from = 1, to = 2, target = 0.1 }}. A flow can be held only if it
# is on a path between sources that are no arrays. The weight scales its error to the DERs' ratings.
flow = {inline_tables(outputs.flows)}
{_utility(outputs.utility)}
[grid]
case = {quoted(reference)}  # a known name, or a path from this file's folder
{picked}{mode}frequency = {frequency!r}  # Hz

[loads]
step_interval = {STEP_INTERVAL_S:g}  # s
step_size = {design.step_size:g}  # each step redraws every load within ± this share
flicker = {FLICKER_SHARE * design.step_size:g}  # standard deviation of each load, drawn every second
# file = "loads.csv"  # measured loads; remove step_size, or the steps come on top

[irradiance]
cloudiness = 0.25  # share of the time under a synthetic cloud
# file = "irradiance.csv"  # measured irradiance, in place of the clouds

# Standard deviations of the sensors.
[noise]
frequency = {noise.frequency:g}  # Hz
voltage = {noise.voltage:g}  # pu
flow = {noise.flow:g}  # pu
pv = {noise.pv:g}  # share of each DC reading
"""


def _injections(sites: Sites) -> str:
    tables = [
        Injection(bus=bus, p=rounded(power.real, DIGITS), q=rounded(power.imag, DIGITS))
        for bus, power in zip(sites.network.bus_numbers, sites.fixed, strict=True)
        if power
    ]
    return f"\n# Generators that are not controlled.\ninjection = {inline_tables(tables)}\n" if tables else ""


def _utility(utility: Utility | None) -> str:
    if utility is None:
        return ""
    return f"""
[utility]
bus = {utility.bus}
# The import is held at its value in the power flow. The weight scales its error to the DERs' ratings.
exchange = {{ target = {utility.exchange.target!r}, weight = {utility.exchange.weight!r} }}
# reactive_exchange = {{ target = 0.0 }}
voltage = {utility.voltage!r}  # pu, of the source
reactance = {utility.reactance!r}  # pu; as stiff as the slack, so put in your own, and a resistance
"""


def inline_tables(tables: Sequence[BaseModel]) -> str:
    rows = ""
    for table in tables:
        keys = table.model_dump(by_alias=True, exclude_unset=True)
        # What tells the rows apart comes first.
        names = sorted(keys, key=lambda name: name not in ("bus", "name", "phase", "from", "to"))
        cells = (
            f"{name} = {quoted(keys[name]) if isinstance(keys[name], str) else keys[name]}" for name in names
        )
        rows += f"    {{ {', '.join(cells)} }},\n"
    return f"[\n{rows}]" if rows else "[]"


def comments(notes: Iterable[str]) -> str:
    lines = (
        textwrap.fill(_printable(note), 110, initial_indent="# - ", subsequent_indent="#   ")
        for note in notes
    )
    text = "".join(f"{line}\n" for line in lines)
    return f"#\n{text}" if text else ""


def quoted(text: str) -> str:
    return '"' + _printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _printable(text: str) -> str:
    """With TOML's escapes for whatever could end a line or hide in one."""
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in text)
