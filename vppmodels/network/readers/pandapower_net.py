"""A `Feeder` from a pandapower net. This is the one place that uses pandapower's private names."""

import copy
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from vppmodels.arrays import Ints
from vppmodels.errors import InputError
from vppmodels.network.feeder import Bus, Feeder
from vppmodels.network.injections import GROUND
from vppmodels.network.readers import supply
from vppmodels.network.readers.balanced import BalancedNetwork, balanced_feeder, described_bus
from vppmodels.network.readers.pandapower_devices import READERS, devices
from vppmodels.network.readers.pandapower_profiles import read_profiles
from vppmodels.network.readers.pandapower_ratings import ammeters, separate_rated_switches
from vppmodels.network.readers.pandapower_tables import (
    Net,
    column,
    in_service,
    label,
    tables,
    title,
)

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
        notes = [*_notes(net), *separate_rated_switches(net)]
        admittance, ends, rows = _matrices(net)
        currents = list(ammeters(net, ends, rows))
        profiles = read_profiles(net)
        injected = list(devices(net, profiles))
    except Exception as error:  # pandapower reports bad data in many types
        raise InputError(
            f"{file}: pandapower cannot build this network ({type(error).__name__}: {error}); "
            "`pandapower.diagnostic` may find the cause"
        ) from error
    nodes = net._pd2ppc_lookups["bus"][net.bus.index]
    nodes = np.where((nodes < admittance.shape[0]) & net.bus.in_service, nodes, GROUND)
    node_of = dict(zip(map(str, net.bus.index), nodes.tolist(), strict=True))
    inner = dict(_inner_nodes(net, admittance.shape[0]))
    network = BalancedNetwork(
        file,
        admittance,
        node_of,
        sources,
        injected,
        list(_buses(net)),
        ends,
        currents,
        notes + profiles.notes,
        inner,
        profiles.shapes,
    )
    return balanced_feeder(name, network, pcc)


def _buses(net: Net) -> Iterator[Bus]:
    """Each bus with its own limits, or the narrower ones of a generator there."""
    table, machines = net.bus, in_service(net, "gen")
    low, high = np.array(column(table, "min_vm_pu")), np.array(column(table, "max_vm_pu"))
    np.fmax.at(low, table.index.get_indexer(machines.bus), column(machines, "min_vm_pu"))
    np.fmin.at(high, table.index.get_indexer(machines.bus), column(machines, "max_vm_pu"))
    for index, kv, least, most in zip(table.index, table.vn_kv, low, high, strict=True):
        yield described_bus(str(index), kv, least, most, title(table, index))


def _inner_nodes(net: Net, size: int) -> Iterator[tuple[str, int]]:
    """The node of each extended ward's voltage source, under the ward's label."""
    lookups = net._pd2ppc_lookups
    for index, bus in zip(net.xward.index, lookups["aux"].get("xward", ()), strict=True):
        node = int(lookups["bus"][bus])
        yield label("xward", net.xward, index), node if node < size else GROUND


def _check_tables(net: Net, file: str) -> None:
    faults = []
    for kind, table in tables(net):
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


def _matrices(net: Net) -> tuple[sparse.csr_array, sparse.csr_array, dict[str, Ints]]:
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
    first = np.cumsum(active) - 1
    both = np.where(active, [first, first + active.sum()], -1)
    spans = {"switch": (0, 0)} | net._pd2ppc_lookups["branch"]
    rows = {kind: both[:, start:stop] for kind, (start, stop) in spans.items()}
    return admittance, sparse.vstack(ends, format="csr"), rows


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
        for kind, table in tables(net)
        if "in_service" in table and kind != "controller"
    )
    if idle:
        yield supply.OUT_OF_SERVICE.format(idle)
