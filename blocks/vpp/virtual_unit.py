"""One virtual generator or battery of an offer."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from scipy.sparse import csr_array

from vppmodels.blocks.common.chart import Chart
from vppmodels.blocks.common.component import finite, weighted_sum
from vppmodels.blocks.common.cost import OutputCost, chord_breakpoints
from vppmodels.blocks.common.ramp import RampLimit
from vppmodels.blocks.common.scaling import scale_set
from vppmodels.blocks.common.store import EnergyStore
from vppmodels.blocks.vpp.level import CommonLevel
from vppmodels.data.offer.schema import UnitRows, UnitTrajectories, VirtualUnit
from vppmodels.geometry.polygon import Polygon

#: Chords of a quadratic cost. They overstate it by at most 1/256 of its swing.
COST_CHORDS = 8


@declare_custom_block("VirtualUnitBlock", rule="build")
class VirtualUnitBlockData(BlockData):
    """A virtual unit with output `p[t]`, `q[t]`. MW, Mvar, MWh, cost per hour.

    Its envelope has the output `own_p[t]`, `q[t]`:

    chart:         (own_p[t], q[t]) in the period's polygon
    ramp, energy:  as for a DER
    level:         a common depth of discharge, as `CommonLevel`
    row[i]:        coupling of no standard form, with the columns `inner` and `inner_cost`
    order[t, k]:   p_low[t] <= p[t] and q_low[t] <= q[t]
    cost[t]:       `output_cost.total[t]`, plus the level's cost and `inner_cost[t]`

    With trajectories `P[k, t]`, the envelope and its cost are scaled by `share`, and

    whole:     share + sum(weight[k]) = 1, over those that start in period 0
    joint[i]:  parts of days follow one another only where their states agree
    total[t]:  p[t] = own_p[t] + sum(weight[k] P[k, t]), and likewise the cost

    Otherwise `p` is `own_p`. A unit of a pool has the `share` of its `leader`. An exclusive
    trajectory has a binary weight if `exact`, and else none; `exact` also makes losses exact.

    With `banded`, the envelope holds for any output between (`p_low`, `q_low`) and (`p`, `q`),
    so the unit can follow losses that are not known exactly. Without it, and for a unit with rows
    of its own, both ends are the same variables.
    """

    def build(
        self,
        *index: Any,
        unit: VirtualUnit,
        hours: float,
        banded: bool = False,
        exact: bool = False,
        leader: "VirtualUnitBlockData | None" = None,
    ) -> None:
        self._unit = unit
        self._add_envelope(unit, hours, banded and unit.rows is None)
        if leader is not None and leader.component("share") is not None:
            scale_set(self, leader.share, self.cost)
        if unit.trajectories is not None:
            self._add_trajectories(unit.trajectories, exact)
        else:
            self.p, self.p_low = pyo.Reference(self.own_p), pyo.Reference(self.own_p_low)
        if exact and unit.store is not None:
            self.energy.make_exact(None if leader is None else leader.energy)

    def inputs(self, t: int, *, low: bool = False) -> list[Any]:
        """What the network sees beside p and q, at the band's high or `low` end.

        They are the depth before the period, a pool's discharge, and the trajectories' weights.
        """
        found = [self.level.before(t, low=low)] if self._unit.level else []
        if self._unit.pooled:
            found.append(self.output_cost.discharge[t])
        return found + (list(self.weight.values()) if self._unit.trajectories else [])

    def lp_values(self) -> list[tuple[Any, float]]:
        """The values of binaries that make the exact block its LP, once the rest are relaxed."""
        store, days, found = self._unit.store, self._unit.trajectories, []
        if store is not None and store.lossy:
            signs = store.discharging or [False] * len(self.own_p)
            found += [(way, float(signs[way.index()])) for way, _ in self.energy.switches()]
        if days is not None:
            found += [(self.weight[k], 0.0) for k, alone in enumerate(days.exclusive) if alone]
        return found

    def _add_envelope(self, unit: VirtualUnit, hours: float, banded: bool) -> None:
        periods = range(len(unit.charts))
        self.own_p, self.q = pyo.Var(periods), pyo.Var(periods)
        self.own_p_low = pyo.Var(periods) if banded else pyo.Reference(self.own_p)
        self.q_low = pyo.Var(periods) if banded else pyo.Reference(self.q)
        polygons = {t: Polygon.hull(unit.charts[t]) for t in periods}
        low_ends = (self.own_p_low, self.q_low) if banded else None
        self.chart = Chart(p=self.own_p, q=self.q, polygons=polygons, lowest=low_ends)
        self.output_cost = OutputCost(
            terms={t: unit.cost_terms(t) for t in periods},
            power=dict(self.own_p.items()),
            breakpoints={t: chord_breakpoints(*polygons[t].p_range, COST_CHORDS) for t in periods},
            lossy=unit.store is not None and (unit.store.lossy or unit.pooled),
        )
        self.cost = pyo.Expression(periods, rule=dict(self.output_cost.total.items()))
        power = list(self.own_p.values())
        lowest = list(self.own_p_low.values()) if banded else None
        if banded:
            self._add_band(unit, polygons)
        if unit.ramp is not None:
            self.ramp = RampLimit(ramp=unit.ramp.ramp(), power=power, lowest=lowest)
        if (store := unit.store) is not None:
            self.energy = EnergyStore(
                store=store.store(),
                hours=hours,
                power=power,
                discharge=list(self.output_cost.discharge.values()),
                around=None if store.discharging is None else np.array(store.discharging, float),
                lowest=lowest,
                rates=store.rates,
            )
        if unit.level is not None:
            self.level = CommonLevel(level=unit.level, hours=hours, power=power, lowest=lowest)
            for t in periods:
                self.cost[t] += self.level.cost[t]
        if unit.rows is not None:
            self._add_rows(unit.rows)

    def _add_trajectories(self, days: UnitTrajectories, exact: bool) -> None:
        periods = self.own_p.index_set()
        share = pyo.Var(bounds=(0, 1))
        share.construct()
        scale_set(self, share, self.cost)
        self.share, self.weight = share, pyo.Var(range(len(days.p_mw)), bounds=(0, 1))
        weights = list(self.weight.values())
        # An exact store may stand at its true ceiling, which any admixture could overfill.
        brittle = self._unit.store is not None and self._unit.store.lossy
        for weight, exclusive in zip(weights, days.exclusive, strict=True):
            if exact and (exclusive or brittle):
                weight.domain = pyo.Binary
            elif exclusive:
                weight.fix(0.0)
        self.whole = pyo.Constraint(expr=self.share + weighted_sum(days.active[:, 0], weights) == 1)
        self.joint = pyo.ConstraintList()
        if days.joints is not None:
            rows, columns, values = days.joints.reshape(-1, 3).T
            for row in np.unique(rows):
                own = [weights[k] for k in columns[rows == row].astype(int)]
                self.joint.add(weighted_sum(values[rows == row], own) == 0)
        self.p, self.total = pyo.Var(periods), pyo.Constraint(periods)
        for t in periods:
            usual = float(days.usual[t])
            apart = np.append((days.p_mw[:, t] - usual) * days.active[:, t], -usual)
            mixed = weighted_sum(apart, [*weights, self.share], usual)
            self.total[t] = self.p[t] == self.own_p[t] + mixed
            self.cost[t] += weighted_sum(days.cost[:, t], weights)
        lows = {t: self.p[t] + self.own_p_low[t] - self.own_p[t] for t in periods}
        self.p_low = pyo.Expression(periods, rule=lows)

    def _add_band(self, unit: VirtualUnit, polygons: Mapping[int, Polygon]) -> None:
        self.order = pyo.Constraint(pyo.Any)
        for t, polygon in polygons.items():
            self.order[t, 0] = self.own_p_low[t] <= self.own_p[t]
            self.order[t, 1] = self.q_low[t] <= self.q[t]
            # Where cost falls with output, as in a battery that charges, the low end costs more.
            terms = unit.cost_terms(t)
            if (slope := terms.linear + 2 * terms.quadratic * polygon.p_range[0]) < 0:
                self.cost[t] += slope * (self.own_p_low[t] - self.own_p[t])

    def _add_rows(self, rows: UnitRows) -> None:
        bounds = [*zip(map(finite, rows.inner_lower), map(finite, rows.inner_upper), strict=True)]
        self.inner = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
        self.inner_cost = pyo.Var(self.own_p.index_set())
        columns = [
            v for var in (self.own_p, self.q, self.inner_cost, self.inner) for v in var.values()
        ]
        at_row, at_column, values = rows.entries.reshape(-1, 3).T
        places = (at_row.astype(int), at_column.astype(int))
        matrix = csr_array((values, places), shape=(len(rows.lower), len(columns)))
        self.row = pyo.Constraint(pyo.Any)
        for i, (lower, upper) in enumerate(zip(rows.lower, rows.upper, strict=True)):
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            body = weighted_sum(matrix.data[span], [columns[j] for j in matrix.indices[span]])
            if np.isfinite([lower, upper]).any():
                self.row[i] = (finite(lower), body, finite(upper))
        for t in self.cost:
            self.cost[t] += self.inner_cost[t]


if TYPE_CHECKING:
    VirtualUnitBlock: Callable[..., VirtualUnitBlockData]
