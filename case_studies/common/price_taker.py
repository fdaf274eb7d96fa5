"""The most profitable schedule of a block, for one price day after another."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.exact_losses import ExactLosses, Fixed

# From here on presolve saves more than another day's basis does: 4 times on a grid with 192 DERs.
_MANY_COLUMNS = 5000


class PriceTaker:
    """Schedules a block with `p[t]`, `q[t]` and `cost[t]` against prices; see `ExactLosses`.

    `watch` are further expressions, whose values at the last schedule are in `watched`. Say
    `sparse` of a block with few trajectories: if it is large, each day is then solved afresh.
    """

    def __init__(
        self,
        block: Any,
        hours: float,
        solver: str = "highs",
        *,
        search: bool = True,
        watch: Iterable[Any] = (),
        sparse: bool = False,
    ) -> None:
        model = pyo.ConcreteModel()
        self.block = model.vpp = block
        outputs = [part[t] for part in (block.p, block.q, block.cost) for t in block.periods]
        self._hours, self._lp = hours, ExactLosses(model, [*outputs, *watch], solver, search=search)
        self.watched: Floats = np.zeros(0)
        self._afresh = sparse and len(self._lp.compiled.columns) > _MANY_COLUMNS
        self._last: tuple[Floats, Floats] | None = None

    @property
    def entries(self) -> int:
        """The nonzeros of the block's constraints."""
        return int(self._lp.compiled.program.matrix.nnz)

    def best(self, prices: Floats, fixed: Fixed | None = None) -> tuple[Floats, float] | None:
        """(P, Q) by period and the cost that the block claims; None if the block is empty.

        With `fixed`, those variables have the given values, and all other binaries are relaxed.
        """
        count, lp = len(prices), self._lp
        if self._afresh and self._last and not np.allclose(prices, self._last[0], 1e-3):
            lp.forget(self._last[1])
        weights = np.concatenate([-prices, 0 * prices, np.ones(count)])
        x = lp.minimise(weights) if fixed is None else lp.minimise_fixed(weights, fixed)
        if x is None:
            return None
        self._last = prices, x
        p, q, cost, self.watched = np.split(lp.values(x), [count, 2 * count, 3 * count])
        return np.column_stack([p, q]), float(cost.sum() * self._hours)

    def profit(self, prices: Floats, fixed: Fixed | None = None) -> float:
        """Revenue less cost at the best schedule; minus infinity if there is none."""
        best = self.best(prices, fixed)
        return -np.inf if best is None else float(self._hours * prices @ best[0][:, 0] - best[1])
