"""What makes one deliverable set better than another.

Summed widths are a poor guide, because a bound that no trajectory reaches counts in full. So the
objective is earned by trajectories inside the set: a schedule for each price day, and a pair that
swings as far apart as it can.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import by_kind
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.market import Market
from vppmodels.solvers.assembly import Assembly, Columns, Terms

# Rewards in parts of the mean price: for a MW of swing, the first tenth of a period's range and the
# rest; for the mean width of the energy bounds; and a tie-break for the other bounds.
_FIRST_SWING, _SWING, _ENERGY, _TIE_BREAK = 0.3, 0.005, 0.01, 5e-4


class ExpectedProfit:
    """A `Goal`: the mean profit over a market's days, plus a reward for width.

    Without `limits_energy`, the energy bounds are just those that the power bounds imply, which
    makes the LP much easier.
    """

    def __init__(self, decomposed: Decomposition, market: Market, *, limits_energy: bool) -> None:
        self._market, self._limits_energy = market, limits_energy
        self._hours, self._periods = decomposed.plant.horizon.hours, len(decomposed.regions)
        self._widths = np.diff(decomposed.power_range, axis=0)[0]
        self._change = csr_array(eye_array(self._periods) - eye_array(self._periods, k=-1))

    def __call__(self, lp: Assembly, sides: Columns, powers: Columns) -> None:
        for end in (0, 1):
            lp.rows([(1, sides[end, : self._periods]), (-1, powers[end])], 0.0, 0.0)
        self._reward_bounds(lp, sides)
        for prices in self._market.prices:
            self._sell(lp, self._trajectory(lp, sides), prices)
        self._reward_swing(lp, self._trajectory(lp, sides), self._trajectory(lp, sides))

    def _trajectory(self, lp: Assembly, sides: Columns) -> Columns:
        power = lp.columns(self._periods)
        quantities = [(1, power), (self._change[1:], power)]
        if self._limits_energy:
            energy = lp.columns(self._periods)
            lp.rows([(self._change, energy), (-self._hours, power)], 0.0, 0.0)
            quantities.append((1, energy))
        for quantity, bounds in zip(quantities, by_kind(sides), strict=False):
            lp.rows([quantity, (-1, bounds[0])], lower=0.0)
            lp.rows([quantity, (-1, bounds[1])], upper=0.0)
        return power

    def _sell(self, lp: Assembly, power: Columns, prices: Floats) -> None:
        market, weight = self._market, self._hours / len(self._market.prices)
        lp.add_cost(-weight * prices, power)
        steps = np.diff(market.supply, axis=0).clip(min=0)
        made = lp.columns(steps.shape, 0.0, steps, weight * market.marginal)
        taken, given = lp.columns(
            (2, self._periods), 0.0, market.store_power, weight * market.store_cost
        )
        # The stand-in is rough, so it must never forbid what the plant can do.
        dear = 3 * max(1.0, np.abs(market.prices).max(), np.abs(market.marginal).max())
        over, under = lp.columns((2, self._periods), 0.0, cost=weight * dear)
        sources = [(1, part) for part in (*made, given, over)]
        base = -market.supply[0]
        lp.rows([*sources, (-1, taken), (-1, under), (-1, power)], base, base)
        drawn = lp.columns(self._periods, -market.store_room[0], market.store_room[1])
        lp.rows([(self._change, drawn), (-self._hours, given), (self._hours, taken)], 0.0, 0.0)

    def _reward_swing(self, lp: Assembly, one: Columns, other: Columns) -> None:
        """Two zigzags in opposite phase."""
        signs, widths = (-1.0) ** np.arange(self._periods), self._widths
        first = lp.columns(self._periods, 0.0, widths / 10, -self._hours * _FIRST_SWING)
        rest = lp.columns(self._periods, 0.0, widths, -self._hours * _SWING)
        lp.rows([(signs, one), (-signs, other), (-1, first), (-1, rest)], lower=0.0)

    def _reward_bounds(self, lp: Assembly, sides: Columns) -> None:
        """Each bound, up to what the bounds on power imply."""
        power, ramp, energy = by_kind(sides)
        for end, sign in enumerate((-1, 1)):
            terms: Terms = [(sign, ramp[end]), (-sign, power[end, 1:]), (sign, power[1 - end, :-1])]
            lp.rows(terms, upper=0.0)
            terms = [(sign * self._change, energy[end]), (-sign * self._hours, power[end])]
            lp.rows(terms, -np.inf if self._limits_energy else 0.0, 0.0)
            lp.add_cost(-sign * _TIE_BREAK * self._hours, np.append(power[end], ramp[end]))
            lp.add_cost(-sign * _ENERGY / self._periods, energy[end])
