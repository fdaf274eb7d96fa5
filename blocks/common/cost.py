"""The convex cost of an output."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.ders.coupling import CostTerms

# So many chords overstate a quadratic term by at most 1 / (4 * 48**2) of its swing, about 0.01 %.
FINE_CHORDS = 48
# The simplex method takes a pivot for each chord that it passes, but one for many segments.
_FEW_CHORDS = 32


@declare_custom_block("OutputCost", rule="build")
class OutputCostData(BlockData):
    """Cost per hour of `power` (MW), (58)-(59).

    total[t] = a[t] p[t]**2 + b[t] p[t] + c[t] + k[t] discharge[t]
    split[t]:     discharge[t] >= p[t], with discharge[t] >= 0
    chord[t, j]:  square[t] >= (u + v) p[t] - u v, for neighbouring breakpoints u and v

    With `breakpoints`, `square[t]` replaces `p[t]**2`: the model is linear and never understates
    the cost. `discharge` exists where it has a price, or where `lossy` asks for it. More than 32
    chords are written as a `segment[t, j]` between 0 and v - u for each, from the least u0:

    filled[t]:    p[t] = u0 + sum(segment[t, j])
    chord[t, 0]:  square[t] >= u0**2 + sum((u + v) segment[t, j])
    """

    def build(
        self,
        *index: Any,
        terms: Mapping[int, CostTerms],
        power: Mapping[int, Any],
        breakpoints: Mapping[int, Floats] | None = None,
        lossy: bool = False,
    ) -> None:
        split = [t for t in power if lossy or terms[t].discharge]
        curved = [t for t in power if terms[t].quadratic and breakpoints is not None]
        self.discharge = pyo.Var(split, bounds=(0, None))
        self.split = pyo.Constraint(split, rule={t: self.discharge[t] >= power[t] for t in split})
        self.square = pyo.Var(curved, bounds=(0, None))
        self.chord = pyo.Constraint(pyo.Any)
        totals = {}
        for t, p in power.items():
            totals[t] = terms[t].linear * p + terms[t].fixed
            if terms[t].discharge:
                totals[t] += terms[t].discharge * self.discharge[t]
            if terms[t].quadratic and breakpoints is None:
                totals[t] += terms[t].quadratic * p**2
            elif terms[t].quadratic and breakpoints is not None:
                totals[t] += terms[t].quadratic * self.square[t]
                self._add_chords(t, p, breakpoints[t].tolist())
        self.total = pyo.Expression(list(power), rule=totals)

    def _add_chords(self, t: int, p: Any, ends: list[float]) -> None:
        if len(ends) <= _FEW_CHORDS + 1:
            for j, (u, v) in enumerate(pairwise(ends)):
                self.chord[t, j] = self.square[t] >= (u + v) * p - u * v
            return
        if self.component("segment") is None:
            self.segment, self.filled = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
        parts = [self.segment[t, j] for j in range(len(ends) - 1)]
        for part, (u, v) in zip(parts, pairwise(ends), strict=True):
            part.bounds = (0.0, v - u)
        self.filled[t] = p == weighted_sum(np.ones(len(parts)), parts, ends[0])
        slopes = np.add(ends[:-1], ends[1:])
        self.chord[t, 0] = self.square[t] >= weighted_sum(slopes, parts, ends[0] ** 2)


def chord_breakpoints(least: float, most: float, chords: int, near: float | None = None) -> Floats:
    """Ends of `chords` equal chords, and of ever shorter ones toward the output `near`."""
    points = np.linspace(least, most, chords + 1)
    if near is None or most - least < 1e-9:
        return points
    steps = (most - least) / chords * 0.4 ** np.arange(1, 7)
    close = np.clip(near + np.concatenate([-steps, [0.0], steps]), least, most)
    points = np.sort(np.concatenate([points, close]))
    return np.asarray(points[np.diff(points, prepend=-np.inf) > 1e-10])


if TYPE_CHECKING:
    OutputCost: Callable[..., OutputCostData]
