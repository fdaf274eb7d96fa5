"""The admittances of a pandapower net. This is the one place that uses its private names."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_bus
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.network.feeder import incidence
from vppmodels.network.injections import GROUND
from vppmodels.network.readers import unbalanced
from vppmodels.network.readers.pandapower_tables import Net, column, in_service

# The options of `runpp` that change its result; the others choose how it is found or reported.
_PHYSICAL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "delta",
    "delta_q",
    "distributed_slack",
    "enforce_p_lims",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "tdpf",
    "tdpf_delay_s",
    "tdpf_update_r_theta",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
_CONSTANT_POWER_ALGORITHMS = ("gs", "fdbx", "fdxb", "helm")
_VOLTAGE_FACTOR = 1.1  # `c` of IEC 60909, with which `runpp_3ph` sizes the source's impedance


class Matrices(NamedTuple):
    """A network in p.u. on 1 MVA, or with three `phases` on 1 MVA a phase.

    Attributes:
        admittance: Between the nodes.
        ends: The current into each branch at its first end, then at its second.
        terminals: The node at each of those ends.
        rows: For each table, the rows of its branches by end and branch; -1 for one that is off.
        nodes: The node of each bus of the table, or `GROUND`.
        ward_nodes: The same for the inner source of each extended ward.
        switches: The switches that are branches.
    """

    admittance: sparse.csr_array
    ends: sparse.csr_array
    terminals: sparse.csr_array
    rows: Mapping[str, Ints]
    nodes: Ints
    ward_nodes: Ints
    switches: pd.Index
    phases: int = 1

    def rows_of(self, kind: str, place: int, count: int) -> Ints:
        """Every row of one of a table's `count` elements."""
        rows = self.rows[kind][:, place::count].ravel()
        rows = rows[rows >= 0]
        return rows if self.phases == 1 else unbalanced.phases_of(rows)


@contextmanager
def quietly() -> Iterator[None]:
    """Without pandapower's warnings and log, which speak of a copy that the user never sees."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def physical_options(net: Net) -> dict[str, Any]:
    """Those of the saved options that change the load flow."""
    saved = net.get("user_pf_options") or {}
    options = {name: saved[name] for name in _PHYSICAL_OPTIONS if name in saved}
    if saved.get("algorithm") in _CONSTANT_POWER_ALGORITHMS:
        options["voltage_depend_loads"] = False
    return options


def balanced_matrices(net: Net) -> Matrices:
    """The network as `runpp` builds it with the saved options."""
    _set_options(net)
    return _matrices(net, _pd2ppc(net)[1])


def three_phase_matrices(net: Net) -> Matrices:
    """The network as `runpp_3ph` builds it, less the impedance of its sources."""
    _set_options(net)
    net._options.update(mode="pf_3ph", voltage_depend_loads=False)
    positive, negative, zero = (_pd2ppc(net, sequence)[1] for sequence in (1, 2, 0))
    shunts = [idx_bus.GS, idx_bus.BS]
    zero["bus"][:, shunts] = positive["bus"][:, shunts]
    parts = [_matrices(net, case) for case in (zero, positive, negative)]
    return parts[1]._replace(
        admittance=unbalanced.in_phases([part.admittance for part in parts]),
        ends=unbalanced.in_phases([part.ends for part in parts]),
        terminals=unbalanced.each_phase(parts[1].terminals),
        phases=3,
    )


def source_impedances(net: Net, bus: str) -> Complexes:
    """Of the zero, positive and negative sequence behind a bus, in p.u. on 1 MVA a phase."""
    grids = in_service(net, "ext_grid")
    grids = grids[grids.bus == int(bus)]
    resistance = column(grids, "rx_max")
    reactance = 3 * _VOLTAGE_FACTOR / column(grids, "s_sc_max_mva") / np.hypot(resistance, 1)
    negative = reactance * (resistance + 1j)
    zero = reactance * column(grids, "x0x_max") * (column(grids, "r0x0_max") + 1j)
    return np.array([1 / (1 / z).sum() if z.all() else 0 for z in (zero, 0 * zero, negative)])


def voltage_dependence(net: Net) -> dict[str, Floats]:
    """By bus, the shares of constant current and impedance (rows) in P and Q (columns)."""
    _set_options(net)
    if not net._options["voltage_depend_loads"] or not net.load.filter(like="const_").any(
        axis=None
    ):
        return {}
    case = _pd2ppc(net)[0]
    places = [[idx_bus.CID_P, idx_bus.CID_Q], [idx_bus.CZD_P, idx_bus.CZD_Q]]
    nodes = case["bus"][net._pd2ppc_lookups["bus"][net.bus.index]].real
    nodes[nodes[:, idx_bus.BUS_TYPE] == idx_bus.REF] = 0  # `runpp` has none at a source
    shares = nodes[:, places]
    return {str(bus): own for bus, own in zip(net.bus.index, shares, strict=True) if own.any()}


def _set_options(net: Net) -> None:
    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration="auto",
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=True,
        passed_parameters={},  # so that the saved options apply
        numba=False,
        lightsim2grid=False,
    )


def _matrices(net: Net, case: dict[str, Any]) -> Matrices:
    base, lookups = case["baseMVA"], net._pd2ppc_lookups
    admittance, *ends = (
        sparse.csr_array(matrix) * base for matrix in makeYbus(base, case["bus"], case["branch"])
    )
    size = admittance.shape[0]
    at = case["branch"][:, [F_BUS, T_BUS]].real.T.ravel().astype(np.intp)
    active = case["internal"]["branch_is"]
    first = np.cumsum(active) - 1
    both = np.where(active, [first, first + active.sum()], -1)
    spans = {"switch": (0, 0)} | lookups["branch"]
    nodes = lookups["bus"][net.bus.index]
    wards = lookups["bus"][np.array(lookups["aux"].get("xward", ()), np.intp)]
    return Matrices(
        admittance,
        sparse.vstack(ends, format="csr"),
        incidence(np.column_stack([at, np.full(len(at), GROUND)]), size),
        {kind: both[:, start:stop] for kind, (start, stop) in spans.items()},
        np.where((nodes < size) & net.bus.in_service.astype(bool), nodes, GROUND),
        np.where(wards < size, wards, GROUND),
        net.switch.index[np.flatnonzero(net._impedance_bb_switches)],
    )
