"""Checks a solver's point against the model that the solver was given."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from vppmodels.solvers.kept_program import TOLERANCE

# Solvers take 1e-5 for a whole number, and that times a unit's size must pass. A big-M that lets
# more through has changed the answer.
_WHOLE, _AFTER_ROUNDING = 1e-4, 1e-2


def solution_faults(
    model: BlockData, variables: Iterable[VarData], objective: float | None = None
) -> Iterator[str]:
    """What the values of `variables` break in `model`, and whether they give `objective`."""
    nearly_whole = []
    for variable in variables:
        value, (lower, upper) = variable.value, variable.bounds
        if variable.fixed:
            continue
        if value is None or not math.isfinite(value):
            yield f"{variable.name} is {value}"
            return
        if _excess(lower, value, upper) > TOLERANCE * (1 + abs(value)):
            yield f"{variable.name} is {value:.6g}, outside its bounds"
        if value != round(value) and variable.is_integer():
            if abs(value - round(value)) > _WHOLE:
                yield f"{variable.name} is {value:.6g}, not a whole number"
            elif abs(value - round(value)) > 1e-14:
                nearly_whole.append((variable, value))
    yield from _broken_rows(model, TOLERANCE)
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    if goal is not None and objective is not None:
        miss = abs((true := pyo.value(goal)) - objective)
        if not miss <= TOLERANCE and not miss <= 10 * TOLERANCE * (1 + _size(goal.expr)):
            yield f"the objective is {true:.9g}, not {objective:.9g}"
    if nearly_whole:
        for variable, value in nearly_whole:
            variable.set_value(round(value), skip_validation=True)
        broken = list(_broken_rows(model, _AFTER_ROUNDING))
        for variable, value in nearly_whole:
            variable.set_value(value, skip_validation=True)
        yield from (f"{fault} once the integers are rounded" for fault in broken)


def _broken_rows(model: BlockData, tolerance: float) -> Iterator[str]:
    for row in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        value = pyo.value(body, exception=False)
        if value is None:  # a variable whose coefficients are all 0 gets no value
            form = generate_standard_repn(body)
            value = pyo.value(form.to_expression(), exception=False)
        excess = math.nan if value is None else _excess(lower, value, upper)
        if not excess <= tolerance and not excess <= tolerance + TOLERANCE * _size(body):
            yield f"{row.name} is broken by {excess:.3g}"


def _excess(lower: float | None, value: float, upper: float | None) -> float:
    if math.isnan(value):
        return math.nan
    return max(0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper)


def _size(expression: Any) -> float:
    """The sum of the sizes of its terms, against which round-off is judged."""
    form = generate_standard_repn(expression)
    terms = [c * (v.value or 0) for c, v in zip(form.linear_coefs, form.linear_vars, strict=True)]
    for factor, (one, other) in zip(form.quadratic_coefs, form.quadratic_vars, strict=True):
        terms.append(factor * (one.value or 0) * (other.value or 0))
    return float(np.abs([form.constant, *terms]).sum())
