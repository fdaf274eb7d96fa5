"""The system as each method of facing its errors sees it, and as it is in real time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.outcomes import planning_paths
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import Demand, FixedReserve
from vppmodels.errors import InputError
from vppmodels.io.names import suggestion

CHANCE, TWO_STAGE, DETERMINISTIC = METHODS = ("chance", "two-stage", "deterministic")
# Where a system prices no lost load: markets value it at about this many times their dearest fuel.
_LOST_LOAD = 100.0


class Course(NamedTuple):
    """The system on one path of the second stage."""

    name: str
    probability: float
    system: PowerSystem


def choose_methods(system: PowerSystem, asked: str | Sequence[str] | None) -> list[str]:
    """The methods asked for, checked; by default `chance`, or `two-stage` for several systems."""
    names = list(dict.fromkeys([asked] if isinstance(asked, str) else asked or ()))
    names = names or [TWO_STAGE if system.alternatives else CHANCE]
    for name in names:
        if name not in METHODS:
            raise InputError(f"method: there is no {name!r}; {suggestion(name, METHODS)}")
        if name != TWO_STAGE and system.alternatives:
            raise InputError(f"method: {name!r} takes one system; several need {TWO_STAGE!r}")
        if name == CHANCE and system.given_paths is not None and not system.mixtures:
            raise InputError(
                f"method: {CHANCE!r} needs a history or a gmm under [uncertainty]; with paths "
                f"alone, choose {TWO_STAGE!r}"
            )
    return names


def seen_by(system: PowerSystem, method: str) -> PowerSystem:
    """Only `chance` has the errors' distribution; `deterministic` has a fixed reserve instead.

    In two stages a VPP's reserve holds for calls of any length, as a limit on them is not linear.
    """
    if method == CHANCE:
        return system
    change: dict[str, Any] = {"sustain_hours": None}
    if method == DETERMINISTIC:
        change = {"up_mw": tuple(system.series(system.data.reserve.up_mw) + _fixed_reserve(system))}
    reserve = system.data.reserve.model_copy(update=change)
    return replace(system, data=system.data.model_copy(update={"reserve": reserve}), mixtures=())


def second_stage(system: PowerSystem, count: int | None) -> tuple[Course, ...]:
    """The system on each of `count` paths, or each of several systems."""
    if system.alternatives:
        if count is not None:
            raise InputError("paths: several systems are the paths themselves; leave this out")
        total = sum(one.data.weight for one in system.alternatives)
        return tuple(Course(s.data.name, s.data.weight / total, s) for s in system.alternatives)
    if (paths := planning_paths(system, count)) is None:
        return (Course("forecast", 1.0, seen_by(system, TWO_STAGE)),)
    operated = in_real_time(system)
    return tuple(
        Course(name, float(paths.probabilities[k]), on_path(operated, paths, k))
        for k, name in enumerate(paths.names)
    )


def in_real_time(system: PowerSystem) -> PowerSystem:
    """The system without its error model, and with a price on what errors may break."""
    data, dearest = system.data, dearest_fuel(system)
    shedding = data.penalties.shedding_per_mwh
    price = _LOST_LOAD * dearest if shedding is None else shedding
    keys = ("shedding_per_mwh", "surplus_per_mwh", "overload_per_mwh")
    priced = {
        "penalties": _with_defaults(data.penalties, **dict.fromkeys(keys, price)),
        "vpps": tuple(_with_defaults(vpp, called_up_cost_per_mwh=dearest) for vpp in data.vpps),
        "interfaces": tuple(
            _with_defaults(n, overload_cost_per_mwh=price) for n in data.interfaces
        ),
        # Reserve gives way before load does.
        "reserve": _with_defaults(data.reserve, shortfall_cost_per_mwh=float(np.min(price)) / 2),
        "reserve_products": tuple(
            _with_defaults(r, shortfall_cost_per_mwh=float(np.min(price)) / 2)
            for r in data.reserve_products
        ),
    }
    return replace(system, data=data.model_copy(update=priced), mixtures=())


def on_path(system: PowerSystem, paths: ErrorPaths, k: int) -> PowerSystem:
    """The system with a path's values as its forecast. A VPP's miss is a load at its bus."""
    profiles = {**system.horizon.profiles, **{name: v[k] for name, v in paths.actual.items()}}
    misses = [
        Demand(name=f"miss of {vpp.name}", bus=vpp.bus, p_mw=-paths.misses_mw[vpp.name][k])
        for vpp in system.data.vpps
        if vpp.name in paths.misses_mw
    ]
    data = system.data.model_copy(update={"loads": (*system.data.loads, *misses)})
    return replace(system, data=data, horizon=replace(system.horizon, profiles=profiles))


def dearest_fuel(system: PowerSystem) -> float:
    """The highest cost of a further MWh from any unit, or of curtailing one; at least 1."""
    prices = [1.0, *(farm.curtailment_cost_per_mwh for farm in system.data.wind)]
    for unit in system.data.units:
        outputs, costs = np.array(unit.fuel_points).T
        prices += (np.diff(costs) / np.diff(outputs)).tolist()
    return max(prices)


def _fixed_reserve(system: PowerSystem) -> Any:
    data, uncertainty = system.data, system.data.uncertainty
    stated = any(data.reserve.up_mw) or data.reserve_products
    if uncertainty is None or (uncertainty.fixed_reserve is None and stated):
        return 0.0
    rule = uncertainty.fixed_reserve or FixedReserve()
    farms = [f for f in data.wind if f.profile and f.profile not in uncertainty.certain]
    renewables = sum(system.available(farm) for farm in farms)
    return rule.load * system.demand.sum(axis=0).clip(min=0) + rule.renewables * renewables


def _with_defaults(model: Any, **defaults: Any) -> Any:
    return model.model_copy(update={k: v for k, v in defaults.items() if getattr(model, k) is None})
