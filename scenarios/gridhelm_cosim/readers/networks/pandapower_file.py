"""Read a pandapower network, using pandapower's own element models."""

import contextlib
import importlib.util
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ..text import check_file
from .case import Case
from .pandapower_tables import case_from_network
from .tables import check_bus_count
from .wording import buses, excerpt, listing

# The supported elements, and the values without which each means nothing.
_ELEMENTS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "trafo3w": ("vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu"),
    "motor": ("pn_mech_mw", "cos_phi"),
    "asymmetric_load": (),
    "asymmetric_sgen": (),
    "switch": (),
}
_STEP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# pandapower allocates arrays as long as the largest index.
_MAX_INDEX = 10_000_000


def read_pandapower(path: Path, feeder: int | None) -> tuple[Case, int | None]:
    """The case, and the number that the bus `feeder` has in it."""
    check_file(path)
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"{path}: reading a pandapower network needs `pip install pandapower`")
    from .pandapower_json import decode_network  # imports pandas

    source = str(path)
    settings, tables = decode_network(path, (*_ELEMENTS, *_STEP_TABLES))
    check_bus_count(source, len(tables["bus"]))
    try:
        with _silence():
            _check_supported(source, settings["in_service"])
            _check_elements(source, tables)
            network = _solved_network(source, settings, tables)
            return case_from_network(source, path.stem, network, _simplifications(settings, tables), feeder)
    except InputError:
        raise
    except Exception as error:  # pandapower has no exception of its own for bad tables
        cause = excerpt(f"{type(error).__name__}: {error}", 200)
        raise InputError(f"{source}: pandapower cannot model this network ({cause})") from None


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _active(table: Any) -> Any:
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def _check_supported(source: str, in_service: dict[str, list[Any]]) -> None:
    """Refuse what runpp would model and we would not. It ignores the tables that users add, and so do we."""
    import pandapower

    known = pandapower.create_empty_network(add_stdtypes=False)
    for name, rows in in_service.items():
        if rows and any("bus" in column for column in getattr(known.get(name), "columns", ())):
            raise InputError(
                f"{source}: {name} {listing(map(excerpt, rows))}: this kind of element is not "
                "supported; replace it or take it out of service"
            )


def _check_elements(source: str, tables: dict[str, Any]) -> None:
    for name in filter(tables.__contains__, _ELEMENTS):
        table, active = tables[name], _active(tables[name])
        wrong = table.index[table.index.duplicated() | (table.index < 0) | (table.index > _MAX_INDEX)]
        if len(wrong):
            raise InputError(
                f"{source}: {name} {wrong[0]}: an index must be unique and from 0 to {_MAX_INDEX:,}; "
                "renumber with pandapower's create_continuous_elements_index"
            )
        for column in table.columns.intersection(_ELEMENTS[name]):
            if len(empty := active.index[active[column].isna()]):
                raise InputError(f"{source}: {name} {listing(empty)}: {column} is empty")
        for column in table.columns.intersection(_BUS_COLUMNS):
            if len(unknown := table[column][~table[column].isin(tables["bus"].index)]):
                place = f"{name} {unknown.index[0]}"
                raise InputError(f"{source}: {place}: {buses([excerpt(unknown.iloc[0])])} does not exist")
        if "tap_dependent_impedance" in table and active["tap_dependent_impedance"].eq(True).any():
            raise InputError(
                f"{source}: {name}: tap_dependent_impedance is not supported; use tap_dependency_table"
            )


def _solved_network(source: str, settings: dict[str, Any], tables: dict[str, Any]) -> Any:
    import pandapower
    from pandapower.convert_format import convert_format
    from pandapower.powerflow import LoadflowNotConverged

    network = pandapower.create_empty_network(add_stdtypes=False)
    for name in ("f_hz", "sn_mva"):
        with contextlib.suppress(TypeError, ValueError):
            network[name] = float(settings.get(name, "nan"))
            if 0 < network[name] < float("inf"):
                continue
        raise InputError(f"{source}: {name} must be a positive number")
    network["version"] = str(settings.get("version", "2.0.0"))
    network["format_version"] = str(settings.get("format_version", network["version"]))
    network.update(tables)
    convert_format(network)
    if not (len(_active(network.ext_grid)) or _active(network.gen)["slack"].any()):
        raise InputError(f"{source}: no ext_grid or slack gen is in service, so nothing feeds the network")
    # The model is complete even if it has no solution, which is for power_flow to report.
    # Compiling with numba takes longer than it saves in one run.
    with contextlib.suppress(LoadflowNotConverged):
        pandapower.runpp(network, voltage_depend_loads=False, numba=False, lightsim2grid=False)
    return network


def _simplifications(settings: dict[str, Any], tables: dict[str, Any]) -> list[str]:
    notes = []
    active = {name: _active(table) for name, table in tables.items() if len(_active(table))}
    if "load" in active:
        dependent = active["load"].filter(regex="^const_[zi]_").astype(float).fillna(0).any(axis=1)
        if dependent.any():
            loads = listing(dependent.index[dependent])
            notes.append(f"Voltage-dependent loads are taken as constant power: load {loads}.")
    if fixed := [name for name in ("storage", "motor", "ward") if name in active]:
        notes.append(f"Taken as fixed loads and shunts: {listing(fixed)}.")
    if "xward" in active:
        notes.append("Each xward is a load, a shunt, and a generator on an added bus behind its impedance.")
    if unbalanced := [name for name in ("asymmetric_load", "asymmetric_sgen") if name in active]:
        notes.append(f"The phases are summed to a balanced load: {listing(unbalanced)}.")
    if settings["in_service"].get("controller"):
        notes.append("Controllers are not run; taps and setpoints stay as saved.")
    if options := settings["user_pf_options"]:
        notes.append(f"The saved power-flow options are not applied: {listing(map(excerpt, options))}.")
    return notes
