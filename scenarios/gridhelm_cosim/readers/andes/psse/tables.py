"""A settled network as ANDES's tables, whose own power flow then has the same solution."""

import cmath
from typing import Any

from .flow import LOWEST_VOLTAGE
from .network import SWING_BUS, RawNetwork

# ANDES replaces a reactance of zero by this, but with a warning.
_NO_REACTANCE = 1e-8


def end_shunt(line: str, end: int) -> str:
    """The idx of the shunt at a line's end 1 or 2. ANDES 2.0's Line would put the first at both ends."""
    return f"{line}_end_{end}"


def tables_of(network: RawNetwork) -> dict[str, list[dict[str, Any]]]:
    """Equipment out of service keeps its row, so that the names of the others do not depend on it."""
    tables: dict[str, list[dict[str, Any]]] = {
        name: [] for name in ("Bus", "PQ", "Shunt", "Slack", "PV", "Line")
    }
    kv = {number: bus.kv if bus.kv > 0 else 1.0 for number, bus in network.buses.items()}

    def at(bus: int, on: bool) -> dict[str, Any]:
        return {"bus": bus, "u": int(on), "Vn": kv[bus]}

    def shunt(bus: int, on: bool, admittance: complex) -> dict[str, Any]:
        return at(bus, on) | {"Sn": network.mva, "g": admittance.real, "b": admittance.imag}

    for number, bus in network.buses.items():
        size, angle = cmath.polar(bus.voltage)
        tables["Bus"].append({"idx": number, "name": bus.name, "Vn": kv[number], "v0": size, "a0": angle})
    for load in network.loads:
        power = sum(part * abs(network.buses[load.bus].voltage) ** n for n, part in enumerate(load.parts))
        # Outside this range, ANDES's power flow would make it an impedance.
        voltages = {"vmin": LOWEST_VOLTAGE, "vmax": 1 / LOWEST_VOLTAGE}
        tables["PQ"].append(at(load.bus, load.on) | {"p0": power.real, "q0": power.imag} | voltages)
    tables["Shunt"] += [shunt(each.bus, each.on, each.admittance) for each in network.shunts]
    swings = {number for number, bus in network.buses.items() if bus.kind == SWING_BUS}
    for number, generator in enumerate(network.generators, 1):
        size, angle = cmath.polar(network.buses[generator.bus].voltage)
        row = at(generator.bus, generator.on) | {"idx": number, "subidx": generator.id}
        row |= {"Sn": generator.mva, "v0": size}
        row |= {"p0": generator.power.real, "q0": generator.power.imag}
        row |= {"ra": generator.impedance.real, "xs": generator.impedance.imag}
        if generator.on and generator.bus in swings:
            swings.remove(generator.bus)
            tables["Slack"].append(row | {"a0": angle})
        else:
            tables["PV"].append(row)
    for number, branch in enumerate(network.branches, 1):
        idx, ends, (tap, shift) = f"Line_{number}", (branch.start, branch.end), cmath.polar(branch.ratio)
        row = {"idx": idx, "u": int(branch.on), "bus1": ends[0], "bus2": ends[1], "tap": tap, "phi": shift}
        row |= {"Sn": network.mva, "Vn1": kv[ends[0]], "Vn2": kv[ends[1]], "b": branch.charging}
        tables["Line"].append(row | {"r": branch.impedance.real, "x": branch.impedance.imag or _NO_REACTANCE})
        for end, (node, admittance) in enumerate(zip(ends, branch.shunts, strict=True), 1):
            if admittance:
                tables["Shunt"].append(shunt(node, branch.on, admittance) | {"idx": end_shunt(idx, end)})
    return tables
