"""A `Feeder` from a pandapower net. This is the one place that uses pandapower's private names."""

import copy
import warnings
from collections.abc import Iterator
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from vppmodels.arrays import Floats
from vppmodels.errors import InputError
from vppmodels.network.feeder import Feeder, Meters
from vppmodels.network.injections import GROUND
from vppmodels.network.readers import supply
from vppmodels.network.readers.balanced import BalancedNetwork, balanced_feeder
from vppmodels.network.readers.pandapower_devices import READERS, column, devices, in_service, label

Net = Any  # pandapower.pandapowerNet

_BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SUPPORTED = {*_BRANCH_BUSES, *READERS, "bus", "shunt", "ext_grid", "controller", "protection"}


def read_net(net: Net, pcc: str | None, *, file: str, name: str) -> Feeder:
    """Convert a net, which is left unchanged; `file` is what messages call it."""
    _check_tables(net, file)
    sources = dict(_sources(net))
    if not sources:
        supply.choose_pcc(file, {}, pcc)
    net = copy.deepcopy(net)
    try:
        admittance, ends, row_of = _matrices(net)
        currents = _ammeters(net, ends, row_of)
        injected = list(devices(net))
    except Exception as error:  # pandapower reports bad data in many types
        raise InputError(
            f"{file}: pandapower cannot build this network ({type(error).__name__}: {error}); "
            "`pandapower.diagnostic` may find the cause"
        ) from error
    nodes = net._pd2ppc_lookups["bus"][net.bus.index]
    nodes = np.where((nodes < admittance.shape[0]) & net.bus.in_service, nodes, GROUND)
    node_of = dict(zip(map(str, net.bus.index), nodes.tolist(), strict=True))
    inner = dict(_inner_nodes(net, admittance.shape[0]))
    notes = list(_notes(net))
    network = BalancedNetwork(file, admittance, node_of, sources, injected, currents, notes, inner)
    return balanced_feeder(name, network, pcc)


def _inner_nodes(net: Net, size: int) -> Iterator[tuple[str, int]]:
    """The node of each extended ward's voltage source, under the ward's label."""
    lookups = net._pd2ppc_lookups
    for index, bus in zip(net.xward.index, lookups["aux"].get("xward", ()), strict=True):
        node = int(lookups["bus"][bus])
        yield label("xward", net.xward, index), node if node < size else GROUND


def _tables(net: Net) -> Iterator[tuple[str, pd.DataFrame]]:
    for kind, table in net.items():
        if isinstance(table, pd.DataFrame) and not kind.startswith(("res_", "_")):
            yield kind, table


def _check_tables(net: Net, file: str) -> None:
    faults = []
    for kind, table in _tables(net):
        if kind not in _SUPPORTED and "in_service" in table:
            faults += [
                f"{file}: {label(kind, table, index)} is not supported; replace it with loads or "
                "static generators of the same power, or take it out of service"
                for index in table.index[table.in_service.astype(bool)]
            ]
        elif kind in _SUPPORTED or kind == "switch":
            for field in _BRANCH_BUSES.get(kind, ("bus",) if "bus" in table else ()):
                faults += [
                    f"{file}: {label(kind, table, index)}: {field}: there is no bus {bus}"
                    for index, bus in table[field][~table[field].isin(net.bus.index)].items()
                ]
    faults += _impedance_faults(net, file)
    if faults:
        raise InputError(*faults)


def _impedance_faults(net: Net, file: str) -> Iterator[str]:
    lines = in_service(net, "line")
    ohms = np.hypot(column(lines, "r_ohm_per_km", np.nan), column(lines, "x_ohm_per_km", np.nan))
    for index in lines.index[~(ohms * column(lines, "length_km", np.nan) > 0)]:
        yield (
            f"{file}: {label('line', lines, index)}: length_km, r_ohm_per_km and x_ohm_per_km "
            "give no impedance; join buses with a closed switch instead"
        )


def _sources(net: Net) -> Iterator[tuple[str, tuple[str, complex]]]:
    for index, grid in in_service(net, "ext_grid").iterrows():
        voltage = grid.vm_pu * np.exp(1j * np.radians(grid.va_degree))
        yield f"ext_grid {index}", (str(grid.bus), voltage)
    for index, machine in in_service(net, "gen").iterrows():
        if machine.slack:
            yield f"gen {index}", (str(machine.bus), complex(machine.vm_pu))


def _matrices(net: Net) -> tuple[sparse.csr_array, list[sparse.csr_array], Floats]:
    """The admittance matrix and those of the two branch ends, on 1 MVA, and each branch's row."""
    options = {
        "calculate_voltage_angles": True,
        "init": "flat",
        "max_iteration": "auto",
        "tolerance_mva": 1e-8,
        "trafo_model": net.get("user_pf_options", {}).get("trafo_model", "t"),
        "trafo_loading": "current",
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "check_connectivity": True,
        "voltage_depend_loads": True,
    }
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        _init_runpp_options(net, algorithm="nr", numba=False, **options)
        _, internal = _pd2ppc(net)
        base = internal["baseMVA"]
        matrices = makeYbus(base, internal["bus"], internal["branch"])
    admittance, *ends = (sparse.csr_array(matrix) * base for matrix in matrices)
    active = internal["internal"]["branch_is"]
    return admittance, ends, np.where(active, np.cumsum(active) - 1, -1)


def _ammeters(net: Net, ends: list[sparse.csr_array], row_of: Floats) -> Meters:
    names, parts = [], [sparse.csr_array((0, ends[0].shape[1]), dtype=complex)]
    for kind, block, end, field, rating in _ratings(net):
        table = net[kind]
        share = column(table, "max_loading_percent", 100.0) / 100
        limit = rating * np.where(share > 0, share, 1.0) * net.bus.vn_kv[table[field]].to_numpy()
        rows = row_of[net._pd2ppc_lookups["branch"][kind][0] + block * len(table) :][: len(table)]
        kept = (rows >= 0) & (limit > 0) & np.isfinite(limit)
        if (kind, end) == ("line", 1):
            charging = np.abs((ends[0] + ends[1]).sum(axis=1))
            kept[kept] = charging[rows[kept]] > supply.CHARGING_SHARE * limit[kept]
        parts.append(sparse.diags_array(1 / limit[kept]) @ ends[end][rows[kept]])
        names += [
            f"{label(kind, table, index)} at bus {bus}" for index, bus in table[field][kept].items()
        ]
    return Meters(tuple(names), sparse.vstack(parts, format="csr"))


def _ratings(net: Net) -> Iterator[tuple[str, int, int, str, Floats]]:
    """Table, block of its branches, branch end, bus column, and rating in MVA per kV."""
    if len(line := net.line):
        rating = sqrt(3) * (line.max_i_ka * line.df * line.parallel).to_numpy(float)
        yield "line", 0, 0, "from_bus", rating
        yield "line", 0, 1, "to_bus", rating
    if len(trafo := net.trafo):
        for end, side in enumerate(("hv", "lv")):
            rating = trafo.sn_mva * trafo.df * trafo.parallel / trafo[f"vn_{side}_kv"]
            yield "trafo", 0, end, f"{side}_bus", rating.to_numpy(float)
    if len(trafo := net.trafo3w):
        for block, side in enumerate(("hv", "mv", "lv")):
            rating = trafo[f"sn_{side}_mva"] / trafo[f"vn_{side}_kv"]
            yield "trafo3w", block, min(block, 1), f"{side}_bus", rating.to_numpy(float)


def _notes(net: Net) -> Iterator[str]:
    if len(net.get("controller", ())):
        yield "Controllers are not run: taps and set-points stay as the tables give them."
    if len(in_service(net, "asymmetric_load")) or len(in_service(net, "asymmetric_sgen")):
        yield "Asymmetric loads and generators count with the sum of their phases."
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        moved = np.abs(column(table, "tap_pos", np.nan) - column(table, "tap_neutral", np.nan)) > 0
        untyped = table.get("tap_changer_type", pd.Series(None, table.index, object)).isna()
        if names := [label(kind, table, index) for index in table.index[moved & untyped]]:
            yield (
                f"As in pandapower, the taps of {supply.listed(names)} have no effect, because "
                "tap_changer_type is not set."
            )
    idle = sum(
        len(table) - len(in_service(net, kind))
        for kind, table in _tables(net)
        if "in_service" in table and kind != "controller"
    )
    if idle:
        yield supply.OUT_OF_SERVICE.format(idle)
