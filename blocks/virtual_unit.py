"""One virtual generator or battery of an offer."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from scipy.sparse import csr_array

from vppmodels.blocks.chart import Chart
from vppmodels.blocks.component import finite, weighted_sum
from vppmodels.blocks.cost import OutputCost, chord_breakpoints
from vppmodels.blocks.ramp import RampLimit
from vppmodels.blocks.store import EnergyStore
from vppmodels.data.offer import UnitRows, VirtualUnit
from vppmodels.geometry.polygon import Polygon

#: Chords of a quadratic cost. They overstate it by at most 1/256 of its swing.
COST_CHORDS = 8


@declare_custom_block("VirtualUnitBlock", rule="build")
class VirtualUnitBlockData(BlockData):
    """A virtual unit with output `p[t]`, `q[t]`. MW, Mvar, MWh, cost per hour.

    chart:          (p[t], q[t]) in the period's polygon
    covered[t, j]:  so is (p[t] - cover[t, 0] a, q[t] - cover[t, 1] b) for all `a` up to
                    loss[t, 0] and all `b` up to loss[t, 1]
    ramp, energy:   as for a DER, for all those outputs too
    row[i]:         coupling of no standard form, with the columns `inner` and `inner_cost`
    cost[t]:        `output_cost.total[t]`, plus `inner_cost[t]`

    `build` makes the output; `limit` adds the rows, once the losses exist.
    """

    def build(self, *index: Any, unit: VirtualUnit) -> None:
        periods = range(len(unit.charts))
        self.p, self.q = pyo.Var(periods), pyo.Var(periods)
        self.polygons = {t: Polygon.hull(unit.charts[t]) for t in periods}
        self.chart = Chart(p=self.p, q=self.q, polygons=self.polygons)
        self.output_cost = OutputCost(
            terms={t: unit.cost_terms(t) for t in periods},
            power=dict(self.p.items()),
            breakpoints={
                t: chord_breakpoints(*self.polygons[t].p_range, COST_CHORDS) for t in periods
            },
            lossy=unit.store is not None and unit.store.efficiency < 1,
        )
        self.cost = pyo.Expression(periods, rule=dict(self.output_cost.total.items()))
        if unit.rows is not None:
            self._add_rows(unit.rows)

    def limit(self, unit: VirtualUnit, hours: float, loss: Any) -> None:
        """Add the rows that must hold whether or not the losses `loss[t, k]` occur."""
        power, lowest = list(self.p.values()), list(self.p.values())
        self.covered = pyo.Constraint(pyo.Any)
        for t in np.flatnonzero(unit.cover.any(axis=1)).tolist():
            terms = (self.p[t], self.q[t], loss[t, 0], loss[t, 1])
            lowest[t] = weighted_sum((1.0, 0.0, -unit.cover[t, 0], 0.0), terms)
            for j, (normal, offset) in enumerate(zip(*self.polygons[t].halfplanes, strict=True)):
                if (room := np.maximum(-normal, 0.0) * unit.cover[t]).any():
                    self.covered[t, j] = weighted_sum([*normal, *room], terms) <= float(offset)
        band: Sequence[Any] | None = lowest if unit.cover[:, 0].any() else None
        if unit.ramp is not None:
            self.ramp = RampLimit(ramp=unit.ramp.ramp(), power=power, lowest=band)
        if unit.store is not None:
            discharge = list(self.output_cost.discharge.values())
            self.energy = EnergyStore(
                store=unit.store.store(), hours=hours, power=power, discharge=discharge, lowest=band
            )

    def _add_rows(self, rows: UnitRows) -> None:
        bounds = [*zip(map(finite, rows.inner_lower), map(finite, rows.inner_upper), strict=True)]
        self.inner = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
        self.inner_cost = pyo.Var(self.p.index_set())
        columns = [v for var in (self.p, self.q, self.inner_cost, self.inner) for v in var.values()]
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
