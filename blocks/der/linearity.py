"""Finds what keeps a block from being a linear program."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from vppmodels.solvers.constraint_matrix import ConstraintMatrix

_PASSIVE = (pyo.Block, pyo.Expression, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix)


def linearity_faults(block: Any) -> Iterator[str]:
    """Each component of a block that is discrete, nonlinear, or no plain constraint at all."""

    def name(part: Any) -> str:
        return str(part.getname(fully_qualified=True, relative_to=block))

    for part in block.component_objects(active=True):
        if part.ctype is pyo.Var:
            if any(not (one.fixed or one.is_continuous()) for one in part.values()):
                yield f"the variable {name(part)} is discrete"
        elif part.ctype is pyo.Constraint:
            own = part.contents()[1] if isinstance(part, ConstraintMatrix) else part.values()
            rows = (row.to_bounded_expression()[1] for row in own if row.active)
            if not all(map(_is_linear, rows)):
                yield f"the constraint {name(part)} is not linear"
        elif part.ctype not in _PASSIVE:
            yield f"{name(part)} is of the type {part.ctype.__name__}, which no study reads"
    if not all(map(_is_linear, block.cost.values())):
        yield "cost is not linear; state a quadratic cost through cost_terms"


def _is_linear(expression: Any) -> bool:
    return pyo.polynomial_degree(expression) in (0, 1)
