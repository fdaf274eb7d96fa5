"""What a DER's block allows its total output to be, asked of an LP."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.common.store import with_exact_losses
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

# Earlier outputs came from another LP, and keep the limits only to its tolerance, MW.
_TOLERANCE = 2e-7


class FeasibleOutputs:
    """The outputs over the horizon that a block allows; a standard store's losses are relaxed."""

    def __init__(self, block: Any) -> None:
        model = pyo.ConcreteModel()
        model.device = block
        with_exact_losses(model.device)
        compiled = compile_block(model, model.device.total_p.values(), relax_integers=True)
        program, offset, lp = compiled.program, compiled.output_offset, Assembly()
        self._p = lp.columns(len(offset))
        own = lp.columns(len(program.col_lower), program.col_lower, program.col_upper)
        lp.rows([(program.matrix, own)], program.row_lower, program.row_upper)
        lp.rows([(1, self._p), (-compiled.output_matrix, own)], offset, offset)
        self._lp, self._rest = WarmSolver(lp.program()), np.zeros(len(own))

    def span(self, weights: Floats, earlier: Sequence[float] = ()) -> tuple[float, float] | None:
        """Least and greatest `weights @ p` after the outputs `earlier`; None without a `p`."""
        bounds = np.outer([-np.inf, np.inf], np.ones(len(self._p)))
        bounds[:, : len(earlier)] = np.add.outer([-_TOLERANCE, _TOLERANCE], earlier)
        self._lp.set_column_bounds(self._p, *bounds)
        ends = []
        for sign in (1, -1):
            if not (
                result := self._lp.minimise(np.append(sign * weights, self._rest))
            ).has_solution:
                return None
            ends.append(sign * result.objective)
        return ends[0], max(ends)
