"""Chance constraints on voltages, currents and power."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.solvers.constraint_matrix import ConstraintMatrix


@declare_custom_block("ChanceConstraints", rule="build")
class ChanceConstraintsData(BlockData):
    """The deterministic equivalents (39)-(43) of the chance constraints (21)-(26).

    limit[t, i]:  b[i] @ x[t] + c[i] <= limit[i] - Quant(confidence | a[i] @ errors)

    Voltages are in p.u., currents in parts of the rating, and power in MW. `models[t].row_name`
    names constraint `i`. `limit` is a lazy `ConstraintMatrix`. A subclass may move its bounds, and
    the AC range then moves its own limits by as much.
    """

    def build(
        self,
        *index: Any,
        models: Sequence[NetworkConstraints],
        set_points: Mapping[int, Sequence[Any]],
    ) -> None:
        self.limit = ConstraintMatrix(lazy=True)
        for model in models:
            t, name = model.period, partial(model.row_name, model.plant)
            self.limit.add_matrix(t, model.matrix, set_points[t], upper=model.bounds, label=name)


if TYPE_CHECKING:
    ChanceConstraints: Callable[..., ChanceConstraintsData]
