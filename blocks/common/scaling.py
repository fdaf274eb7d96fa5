"""Scales a linear block by a variable, which is how a convex hull of blocks is written."""

from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn


def scale_set(block: Any, share: Any, costs: Any) -> None:
    """Turn the block's bounded set `X` into `share * X`, for a `share` between 0 and 1.

    Every constant of its constraints, bounds and `costs` becomes that multiple of `share`. The
    constraints that change are replaced by `scaled`.
    """
    sides = []
    for row in list(block.component_data_objects(pyo.Constraint, active=True)):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        body, constant = _without_constant(body)
        ends = [None if end is None else end - constant for end in (lower, upper)]
        if any(ends):
            row.deactivate()
            sides.append((ends[0], body, ends[1]))
    for variable in block.component_data_objects(pyo.Var):
        lower, upper = variable.bounds
        if lower or upper:
            sides.append((lower or None, variable, upper or None))
            variable.bounds = (lower and min(lower, 0.0), upper and max(upper, 0.0))
    block.scaled = pyo.ConstraintList()
    for lower, body, upper in sides:
        if lower == upper:
            block.scaled.add(body - upper * share == 0)
            continue
        if lower is not None:
            block.scaled.add(body - lower * share >= 0)
        if upper is not None:
            block.scaled.add(body - upper * share <= 0)
    for cost in costs.values():
        body, constant = _without_constant(cost.expr)
        cost.expr = body + constant * share


def _without_constant(expression: Any) -> tuple[Any, float]:
    form = generate_standard_repn(expression, quadratic=False)
    constant, form.constant = form.constant, 0
    return form.to_expression(sort=False), float(constant)
