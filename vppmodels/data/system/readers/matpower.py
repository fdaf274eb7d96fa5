"""Reads a MATPOWER case as one hour of unit commitment on its DC model."""

from pathlib import Path
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.system.readers.record import (
    FINE_CHORDS,
    UNDATED,
    Tables,
    curve_keys,
    cut_curve,
    table,
)
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults
from vppmodels.network.readers.matlab import COLUMNS, read_tables

_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2
_ANGLE_LIMITS = slice(11, 13)
_DC_LINE = {"status": 2, "least": 9, "most": 10, "fixed_loss": 15, "loss": 16}
#: Fields that add constraints or costs to MATPOWER's optimal power flow.
_EXTENSIONS = ("A", "N", "reserves", "if", "softlims", "dclinecost", "userfcn")


def read_matpower(path: Path) -> Tables:
    """The case as the tables of a system file. Generators in service are online at the start."""
    case = read_tables(path)
    faults = Faults()
    faults.add(
        *(f"{path}: mpc.{k}: not supported: this extension" for k in _EXTENSIONS if k in case)
    )
    for name, count in ({k: len(v) for k, v in COLUMNS.items()} | {"gencost": 5}).items():
        if np.ndim(case.get(name, 0)) != 2 or case[name].shape[1] < count:
            faults.add(f"{path}: mpc.{name} is missing, or not a table of {count} or more columns")
    if not np.isscalar(case.get("baseMVA")):
        faults.add(f"{path}: mpc.baseMVA must be a positive number")
    faults.raise_any()
    if len(case["gencost"]) < len(case["gen"]):
        raise InputError(f"{path}: mpc.gencost has fewer rows than mpc.gen")
    buses, generators, branches = (
        [dict(zip(COLUMNS[name], row, strict=False)) for row in case[name].tolist()]
        for name in ("bus", "gen", "branch")
    )
    dead = {bus["BUS_I"] for bus in buses if bus["BUS_TYPE"] == _ISOLATED}
    known = {bus["BUS_I"] for bus in buses}
    live = [bus for bus in buses if bus["BUS_I"] not in dead]
    tables: Tables = {
        "base_mva": float(case["baseMVA"]),
        "time": {"start": UNDATED, "periods": 1},
        "buses": [_name(bus["BUS_I"]) for bus in live],
        "load": [
            {"name": _name(bus["BUS_I"]), "bus": _name(bus["BUS_I"]), "p_mw": bus["PD"] + bus["GS"]}
            for bus in live
            if bus["PD"] + bus["GS"]
        ],
        **{word: [] for word in ("unit", "wind", "line", "link")},
    }

    def in_service(place: str, status: float, *ends: float) -> bool:
        faults.add(*(f"{place}: bus {_name(b)} is not in mpc.bus" for b in ends if b not in known))
        return status > 0 and not dead.intersection(ends)

    for row, (given, costs) in enumerate(zip(generators, case["gencost"], strict=False), 1):
        if in_service(f"{path}: mpc.gen, row {row}", given["GEN_STATUS"], given["GEN_BUS"]):
            with faults:
                _add_generator(tables, f"gen{row}", given, costs, f"{path}: mpc.gencost, row {row}")
    for row, (given, whole) in enumerate(zip(branches, case["branch"], strict=True), 1):
        place = f"{path}: mpc.branch, row {row}"
        if in_service(place, given["BR_STATUS"], given["F_BUS"], given["T_BUS"]):
            _add_branch(tables, f"branch{row}", given, whole[_ANGLE_LIMITS])
    for row, given in enumerate(case.get("dcline", ()), 1):
        if len(given) <= _DC_LINE["loss"]:
            faults.add(f"{path}: mpc.dcline has fewer than {_DC_LINE['loss'] + 1} columns")
        elif in_service(f"{path}: mpc.dcline, row {row}", given[_DC_LINE["status"]], *given[:2]):
            _add_link(tables, f"dcline{row}", given)
    faults.raise_any()
    return tables


def _name(number: float) -> str:
    return f"{number:.0f}"


def _add_generator(tables: Tables, name: str, given: Any, costs: Floats, place: str) -> None:
    model, startup, shutdown, count = costs[:4].tolist()
    wanted = count * (2 if model == _PIECEWISE else 1)
    if model not in (_PIECEWISE, _POLYNOMIAL) or wanted not in range(1, len(costs) - 3):
        raise InputError(f"{place}: MODEL must be 1 or 2, and NCOST fit the values that follow")
    values, least, most = costs[4 : 4 + int(wanted)], given["PMIN"], given["PMAX"]
    keys: Tables = {"name": name, "bus": _name(given["GEN_BUS"])}
    if not -np.inf < least <= most < np.inf:
        raise InputError(f"{place}: its generator's PMIN and PMAX must be finite, and in order")
    if model == _PIECEWISE:
        try:
            curve = cut_curve(zip(values[::2], values[1::2], strict=True), least, most)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
    else:
        square, linear, fixed = np.pad(values, (2, 0))[-3:].tolist()
        if values[:-3].any():
            raise InputError(f"{place}: not supported: a polynomial above the second degree")
        outputs = np.unique(np.linspace(least, most, FINE_CHORDS + 1 if square else 2))
        curve = list(zip(outputs, np.polyval([square, linear, fixed], outputs), strict=True))
    if least < 0:
        tables["wind"] += _dispatchable(keys, curve, place)
        return
    keys |= {"p_min_mw": least, "p_max_mw": most, "on_initial": True}
    keys |= {"startup_cost": startup, "shutdown_cost": shutdown}
    if model == _PIECEWISE:
        keys |= curve_keys([curve])
    else:
        keys |= {"cost_per_mw2h": square, "cost_per_mwh": linear, "no_load_cost_per_hour": fixed}
        keys |= {"cost_chords": FINE_CHORDS} if square else {}
    tables["unit"].append(keys)


def _dispatchable(keys: Tables, curve: Any, place: str) -> list[Tables]:
    """A generator that can take power is never switched. Each piece of its cost is a source."""
    outputs, costs = np.array(curve).T
    if len(curve) == 1:
        return [keys | table(p_min_mw=outputs, p_max_mw=outputs, cost_per_mwh=costs / outputs)]
    slopes, nearest = np.diff(costs) / np.diff(outputs), min(outputs[-1], 0.0)
    at_zero = np.interp(nearest, outputs, costs) - slopes[-1] * nearest
    if (np.diff(slopes) < -1e-9).any() or abs(at_zero) > 1e-4 * np.abs(costs).max():
        raise InputError(
            f"{place}: not supported: with PMIN below 0, a cost not convex, or not 0 at 0 MW"
        )
    pieces = []
    for k, slope in enumerate(slopes.tolist()):
        low, high = outputs[k : k + 2].tolist()
        origin = 0.0 if k == len(slopes) - 1 and high < 0 else min(max(low, 0.0), high)
        name = keys["name"] + (f" piece {k + 1}" if len(slopes) > 1 else "")
        limits = {"p_min_mw": low - origin, "p_max_mw": high - origin}
        pieces.append(keys | limits | {"name": name, "cost_per_mwh": slope})
    return pieces


def _add_branch(tables: Tables, name: str, given: Any, angles: Floats) -> None:
    reactance = given["BR_X"] * (given["TAP"] or 1.0)
    tables["line"].append(
        table(
            name=name,
            from_bus=_name(given["F_BUS"]),
            to_bus=_name(given["T_BUS"]),
            reactance_pu=reactance,
            shift_degrees=given["SHIFT"],
            limit_mw=given["RATE_A"] if 0 < given["RATE_A"] < np.inf else None,
            emergency_limit_mw=given["RATE_C"] if 0 < given["RATE_C"] < np.inf else None,
        )
    )
    if len(angles) < 2 or not angles.any() or not reactance:
        return
    # A limit on the angle is one on the flow. It is kept only where the rating does not imply it.
    open_ended = np.where(np.abs(angles) >= 360, np.array([-np.inf, np.inf]), angles)
    ends = np.sort(np.radians(open_ended - given["SHIFT"]) * tables["base_mva"] / reactance)
    rating = given["RATE_A"] or np.inf
    least, most = ends[0] if ends[0] > -rating else None, ends[1] if ends[1] < rating else None
    if least is not None or most is not None:
        keys = table(name=f"angle of {name}", lines={name: 1.0}, min_mw=least, max_mw=most)
        tables.setdefault("interface", []).append(keys)


def _add_link(tables: Tables, name: str, given: Floats) -> None:
    own = {key: float(given[column]) for key, column in _DC_LINE.items()}
    ends = {"from_bus": _name(given[0]), "to_bus": _name(given[1])}
    limits = {"p_min_mw": own["least"], "p_max_mw": own["most"], "efficiency": 1 - own["loss"]}
    tables["link"].append({"name": name} | ends | limits)
    if own["fixed_loss"]:
        loss = {"name": f"{name} loss", "bus": ends["to_bus"], "p_mw": own["fixed_loss"]}
        tables["load"].append(loss)
