"""The dual of a linear Pyomo block whose data may depend on outer variables."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from vppmodels.solvers.errors import NotLinearError
from vppmodels.solvers.matrix import require_continuous


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual of a block.

    Attributes:
        model: Has `multiplier` (one for each finite side of a row or a variable), `stationarity`
            (one equality for each primal variable) and `objective`. It refers to the primal's
            outer variables and mutable parameters, so it follows their values.
        terms: The objective as pairs of a side and its multiplier, without `constant`.
        constant: The part of the primal objective that holds no inner variable.
        price: For each primal constraint, the derivative of the optimum by its bounds.
    """

    model: Any
    terms: list[tuple[Any, VarData]]
    constant: Any
    price: Any


def dualize(block: BlockData, outer: Iterable[VarData] = ()) -> Dual:
    """Dualize the active constraints and the one active objective of `block`.

    The variables in `outer` count as data. They may occur in sides, coefficients and costs.
    Variable bounds and domains, ranged rows, equalities and objective constants all carry over,
    so both problems have the same optimum whenever either has one.
    """
    objectives = list(block.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise ValueError(f"{block.name} has {len(objectives)} active objectives, and needs one")
    builder = _Builder(objectives[0].is_minimizing())
    with _held(outer):
        cost = _linear_form(objectives[0].expr, objectives[0])
        for variable in cost.linear_vars:
            builder.columns[variable] = []
        for row in block.component_data_objects(pyo.Constraint, active=True):
            builder.add_row(row)
    require_continuous(builder.columns)
    return builder.finish(cost)


class _Builder:
    def __init__(self, minimising: bool) -> None:
        self.minimising = minimising
        self.model = pyo.ConcreteModel(name="dual")
        self.model.multiplier = pyo.VarList(starting_index=0)
        self.columns = ComponentMap()
        self.price = ComponentMap()
        self.terms: list[tuple[Any, VarData]] = []

    def add_row(self, row: Any) -> None:
        lower, body, upper = row.to_bounded_expression()
        form = _linear_form(body, row)
        multipliers = self._multipliers(lower, upper, form.constant, row.equality)
        self.price[row] = sum(multipliers)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            self.columns.setdefault(variable, []).extend(coefficient * y for y in multipliers)

    def finish(self, cost: Any) -> Dual:
        model, costs = (
            self.model,
            ComponentMap(zip(cost.linear_vars, cost.linear_coefs, strict=True)),
        )
        model.stationarity = pyo.ConstraintList(starting_index=0)
        # A free variable that is in no row still needs a row here, and a row needs a variable.
        model.zero = pyo.Var(bounds=(0, 0))
        for variable, column in self.columns.items():
            column += self._multipliers(variable.lower, variable.upper, 0, equality=False)
            model.stationarity.add(pyo.quicksum(column or [model.zero]) == costs.get(variable, 0))
        model.objective = pyo.Objective(
            expr=pyo.quicksum(side * y for side, y in self.terms) + cost.constant,
            sense=pyo.maximize if self.minimising else pyo.minimize,
        )
        return Dual(model, self.terms, cost.constant, self.price)

    def _multipliers(self, lower: Any, upper: Any, constant: Any, equality: bool) -> list[VarData]:
        signs = [(0, None), (None, 0)] if self.minimising else [(None, 0), (0, None)]
        sides = [(lower, (None, None))] if equality else zip((lower, upper), signs, strict=True)
        multipliers = []
        for side, bounds in sides:
            if side is not None and abs(pyo.value(side, exception=False) or 0) != float("inf"):
                multiplier = self.model.multiplier.add()
                multiplier.bounds = bounds
                multipliers.append(multiplier)
                self.terms.append((side - constant, multiplier))
        return multipliers


def _linear_form(expression: Any, owner: object) -> Any:
    form = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if form.nonlinear_expr is not None:
        raise NotLinearError(f"{owner} is not linear in the inner variables")
    return form


@contextmanager
def _held(variables: Iterable[VarData]) -> Iterator[None]:
    """Fix `variables` for a while, which makes Pyomo treat them as symbolic data."""
    free = [variable for variable in variables if not variable.fixed]
    for variable in free:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in free:
            variable.fixed = False
