"""Compile the constraints of a Pyomo block to sparse matrices."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from vppmodels.solvers.errors import NotLinearError
from vppmodels.solvers.program import LinearProgram

__all__ = ["Compiled", "LinearProgram", "compile_block"]


@dataclass(frozen=True, eq=False)
class Compiled:
    """A block as a `LinearProgram`, with the Pyomo object of each row and column.

    At a point `x`, the outputs are `output_matrix @ x + output_offset`.
    """

    program: LinearProgram
    columns: list[VarData]
    rows: list[ConstraintData]
    output_matrix: csr_array
    output_offset: NDArray[np.float64]

    def load(self, x: NDArray[np.float64]) -> None:
        """Give the block's variables the values `x`."""
        for variable, number in zip(self.columns, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def compile_block(
    block: BlockData, outputs: Iterable[Any] = (), *, relax_integers: bool = False
) -> Compiled:
    """Compile the active constraints of `block`, and the affine expressions `outputs`.

    Fixed variables and parameters become constants. Variables that occur only in `outputs` are
    kept. A nonlinear expression raises `NotLinearError`; so does a discrete variable, unless
    `relax_integers` is set.
    """
    rows = list(block.component_data_objects(pyo.Constraint, active=True))
    terms = _Terms()
    sides = []
    for row in rows:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        terms.add(body, row)
        sides.append((lower, upper))
    for position, output in enumerate(outputs):
        terms.add(output, output if hasattr(output, "getname") else f"output {position}")
    if not relax_integers:
        require_continuous(terms.columns)

    matrix, constants, count = terms.matrix(), np.array(terms.constants, float), len(rows)
    row_lower, row_upper = _as_bounds(sides)
    program = LinearProgram(
        matrix[:count],
        row_lower - constants[:count],
        row_upper - constants[:count],
        *_as_bounds([variable.bounds for variable in terms.columns]),
    )
    return Compiled(program, terms.columns, rows, matrix[count:], constants[count:])


class _Terms:
    """Affine expressions, collected row by row. Columns are numbered as they first occur."""

    def __init__(self) -> None:
        self.columns: list[VarData] = []
        self.constants: list[float] = []
        self._column_of: dict[int, int] = {}
        self._values: list[float] = []
        self._indices: list[int] = []
        self._starts = [0]

    def add(self, expression: Any, owner: object) -> None:
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            raise NotLinearError(f"{owner} is not linear in its variables")
        for variable in form.linear_vars:
            column = self._column_of.setdefault(id(variable), len(self.columns))
            if column == len(self.columns):
                self.columns.append(variable)
            self._indices.append(column)
        self._values.extend(form.linear_coefs)
        self._starts.append(len(self._indices))
        self.constants.append(form.constant)

    def matrix(self) -> csr_array:
        shape = (len(self.constants), len(self.columns))
        indices, starts = np.array(self._indices, np.int32), np.array(self._starts, np.int32)
        matrix = csr_array((np.array(self._values, float), indices, starts), shape=shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def require_continuous(variables: Iterable[VarData]) -> None:
    """Raise `NotLinearError` for the first discrete variable."""
    for variable in variables:
        if not variable.is_continuous():
            raise NotLinearError(f"{variable} is discrete, but a linear program is needed here")


def _as_bounds(
    pairs: list[tuple[float | None, float | None]],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    lower = [-np.inf if low is None else low for low, _ in pairs]
    upper = [np.inf if high is None else high for _, high in pairs]
    return np.array(lower, float), np.array(upper, float)
