"""Ties the units of an offer to the PCC, by rewriting the plant's constraints in their inputs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, hstack

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.allowance import with_fewer_rows
from vppmodels.case_studies.offer.groups import Rule
from vppmodels.data.case.misses import miss_levels
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import AddedLimits, PeriodNetwork
from vppmodels.data.offer.schema import OFFER_FORMAT, Offer
from vppmodels.solvers.reduction import reduce_rows

# Constraints in a period after merging: enough for a few feeder ends and every side of a current.
_MOST_ROWS = 48
# In the constraints' common scale: 0.0002 p.u., or 0.2 % of a rating.
_MERGE_TOLERANCE = 0.02
_MERGING: list[dict[str, Any]] = [
    {"most": _MOST_ROWS, "tolerance": _MERGE_TOLERANCE},
    {"tolerance": _MERGE_TOLERANCE},
    {},
]
#: Ways to merge near constraints. Each keeps more of them than the one before, and more room.
MERGINGS = range(len(_MERGING))


def assemble(
    plant: Plant,
    rule: Rule,
    limits: Sequence[PeriodNetwork],
    added: AddedLimits | None,
    solver: str,
    *,
    merging: int,
) -> Offer:
    """The offer of the rule's units. `merging` is one of `MERGINGS`."""
    options: dict[str, Any] = _MERGING[merging]
    mixes = [
        further[-len(unit.trajectories.p_mw) :]
        for unit, further in zip(rule.units, rule.further, strict=True)
        if unit.trajectories
    ]
    reduce = partial(reduce_rows, solver=solver, mixes=mixes, **options)
    low, high = _input_ranges(rule, len(limits))
    joint = plant.uncertainty if plant.is_joint else None
    return Offer(
        format=OFFER_FORMAT,
        start=plant.horizon.times[0].to_pydatetime(),
        step_minutes=60 * plant.horizon.hours,
        confidence=plant.confidence,
        scope=joint.scope if joint else "limit",
        hold_hours=joint.hold_hours if joint else None,
        fixed_cost_per_hour=np.zeros(len(limits)),
        units=tuple(rule.units),
        limits=tuple(
            with_fewer_rows(_rewritten(period, rule, t), (low[t], high[t]), reduce)
            for t, period in enumerate(limits)
        ),
        misses_mw=miss_levels(plant),
        added=added and _rewritten_added(added, rule, len(limits)),
    )


def _discharges(rule: Rule) -> list[int]:
    """The inputs that are only bounded from below, so that nothing may gain by raising them."""
    return [at[0] for unit, at in zip(rule.units, rule.further, strict=True) if unit.pooled]


def _rewritten(limits: PeriodNetwork, rule: Rule, t: int) -> PeriodNetwork:
    losses, loose = limits.losses, _discharges(rule)
    modes = np.zeros((0, limits.pcc.shape[1])) if losses is None else losses.modes
    parts = [
        part.reshape(len(part), limits.pcc.shape[1]) for part in (limits.pcc, modes, limits.matrix)
    ]
    ends = [2, 2 + len(modes)]
    (pcc, modes, matrix), offsets = (
        np.split(one, ends) for one in rule.rewrite(t, np.vstack(parts))
    )
    pcc[:, loose], modes[:, loose], matrix[:, loose] = 0.0, 0.0, np.maximum(matrix[:, loose], 0.0)
    if losses is not None:
        changes = {
            "modes": modes,
            "mode_offset": losses.mode_offset + offsets[1],
            "imbalance": None,
        }
        losses = losses.model_copy(update=changes)
    return PeriodNetwork(
        pcc=pcc,
        pcc_offset=limits.pcc_offset + offsets[0],
        matrix=matrix,
        bounds=limits.bounds - offsets[2],
        losses=losses,
    )


def _rewritten_added(added: AddedLimits, rule: Rule, periods: int) -> AddedLimits:
    width, loose = 2 * rule.phase_count + 2, _discharges(rule)
    matrix, bounds, blocks = added.matrix(periods * width).tocsc(), added.bounds.copy(), []
    for t in range(periods):
        own = csr_array(matrix[:, t * width : (t + 1) * width - 2])
        rows = np.flatnonzero(np.diff(own.indptr))
        slopes, constant = rule.rewrite(t, own[rows].toarray())
        slopes[:, loose] = np.maximum(slopes[:, loose], 0.0)
        bounds[rows] -= constant
        at, columns = slopes.nonzero()
        shape = (len(bounds), rule.input_count)
        blocks.append(coo_array((slopes[at, columns], (rows[at], columns)), shape=shape))
        blocks.append(matrix[:, (t + 1) * width - 2 : (t + 1) * width])
    whole = coo_array(hstack([*blocks, matrix[:, periods * width :]]))
    entries = np.column_stack([whole.row, whole.col, whole.data])
    return added.model_copy(update={"entries": entries, "bounds": bounds})


def _input_ranges(rule: Rule, periods: int) -> Floats:
    """The least and greatest value of each input, by period."""
    ends, count = np.zeros((2, periods, rule.input_count)), len(rule.units)
    for k, (unit, further) in enumerate(zip(rule.units, rule.further, strict=True)):
        ends[:, :, k], ends[1, :, further.start : further.stop] = unit.p_range, 1.0
        ends[:, :, count + k] = np.array([(c[:, 1].min(), c[:, 1].max()) for c in unit.charts]).T
        if unit.level:
            ends[1, :, further[0]] = np.append(0.0, unit.level.depth_mwh[:-1])
        elif unit.pooled:
            ends[1, :, further[0]] = np.maximum(unit.p_range[1], 0.0)
    return ends
