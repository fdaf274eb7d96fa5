"""What is wrong with the tables of a pandapower net, by element and column."""

from collections.abc import Iterator

import numpy as np

from vppmodels.network.readers.pandapower_devices import READERS
from vppmodels.network.readers.pandapower_tables import (
    SWITCHED,
    Net,
    column,
    in_service,
    label,
    tables,
)

_BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SUPPORTED = {*_BRANCH_BUSES, *READERS, "bus", "shunt", "ext_grid", "controller", "protection"}
_SIDES = ("hv", "mv", "lv")
_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "line": ("parallel",),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": (*(f"sn_{x}_mva" for x in _SIDES), *(f"vn_{x}_kv" for x in _SIDES)),
}
_NUMBERS = {"ext_grid": ("va_degree",), "line": ("c_nf_per_km", "g_us_per_km")}


def faults(net: Net) -> Iterator[str]:
    """Each as `element: column: what is wrong`."""
    yield from _reference_faults(net)
    for fields, least, words in ((_POSITIVE, 0, " above 0"), (_NUMBERS, -np.inf, "")):
        for kind in fields:
            table = in_service(net, kind)
            for field in fields[kind]:
                for index in table.index[~(column(table, field) > least)]:
                    yield f"{label(kind, table, index)}: {field}: must be a number{words}"
    yield from _impedance_faults(net)


def _reference_faults(net: Net) -> Iterator[str]:
    for kind, table in tables(net):
        if kind not in _SUPPORTED and "in_service" in table:
            for index in table.index[table.in_service.astype(bool)]:
                yield (
                    f"{label(kind, table, index)} is not supported; replace it with loads or "
                    "static generators of the same power, or take it out of service"
                )
        elif kind in _SUPPORTED or kind == "switch":
            for field in _BRANCH_BUSES.get(kind, ("bus",) if "bus" in table else ()):
                for index, bus in table[field][~table[field].isin(net.bus.index)].items():
                    yield f"{label(kind, table, index)}: {field}: there is no bus {bus}"
    switch = net.switch
    for code, kind in SWITCHED.items():
        lost = (switch.et == code) & ~switch.element.isin(net[kind].index)
        if code != "b":  # a closed switch at a branch that is gone changes nothing
            lost &= ~switch.closed.astype(bool)
        for index, element in switch.element[lost].items():
            yield f"{label('switch', switch, index)}: element: there is no {kind} {element}"


def _impedance_faults(net: Net) -> Iterator[str]:
    lines = in_service(net, "line")
    ohms = np.hypot(column(lines, "r_ohm_per_km"), column(lines, "x_ohm_per_km"))
    for index in lines.index[~(ohms * column(lines, "length_km") > 0)]:
        yield (
            f"{label('line', lines, index)}: length_km, r_ohm_per_km and x_ohm_per_km give no "
            "impedance; join buses with a closed switch instead"
        )
    for kind, sides in (("trafo", [""]), ("trafo3w", [f"_{x}" for x in _SIDES])):
        table = in_service(net, kind)
        tabled = column(table, "tap_dependency_table", 0.0) != 0
        for side in sides:
            whole, real = f"vk{side}_percent", f"vkr{side}_percent"
            size = np.abs(column(table, whole))
            valid = (size > 0) & (size >= np.abs(column(table, real)))
            for index in table.index[~valid & ~tabled]:
                yield f"{label(kind, table, index)}: {whole}: must be above 0, and at least {real}"
