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
from vppmodels.blocks.common.store import EnergyStore
from vppmodels.data.offer.schema import UnitRows, VirtualUnit
from vppmodels.geometry.polygon import Polygon

#: Chords of a quadratic cost. They overstate it by at most 1/256 of its swing.
COST_CHORDS = 8


@declare_custom_block("VirtualUnitBlock", rule="build")
class VirtualUnitBlockData(BlockData):
    """A virtual unit with output `p[t]`, `q[t]`. MW, Mvar, MWh, cost per hour.

    chart:         (p[t], q[t]) in the period's polygon
    ramp, energy:  as for a DER
    row[i]:        coupling of no standard form, with the columns `inner` and `inner_cost`
    order[t, k]:   p_low[t] <= p[t] and q_low[t] <= q[t]
    cost[t]:       `output_cost.total[t]`, plus `inner_cost[t]`

    With `banded`, chart, ramp, energy and cost hold for any output between (`p_low`, `q_low`) and
    (`p`, `q`), so the unit can follow losses that are not known exactly. Without it, and for a
    unit with rows of its own, both ends are the same variables.
    """

    def build(self, *index: Any, unit: VirtualUnit, hours: float, banded: bool = False) -> None:
        periods = range(len(unit.charts))
        banded = banded and unit.rows is None
        self.p, self.q = pyo.Var(periods), pyo.Var(periods)
        self.p_low = pyo.Var(periods) if banded else pyo.Reference(self.p)
        self.q_low = pyo.Var(periods) if banded else pyo.Reference(self.q)
        polygons = {t: Polygon.hull(unit.charts[t]) for t in periods}
        low_ends = (self.p_low, self.q_low) if banded else None
        self.chart = Chart(p=self.p, q=self.q, polygons=polygons, lowest=low_ends)
        self.output_cost = OutputCost(
            terms={t: unit.cost_terms(t) for t in periods},
            power=dict(self.p.items()),
            breakpoints={t: chord_breakpoints(*polygons[t].p_range, COST_CHORDS) for t in periods},
            lossy=unit.store is not None and unit.store.efficiency < 1,
        )
        self.cost = pyo.Expression(periods, rule=dict(self.output_cost.total.items()))
        power, lowest = list(self.p.values()), list(self.p_low.values()) if banded else None
        if banded:
            self._add_band(unit, polygons)
        if unit.ramp is not None:
            self.ramp = RampLimit(ramp=unit.ramp.ramp(), power=power, lowest=lowest)
        if unit.store is not None:
            store, discharge = unit.store.store(), list(self.output_cost.discharge.values())
            self.energy = EnergyStore(
                store=store, hours=hours, power=power, discharge=discharge, lowest=lowest
            )
        if unit.rows is not None:
            self._add_rows(unit.rows)

    def _add_band(self, unit: VirtualUnit, polygons: Mapping[int, Polygon]) -> None:
        self.order = pyo.Constraint(pyo.Any)
        for t, polygon in polygons.items():
            self.order[t, 0] = self.p_low[t] <= self.p[t]
            self.order[t, 1] = self.q_low[t] <= self.q[t]
            # Where cost falls with output, as in a battery that charges, the low end costs more.
            terms = unit.cost_terms(t)
            if (slope := terms.linear + 2 * terms.quadratic * polygon.p_range[0]) < 0:
                self.cost[t] += slope * (self.p_low[t] - self.p[t])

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
