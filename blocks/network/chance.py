"""Chance constraints on voltages, currents and power."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.case.constraints import PeriodModel


@declare_custom_block("ChanceConstraints", rule="build")
class ChanceConstraintsData(BlockData):
    """The deterministic equivalents (39)-(43) of the chance constraints (21)-(26).

    limit[t, i]:  b[i] @ x[t] + c[i] <= limit[i] - Quant(confidence | a[i] @ errors)

    Voltage rows are in p.u., current rows in parts of the rating, and power rows in MW.
    `PeriodModel.row_name` names row `i`.
    """

    def build(
        self, *index: Any, models: Sequence[PeriodModel], set_points: Mapping[int, Sequence[Any]]
    ) -> None:
        self.limit = pyo.Constraint(pyo.Any)
        for model in models:
            for row in np.flatnonzero(np.isfinite(model.bounds)).tolist():
                body = weighted_sum(model.matrix[row], set_points[model.period])
                self.limit[model.period, row] = (None, body, float(model.bounds[row]))


if TYPE_CHECKING:
    ChanceConstraints: Callable[..., ChanceConstraintsData]
