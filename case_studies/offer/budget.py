"""Shares the nonzeros that an offer may have among the trajectories of its groups."""

from collections.abc import Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.grouping import Cluster
from vppmodels.case_studies.offer.groups import Trajectories
from vppmodels.case_studies.offer.model import units_alone
from vppmodels.case_studies.offer.responses import Responses
from vppmodels.case_studies.offer.splicing import joining_entries, spliced
from vppmodels.case_studies.offer.trajectories import Plan, Ranking
from vppmodels.solvers.matrix import compile_block

# Nonzeros for each unit and period: 25,000 for 12 units and a day, less the PCC's own balance.
_ENTRIES = 84
# On a feeder a trajectory enters every constraint of the network, so it counts as so many.
_FEEDER_WEIGHT = 4
# The part of the plant's value that a trajectory must add.
_NEGLIGIBLE = 5e-6
# Parts of days often coincide, so the room is refilled until little is left, a few times at most.
_FITTINGS, _FULL = 6, 0.98


def choose_trajectories(
    clusters: Sequence[Cluster], responses: Sequence[Responses], plan: Plan, *, on_feeder: bool
) -> list[Trajectories]:
    """The trajectories of each cluster of more than one DER."""
    if not any(cluster.appraisal for cluster in clusters):
        return []
    periods, negligible = plan.prices.shape[1], _NEGLIGIBLE * _value(responses, plan)
    rankings, members, weights, sizes, room = [], [], [], [], 0.0
    for cluster in clusters:
        units, own = cluster.envelope.units, [responses[n] for n in cluster.numbers]
        room += _ENTRIES * len(units) * periods
        if cluster.appraisal is None:
            block = units_alone(units, plan.hours)
            block.construct()
            room -= min(
                compile_block(block, relax_integers=True).program.matrix.nnz, _ENTRIES * periods
            )
            continue
        # Trajectories enter the balance of Q too, unless all DERs have one power factor.
        reactive = np.ptp(cluster.envelope.rest_slope, axis=0).any() or any(
            np.abs(phases[:, 1]).max() > 1e-12 for one in own for phases in one.phases.values()
        )
        solves = len(plan.tuning) // len(units) // (_FEEDER_WEIGHT if on_feeder else 1)
        ranking = cluster.appraisal.ranking(negligible, max(solves, plan.checks))
        weight = _FEEDER_WEIGHT if on_feeder else 1 + bool(reactive)
        moving = np.count_nonzero(ranking.days.p, axis=1)
        sizes.append(1 + weight * moving + joining_entries(own, periods))
        rankings.append(ranking)
        members.append(own)
        weights.append(weight)
        room -= cluster.appraisal.entries
    chosen, allowed, last = [ranking.days[[0]] for ranking in rankings], room, None
    for _ in range(_FITTINGS):
        if (counts := _allot(rankings, sizes, allowed)) == last:
            break
        tried = [
            spliced(ranking.days[range(count)], own, plan.hours)
            for ranking, count, own in zip(rankings, counts, members, strict=True)
        ]
        used, last = sum(map(_entries, tried, weights)), counts
        if used <= room:
            chosen = tried
            if used >= _FULL * room:
                break
        allowed *= (1 + _FULL) / 2 * room / used
    return chosen


def _value(responses: Sequence[Responses], plan: Plan) -> float:
    """What the DERs' own best days add to their baseline, in a day."""
    checks, value = slice(len(plan.prices) - plan.checks, len(plan.prices)), 0.0
    for own in responses:
        cost = own.cost()
        gains = plan.prices[checks] * (own.p[checks] - own.p[0]) - (cost[checks] - cost[0])
        value += plan.hours * float(gains.sum(axis=1).mean())
    return value


def _entries(days: Trajectories, weight: int) -> int:
    stated = days.stated
    joints = 0 if stated.joints is None else len(stated.joints)
    moving = (stated.active & (stated.p_mw != stated.usual)).sum() + (
        weight - 1
    ) * stated.active.sum()
    return int(stated.active[:, 0].sum() + moving + joints)


def _allot(rankings: Sequence[Ranking], sizes: Sequence[Floats], room: float) -> list[int]:
    """How many trajectories each group gets, within `room` nonzeros for all of them.

    `sizes` has the nonzeros of each.
    """
    offers = []
    for number, (ranking, own) in enumerate(zip(rankings, sizes, strict=True)):
        merits = np.minimum.accumulate(ranking.gains / own)
        offers += [(-merits[k], k, number, own[k]) for k in range(1, len(own))]
        room -= own[0]
    counts = [1] * len(rankings)
    for _, k, number, size in sorted(offers):
        if (room := room - size) < 0:
            break
        counts[number] = k + 1
    return counts
