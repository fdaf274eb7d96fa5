"""Margins on the linear constraints that a user has written."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import finite
from vppmodels.solvers.constraint_matrix import ConstraintMatrix

#: From a constraint's name, its variables with their factors, and its two sides: narrower sides.
Narrowing = Callable[[str, list[tuple[Any, float]], Floats], Floats]


def written_constraints(block: Any) -> Iterator[Any]:
    """The active constraints of a block that are no matrix, whose rows have no expressions."""
    for component in block.component_objects(pyo.Constraint, active=True):
        if not isinstance(component, ConstraintMatrix):
            yield from component.values()


def narrow(constraints: Iterable[Any], narrowing: Narrowing) -> None:
    """Give each linear constraint the sides that `narrowing` finds for it."""
    for constraint in list(constraints):
        linear = generate_standard_repn(constraint.body, quadratic=False)
        if not linear.is_linear():
            continue
        given = np.array([constraint.lb, constraint.ub], dtype=float) - linear.constant
        given = np.where(np.isnan(given), [-np.inf, np.inf], given)
        terms = list(zip(linear.linear_vars, linear.linear_coefs, strict=True))
        sides = narrowing(constraint.parent_component().local_name, terms, given)
        if (sides != given).any():
            lower, upper = map(finite, sides + linear.constant)
            constraint.set_value((lower, constraint.body, upper))
