"""The same model with its rows and columns in a random order."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from vppmodels.solvers.constraint_matrix import finite, weighted_sum
from vppmodels.solvers.matrix import compile_block


class Permuted:
    """`model` is a flat copy of a linear or quadratic model, shuffled by `seed`."""

    def __init__(self, original: BlockData, seed: int) -> None:
        objective = next(original.component_data_objects(pyo.Objective, active=True))
        form = generate_standard_repn(objective.expr)
        used = [*form.linear_vars, *(v for pair in form.quadratic_vars for v in pair)]
        compiled, rng = (
            compile_block(original, used, relax_integers=True),
            np.random.default_rng(seed),
        )
        rows, columns = map(rng.permutation, compiled.program.matrix.shape)
        program = compiled.program.part(rows, columns)
        program.matrix.sort_indices()
        self._originals = [compiled.columns[j] for j in columns]
        self.model: Any = pyo.ConcreteModel()
        x = self.model.x = pyo.Var(range(len(columns)))
        for j, variable in enumerate(self._originals):
            x[j].domain = pyo.Integers if variable.is_integer() else pyo.Reals
            x[j].bounds = variable.bounds
        self.model.row = pyo.ConstraintList()
        matrix = program.matrix
        for i, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
            own = slice(matrix.indptr[i], matrix.indptr[i + 1])
            body = weighted_sum(matrix.data[own], [x[j] for j in matrix.indices[own].tolist()])
            self.model.row.add(
                body == lower if lower == upper else (finite(lower), body, finite(upper))
            )
        new = {id(variable): x[j] for j, variable in enumerate(self._originals)}
        goal = replace_expressions(form.to_expression(), new)
        self.model.objective = pyo.Objective(expr=goal, sense=objective.sense)

    def load_back(self) -> None:
        """Give the original's variables the values of the copy's."""
        for variable, copy in zip(self._originals, self.model.x.values(), strict=True):
            variable.set_value(copy.value, skip_validation=True)
