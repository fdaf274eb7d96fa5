"""Puts an offer together from groups of DERs, with the rule that delivers it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.allowance import Reduction, with_fewer_rows
from vppmodels.case_studies.offer.members import Member
from vppmodels.case_studies.offer.own_rows import with_own_rows
from vppmodels.case_studies.offer.units import Slice, shares_of, virtual_unit
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodLimits
from vppmodels.data.offer.schema import Offer, VirtualUnit


@dataclass(frozen=True, eq=False)
class Rule:
    """The set-points that deliver the units' outputs `z`: `x[t] = origin[t] + moves[t] @ z[t]`.

    It names the devices, so it stays with the plant and is no part of the offer.
    """

    origin: Floats
    moves: tuple[csr_array, ...]

    def __call__(self, outputs: Floats) -> Floats:
        """The set-points for the units' outputs, one row `[p, q]` a period."""
        steps = [moves @ z for moves, z in zip(self.moves, outputs, strict=True)]
        return np.asarray(self.origin + np.array(steps))


def assemble(
    plant: Plant,
    members: Sequence[Member],
    groups: Sequence[Sequence[Slice]],
    limits: Sequence[PeriodLimits],
    reduce: Reduction,
) -> tuple[Offer, Rule] | None:
    """The offer with a unit for each group; None if a group cannot follow any output."""
    shares = [shares_of(group) for group in groups]
    units = []
    for group, share in zip(groups, shares, strict=True):
        unit = virtual_unit(group, share)
        if unit is None:
            return None
        member = group[0].member
        units.append(unit if member.standard else with_own_rows(unit, plant, member))

    grouped = {one.member.number: one.member for group in groups for one in group}
    held = [member for member in members if member.number not in grouped]
    rule = _rule(plant, [grouped.get(member.number, member) for member in members], groups, shares)
    fixed = np.zeros(len(limits))
    for member in held:
        fixed += member.cost(member.plan[:, 0]) + member.standing_cost
    offer = Offer(
        start=plant.horizon.times[0].to_pydatetime(),
        step_minutes=60 * plant.horizon.hours,
        confidence=plant.confidence,
        fixed_cost_per_hour=fixed,
        units=tuple(units),
        limits=tuple(_tied(period, rule, units, t, reduce) for t, period in enumerate(limits)),
    )
    return offer, rule


def _tied(
    limits: PeriodLimits, rule: Rule, units: Sequence[VirtualUnit], period: int, reduce: Reduction
) -> PeriodLimits:
    """A period's limits, rewritten from the set-points to the units' outputs."""
    origin, moves, losses = rule.origin[period], rule.moves[period].toarray(), limits.losses
    if losses is not None:
        offset = losses.mode_offset + losses.modes @ origin
        losses = losses.model_copy(update={"modes": losses.modes @ moves, "mode_offset": offset})
    tied = PeriodLimits(
        pcc=limits.pcc @ moves,
        pcc_offset=limits.pcc_offset + limits.pcc @ origin,
        matrix=limits.matrix @ moves,
        bounds=limits.bounds - limits.matrix @ origin,
        losses=losses,
    )
    low, high = (
        np.array([end(unit.charts[period], axis=0) for unit in units]).T.ravel()
        for end in (np.min, np.max)
    )
    return with_fewer_rows(tied, (low, high), reduce)


def _rule(
    plant: Plant,
    members: Sequence[Member],
    groups: Sequence[Sequence[Slice]],
    shares: Sequence[Floats],
) -> Rule:
    periods, count = len(plant.horizon), len(plant.der_phases)
    origin = np.zeros((periods, 2, count))
    for member, own in zip(members, plant.der_slices, strict=True):
        by_phase = member.plan / len(member.imbalance) + member.imbalance
        origin[:, :, own] = by_phase.transpose(1, 2, 0)
    rows, columns, values = [], [], []
    for k, (group, unit_shares) in enumerate(zip(groups, shares, strict=True)):
        for one, share in zip(group, unit_shares, strict=True):
            phases = range(count)[plant.der_slices[one.member.number]]
            rows += [axis * count + phase for phase in phases for axis in (0, 1)]
            columns += [k, len(groups) + k] * len(phases)
            values += [*(share.T / len(phases))] * len(phases)
    by_period = np.reshape(values, (len(rows), periods)).T
    shape = (2 * count, 2 * len(groups))
    moves = tuple(csr_array((period, (rows, columns)), shape=shape) for period in by_period)
    return Rule(origin.reshape(periods, 2 * count), moves)
