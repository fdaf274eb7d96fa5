"""`TapControls` from the tap controllers of a pandapower net.

pandapower builds each transformer at every position of its tap, so whatever depends on the tap is
in the table that the controls keep.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from vppmodels.arrays import Floats
from vppmodels.network.feeder import Feeder, widened
from vppmodels.network.readers import supply, unbalanced
from vppmodels.network.readers.balanced import Part
from vppmodels.network.readers.pandapower_matrices import Matrices
from vppmodels.network.readers.pandapower_objects import Controller
from vppmodels.network.readers.pandapower_tables import Net, label, number
from vppmodels.network.readers.pandapower_taps import Rule, Tap, TapControls

# A spline through so many positions of a continuous tap errs by less than the load flow shows.
_CONTINUOUS_POSITIONS = 25
# How far a tap without bounds may go from neutral: beyond any that is built.
_UNBOUNDED_PERCENT = 40.0
_SETTINGS = {
    "DiscreteTapControl": ("vm_lower_pu", "vm_upper_pu"),
    "ContinuousTapControl": ("vm_set_pu", "tol"),
}

Transformer = tuple[str, int]


def with_controls(
    feeder: Feeder,
    part: Part,
    net: Net,
    controllers: Sequence[Controller],
    build: Callable[[Net], Matrices],
) -> Feeder:
    """The feeder with its tap controllers, and notes on all others. The net's taps are moved."""
    own = build(net) if controllers else None
    levels: dict[float, list[tuple[Rule, ...]]] = {}
    ranges: dict[Transformer, list[Rule]] = {}
    notes, others = [], []
    for controller in controllers:
        if not controller.saved.is_a(*_SETTINGS):
            others.append(controller)
            continue
        rules = []
        for transformer, rule in _rules(net, controller, feeder):
            if isinstance(rule, str):
                notes.append(f"{controller.label} is not run: {rule}.")
            else:
                rules.append(rule)
                ranges.setdefault(transformer, []).append(rule)
        for level in controller.levels if rules else ():
            levels.setdefault(level, []).append(tuple(rules))
    curves = [other for other in others if _follows_a_tap(other, ranges)]
    if idle := [other.label for other in others if not _follows_a_tap(other, ranges)]:
        notes.append(
            f"These controllers are not run, so what they set stays as the tables give it: "
            f"{supply.listed(idle)}."
        )
    if own is None or not ranges:
        return replace(feeder, notes=(*feeder.notes, *notes))
    positions = {rules[0].tap: _position(net, at) for at, rules in ranges.items()}
    notes.append("As in runpp, the file's own load flow does not run its tap controllers.")
    feeder = replace(feeder, positions=positions, notes=(*feeder.notes, *notes))
    kept, scales, sensed = part.kept, part.scales, np.ones(1, complex)
    if own.phases > 1:
        kept, sensed = unbalanced.phases_of(kept), unbalanced.SEQUENCES[:, 1].conj() / 3
        scales = tuple(map(unbalanced.phase_scales, scales))
    grids = {at: _positions(net, at, rules) for at, rules in ranges.items()}
    changes = [(moved.ends - own.ends)[:, kept] for moved in _sweep(net, grids, curves, build)]
    taps = []
    for (kind, index), grid in grids.items():
        rows = own.rows_of(kind, net[kind].index.get_loc(index), len(net[kind]))
        columns = np.unique(own.terminals[rows][:, kept].indices)
        values = [change[rows][:, columns].toarray() for change in changes[: len(grid)]]
        taps.append(Tap(ranges[kind, index][0].tap, rows, columns, CubicSpline(grid, values)))
    gather = sparse.csr_array(widened(own.terminals[:, kept], len(feeder.drive)).T)
    ordered = tuple(tuple(levels[level]) for level in sorted(levels))
    return replace(
        feeder, controls=TapControls(feeder, tuple(taps), ordered, gather, scales, sensed)
    )


def _rules(
    net: Net, controller: Controller, feeder: Feeder
) -> Iterator[tuple[Transformer, Rule | str]]:
    """For each of its transformers in the feeder, the rule, or why there is none."""
    kind = controller.get("element", "trafotable", default="trafo")
    side = controller.get("side", default="lv")
    for place, index in enumerate(controller.each("element_index", "tid")):
        if index not in net[kind].index:
            yield (kind, index), f"there is no {kind} {index}"
            continue
        row, name = net[kind].loc[index], label(kind, net[kind], index)
        bus = str(row[f"{side}_bus"])
        if not row.in_service or not feeder.phases(bus):
            continue
        needed = ("tap_min", "tap_max", "tap_neutral", "tap_step_percent", "tap_side")
        if missing := [field for field in needed if pd.isna(row.get(field))]:
            yield (kind, index), f"{name} has no {', '.join(missing)}"
        elif pd.isna(row.get("tap_changer_type")) and "tap_phase_shifter" not in row:
            yield (kind, index), f"the tap of {name} has no effect without a tap_changer_type"
        elif not row.tap_step_percent or row.tap_min >= row.tap_max:
            yield (kind, index), f"the tap of {name} has no range"
        elif unset := [
            x for x in _SETTINGS[controller.saved.kind] if pd.isna(controller.each(x)[place])
        ]:
            yield (kind, index), f"it has no {', '.join(unset)}"
        elif bus == feeder.pcc_bus:
            yield (kind, index), f"the source holds the voltage of bus {bus}"
        else:
            yield (kind, index), _rule(net, controller, place, row, name, side)


def _rule(net: Net, controller: Controller, place: int, row: Any, name: str, side: str) -> Rule:
    bus, least, most = str(row[f"{side}_bus"]), float(row.tap_min), float(row.tap_max)
    backwards = (
        row.tap_side != "hv",
        side == "hv",
        row.tap_step_percent < 0,
        np.cos(np.radians(number(row, "tap_step_degree") or 0.0)) < 0,
    )
    sign = (-1.0) ** sum(backwards)
    if controller.saved.kind == "DiscreteTapControl":
        low, high = (float(controller.each(f"vm_{x}_pu")[place]) for x in ("lower", "upper"))
        return Rule(name, bus, low, high, sign, least, most)
    target, within = (float(controller.each(field)[place]) for field in ("vm_set_pu", "tol"))
    far, kv = "mv" if side == "mv" else "lv", net.bus.vn_kv
    ratio = row[f"vn_{far}_kv"] / row.vn_hv_kv * kv[row.hv_bus] / kv[row[f"{far}_bus"]]
    step = abs(row.tap_step_percent)
    if not controller.get("check_tap_bounds", default=True):
        least, most = (row.tap_neutral + way * _UNBOUNDED_PERCENT / step for way in (-1, 1))
    low, high = target / (1 + within), target / (1 - within)
    return Rule(name, bus, low, high, float(sign * 100 / step / ratio), least, most, target)


def _follows_a_tap(controller: Controller, moving: dict[Transformer, list[Rule]]) -> bool:
    return controller.saved.is_a("TapDependentImpedance") and all(
        (controller.get("output_element"), index) in moving
        for index in controller.each("output_element_index")
    )


def _position(net: Net, transformer: Transformer) -> float:
    row = net[transformer[0]].loc[transformer[1]]
    return float(row.tap_neutral if pd.isna(row.tap_pos) else row.tap_pos)


def _positions(net: Net, transformer: Transformer, rules: list[Rule]) -> Floats:
    """The positions at which the transformer is built."""
    own = _position(net, transformer)
    least, most = min(own, *(r.least for r in rules)), max(own, *(r.most for r in rules))
    tabled = number(net[transformer[0]].loc[transformer[1]], "tap_dependency_table")
    if tabled or all(rule.target is None for rule in rules):
        return np.arange(np.floor(least), np.ceil(most) + 1)
    return np.linspace(least, most, _CONTINUOUS_POSITIONS)


def _sweep(
    net: Net,
    grids: dict[Transformer, Floats],
    curves: Sequence[Controller],
    build: Callable[[Net], Matrices],
) -> Iterator[Matrices]:
    """The net with all taps at their first position, then at their second, and so on."""
    for kind in {kind for kind, _ in grids}:
        net[kind]["tap_pos"] = net[kind].tap_pos.astype(float)
    for step in range(max(map(len, grids.values()))):
        for (kind, index), grid in grids.items():
            net[kind].at[index, "tap_pos"] = grid[min(step, len(grid) - 1)]
        for controller in curves:
            table = net[controller.get("output_element")]
            curve = net.characteristic.at[controller.get("characteristic_index"), "object"]
            for index in controller.each("output_element_index"):
                value = float(curve(table.at[index, "tap_pos"]))
                table.at[index, controller.get("output_variable")] = value
        yield build(net)
