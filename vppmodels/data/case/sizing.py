"""Sizes a plant's reserves. `Plant` calls this, so it cannot name that class."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.answers import Answers
from vppmodels.data.case.disturbances import disturbances, sizing_paths
from vppmodels.data.case.firm_limits import firm_limits
from vppmodels.data.case.holders import Holders
from vppmodels.data.case.limit import PCC
from vppmodels.data.case.reserves import Reserves, out_of_reach
from vppmodels.data.ders.limits import DerLimits, can_leave_plan, has_own_constraints
from vppmodels.uncertainty.riding_out import Disturbances, forced_moves

_ROUND_OFF = 1e-9


def reserves_of(plant: Any) -> Reserves:
    """Those of a plant's joint confidence, or with `best_effort` the nearest.

    Raises:
        InfeasibleError: With the highest confidence that the DERs have room for.
    """
    errors, asked = sizing_paths(plant), (plant.confidence, plant.uncertainty.scope)
    paths = disturbances(plant, errors)
    own = firm_limits(plant, errors)
    reserves, holders = _best(plant, paths, own)
    if not all(map(_fits, own, reserves.limits, allowed := _within_limits(plant, own))):
        reserves, holders = _best(plant, paths, allowed)
    if not (plant.best_effort or reserves.have(plant.confidence)):
        raise out_of_reach(paths, holders, *asked, plant.horizon.label(int(reserves.held.argmin())))
    reserves = replace(reserves, firm=tuple(own))
    if not plant.limits and plant.formulation.extend is None:
        return reserves
    moves = forced_moves(paths, reserves.curtailment, reserves.margins)
    answers = Answers(
        np.concatenate([moves.transpose(1, 2, 0), errors], axis=2),
        np.array(list(_responses(plant, reserves.shares, holders.parts))),
        reserves.reserve_levels,
        np.reshape(
            [[one.least, one.most] for one in reserves.limits], (-1, 2, len(plant.horizon))
        ).transpose(1, 0, 2),
    )
    return replace(reserves, answers=answers)


def _best(plant: Any, paths: Disturbances, own: Sequence[DerLimits]) -> tuple[Reserves, Holders]:
    """From the standard kinds, or from all if those fall short."""
    tried = []
    more = any(has_own_constraints(der) and can_leave_plan(der) for der in plant.ders)
    for all_kinds in (False, True) if more else (False,):
        holders = Holders(plant.ders, plant.horizon, own, all_kinds)
        reserves = Reserves.of(paths, holders, plant.confidence, plant.uncertainty.scope)
        if reserves.have(plant.confidence):
            return reserves, holders
        tried.append((reserves, holders))
    return max(tried, key=lambda one: (one[0].attained, one[0].held.mean()))


def _within_limits(plant: Any, own: Sequence[DerLimits]) -> list[DerLimits]:
    """Each DER's power as far as the `[[limit]]`s allow it, whatever the other DERs do."""
    allowed, place = list(own), {der.name: at for at, der in enumerate(plant.ders)}
    for limit in plant.limits:
        weights = {name: weight for name, weight in limit.p.items() if weight}
        if PCC in weights or any(limit.q.values()):
            continue
        lower, upper = limit.sides(len(plant.horizon))
        ends = {
            name: np.sort(
                weight * np.array([own[place[name]].least, own[place[name]].most]), axis=0
            )
            for name, weight in weights.items()
        }
        total = np.sum(list(ends.values()), axis=0)
        for name, weight in weights.items():
            (least, most), one = total - ends[name], allowed[place[name]]
            low, high = np.sort(np.array([lower - most, upper - least]) / weight, axis=0)
            low, high = (side.clip(one.least, one.most) for side in (low, high))
            allowed[place[name]] = replace(one, least=low, most=high)
    return allowed


def _fits(own: DerLimits, planned: DerLimits, allowed: DerLimits) -> bool:
    """Whether a DER's margins on power fit into what it is allowed."""
    margins = (own.most - own.least) - (planned.most - planned.least)
    return bool((margins <= allowed.most - allowed.least + _ROUND_OFF).all())


def _responses(plant: Any, shares: Floats, parts: Floats) -> Iterator[Floats]:
    """Those of `Answers`. A flexible load passes its own error on."""
    flexible = np.array([not der.renewable for der in plant.ders], dtype=bool)
    for t in range(len(plant.horizon)):
        yield np.vstack([shares, parts[:, t], flexible * plant.totals(plant.error_inputs(t)[1].T)])
