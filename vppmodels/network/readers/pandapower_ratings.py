"""The currents of a pandapower net that have a rating, or could be given one."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.network.feeder import Rating
from vppmodels.network.readers import supply
from vppmodels.network.readers.balanced import Ammeter, amperes
from vppmodels.network.readers.pandapower_matrices import Matrices
from vppmodels.network.readers.pandapower_tables import (
    SWITCHED,
    Net,
    column,
    flag,
    in_service,
    label,
    names,
)

# Across a closed switch at its rated current: too little to see, enough to tell the current by.
_SWITCH_DROP_PU = 1e-7


def separate_rated_switches(net: Net) -> list[str]:
    """Give each rated switch between two buses an impedance, so that it has a current.

    Returns a note on those that must stay joined, as each side has its voltage held.
    """
    switch = net.switch
    ideal = switch[(switch.et == "b") & flag(switch, "closed") & ~(column(switch, "z_ohm") > 0)]
    rated = ideal[np.isfinite(column(ideal, "in_ka")) & (column(ideal, "in_ka") > 0)]
    if rated.empty:
        return []
    place = net.bus.index.get_indexer
    group = supply.components(np.c_[place(ideal.bus), place(ideal.element)], len(net.bus))
    holding = [bus for kind in ("ext_grid", "gen") for bus in in_service(net, kind).bus]
    tied = np.bincount(group[place(holding)], minlength=len(net.bus))[group[place(rated.bus)]] > 1
    free = rated[~tied]
    volts = net.bus.vn_kv[free.bus].to_numpy() / sqrt(3)
    switch.loc[free.index, "z_ohm"] = _SWITCH_DROP_PU * volts / column(free, "in_ka")
    if not tied.any():
        return []
    listed = supply.listed([label("switch", switch, index) for index in rated.index[tied]])
    return [f"in_ka of {listed} is no limit: the current between two held voltages is unknown."]


def ammeters(net: Net, matrices: Matrices) -> Iterator[Ammeter]:
    """Every winding, line, impedance and rated switch."""
    ends, rows = matrices.ends, matrices.rows
    half = ends.shape[0] // 2
    charging = np.abs((ends[:half] + ends[half:]).sum(axis=1))
    kv = net.bus.vn_kv.to_dict()
    at_bus = {}

    def ammeter(kind: str, index: int, bus: int, row: int, amps: float) -> Ammeter:
        element = label(kind, net[kind], index)
        rating = Rating(element, names(kind, net[kind], index), float(amps) if amps > 0 else np.inf)
        return Ammeter(f"{element} at bus {bus}", row, amperes(kv[bus]) / _unit(rating), rating)

    for kind, block, end, field, kiloamps in _ratings(net):
        table = net[kind]
        share = column(table, "max_loading_percent", 100.0) / 100
        limits = 1e3 * kiloamps * np.where(share > 0, share, 1.0)
        own = rows[kind][end, block * len(table) :]
        for index, bus, row, amps in zip(table.index, table[field], own, limits, strict=False):
            if row < 0:
                continue
            at_bus[kind, index, bus] = row
            if (kind, end) != ("line", 1) or (
                charging[row - half] * amperes(kv[bus]) > supply.CHARGING_SHARE * amps > 0
            ):
                yield ammeter(kind, index, bus, row, amps)
    switch = net.switch
    between = dict(zip(matrices.switches, rows["switch"][0], strict=True))
    for one, amps in zip(switch.itertuples(), 1e3 * column(switch, "in_ka"), strict=True):
        row = between.get(one.Index, at_bus.get((SWITCHED.get(one.et, ""), one.element, one.bus)))
        if one.closed and row is not None and row >= 0 and (0 < amps < np.inf or one.et == "b"):
            yield ammeter("switch", one.Index, one.bus, row, amps)


def _unit(rating: Rating) -> float:
    return rating.amps if np.isfinite(rating.amps) else 1.0


def _ratings(net: Net) -> Iterator[tuple[str, int, int, str, Floats]]:
    """Table, block of its branches, branch end, bus column, and rating in kA."""
    if len(line := net.line):
        rating = column(line, "max_i_ka") * column(line, "df", 1.0) * column(line, "parallel")
        yield "line", 0, 0, "from_bus", rating
        yield "line", 0, 1, "to_bus", rating
    if len(trafo := net.trafo):
        for end, side in enumerate(("hv", "lv")):
            rating = (
                trafo.sn_mva * column(trafo, "df", 1.0) * trafo.parallel / trafo[f"vn_{side}_kv"]
            )
            yield "trafo", 0, end, f"{side}_bus", rating.to_numpy(float) / sqrt(3)
    if len(trafo := net.trafo3w):
        for block, side in enumerate(("hv", "mv", "lv")):
            rating = trafo[f"sn_{side}_mva"] / trafo[f"vn_{side}_kv"]
            yield "trafo3w", block, min(block, 1), f"{side}_bus", rating.to_numpy(float) / sqrt(3)
    if len(net.impedance):  # its `sn_mva` is the base of its values, not a rating
        yield "impedance", 0, 0, "from_bus", np.full(len(net.impedance), np.inf)
