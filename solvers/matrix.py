"""Compile the constraints of a Pyomo block to sparse matrices."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array, vstack

from vppmodels.solvers.constraint_matrix import ConstraintMatrix, Matrix, row_index
from vppmodels.solvers.errors import NotLinearError
from vppmodels.solvers.program import LinearProgram, Vector, widened

__all__ = ["Compiled", "LinearProgram", "compile_block"]


class MatrixRow(NamedTuple):
    """Constraint `i` of one of the matrices of a `ConstraintMatrix`."""

    component: ConstraintMatrix
    matrix: Matrix
    i: int


@dataclass(frozen=True, eq=False)
class Compiled:
    """A block as a `LinearProgram`, with the Pyomo object of each constraint and column.

    At a point `x`, the outputs are `output_matrix @ x + output_offset`. `left_out` has the
    matrices that the caller asked to keep out of the program.
    """

    program: LinearProgram
    columns: list[VarData]
    origins: list[ConstraintData | MatrixRow]
    output_matrix: csr_array
    output_offset: NDArray[np.float64]
    left_out: tuple[Matrix, ...] = ()

    @cached_property
    def rows(self) -> list[ConstraintData]:
        """The constraints as Pyomo has them, which builds the expressions of every matrix."""
        return [
            one.component[row_index(one.matrix.key, one.i)] if isinstance(one, MatrixRow) else one
            for one in self.origins
        ]

    @cached_property
    def lazy(self) -> NDArray[np.bool_]:
        """Which constraints are upper limits that were declared lazy."""
        declared = [type(one) is MatrixRow and one.component.lazy for one in self.origins]
        return np.asarray(np.array(declared, bool) & np.isinf(self.program.row_lower))

    def load(self, x: NDArray[np.float64]) -> None:
        """Give the block's variables the values `x`."""
        for variable, number in zip(self.columns, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def compile_block(
    block: BlockData,
    outputs: Iterable[Any] = (),
    *,
    relax_integers: bool = False,
    after: Compiled | None = None,
    leave_out: Callable[[ConstraintMatrix, Matrix], bool] | None = None,
) -> Compiled:
    """Compile the active constraints of `block`, and the affine expressions `outputs`.

    Fixed variables and parameters become constants. Variables that occur only in `outputs` are
    kept. A nonlinear expression raises `NotLinearError`; so does a discrete variable, unless
    `relax_integers` is set. The program of `after` comes first, as it is, and shares its columns.
    """
    rows, matrices = _constraints(block)
    left_out = tuple(one for owner, one in matrices if leave_out and leave_out(owner, one))
    matrices = [(owner, one) for owner, one in matrices if one not in left_out]
    known = after.columns if after else []
    terms, sides = _Terms(known), []
    for row in rows:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        terms.add(body, row)
        sides.append((lower, upper))
    for owner, one in matrices:
        for term in one.terms:
            terms.add(term, owner)
    first_output = len(terms.constants)
    for position, output in enumerate(outputs):
        terms.add(output, output if hasattr(output, "getname") else f"output {position}")
    new = terms.columns[len(known) :]
    if not relax_integers:
        require_continuous(new)

    matrix, constants, at = terms.matrix(), np.array(terms.constants, float), len(rows)
    bounds = _as_bounds([variable.bounds for variable in new])
    parts = [(matrix[:at], *(side - constants[:at] for side in _as_bounds(sides)))]
    origins: list[ConstraintData | MatrixRow] = [*(after.origins if after else ()), *rows]
    if matrices:
        factors, lower, upper = _joined([one for _, one in matrices])
        shift = factors @ constants[at:first_output]
        parts.append((factors @ matrix[at:first_output], lower - shift, upper - shift))
        origins += [MatrixRow(owner, one, i) for owner, one in matrices for i in one.bounded]
    if after:
        before = after.program
        parts.insert(
            0, (widened(before.matrix, matrix.shape[1]), before.row_lower, before.row_upper)
        )
        bounds = np.append(before.col_lower, bounds[0]), np.append(before.col_upper, bounds[1])
    blocks, lowers, uppers = zip(*parts, strict=True)
    stacked = csr_array(vstack(blocks, format="csr")) if len(blocks) > 1 else blocks[0]
    program = LinearProgram(stacked, np.concatenate(lowers), np.concatenate(uppers), *bounds)
    output = matrix[first_output:], constants[first_output:]
    return Compiled(program, terms.columns, origins, *output, left_out)


def _joined(matrices: list[Matrix]) -> tuple[csr_array, Vector, Vector]:
    """The bounded constraints of all, each on terms of its own. There may be thousands."""
    entries, height, width = [], 0, 0
    for one in matrices:
        if isinstance(one.matrix, np.ndarray):
            rows, columns = one.matrix.nonzero()
            values = one.matrix[rows, columns]
        else:
            cells = one.matrix.tocoo()
            rows, columns, values = cells.row, cells.col, cells.data
        entries.append((values, rows + height, columns + width, one.lower, one.upper))
        height, width = height + len(one.upper), width + len(one.terms)
    values, rows, columns, lower, upper = map(np.concatenate, zip(*entries, strict=True))
    places = rows.astype(np.int32), columns.astype(np.int32)
    kept = np.isfinite(lower) | np.isfinite(upper)
    return csr_array((values, places), (height, width), float)[kept], lower[kept], upper[kept]


def _constraints(
    block: BlockData,
) -> tuple[list[ConstraintData], list[tuple[ConstraintMatrix, Matrix]]]:
    rows: list[ConstraintData] = []
    matrices = []
    for component in block.component_objects(pyo.Constraint, active=True):
        if isinstance(component, ConstraintMatrix):
            own, others = component.contents()
            matrices += [(component, one) for one in own]
            rows += others
        else:
            rows += [row for row in component.values() if row.active]
    # A `Reference` lists its constraints a second time.
    return list({id(row): row for row in rows}.values()), matrices


class _Terms:
    """Affine expressions, collected one by one. Columns are numbered as they first occur."""

    def __init__(self, columns: list[VarData]) -> None:
        self.columns = list(columns)
        self.constants: list[float] = []
        self._column_of = {id(variable): at for at, variable in enumerate(columns)}
        self._values: list[float] = []
        self._indices: list[int] = []
        self._starts = [0]

    def add(self, expression: Any, owner: object) -> None:
        if isinstance(expression, VarData) and not expression.fixed:
            variables, factors, constant = (expression,), (1.0,), 0.0
        elif plain := _plain_sum(expression):
            variables, factors, constant = plain
        else:
            form = generate_standard_repn(expression, quadratic=False)
            if form.nonlinear_expr is not None:
                raise NotLinearError(f"{owner} is not linear in its variables")
            variables, factors, constant = form.linear_vars, form.linear_coefs, form.constant
        for variable in variables:
            column = self._column_of.setdefault(id(variable), len(self.columns))
            if column == len(self.columns):
                self.columns.append(variable)
            self._indices.append(column)
        self._values.extend(factors)
        self._starts.append(len(self._indices))
        self.constants.append(constant)

    def matrix(self) -> csr_array:
        shape = (len(self.constants), len(self.columns))
        indices, starts = np.array(self._indices, np.int32), np.array(self._starts, np.int32)
        matrix = csr_array((np.array(self._values, float), indices, starts), shape=shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def _plain_sum(expression: Any) -> tuple[Any, Any, float] | None:
    """Variables, factors and constant of a sum of numbers times free variables, as most are."""
    if type(expression) is not LinearExpression:
        return None
    variables, factors, constant = [], [], 0.0
    for term in expression.args:
        if type(term) in (float, int):
            constant += term
            continue
        factor, variable = term.args if type(term) is MonomialTermExpression else (1.0, term)
        if type(factor) not in (float, int) or not isinstance(variable, VarData) or variable.fixed:
            return None
        if factor:
            variables.append(variable)
            factors.append(factor)
    return variables, factors, constant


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
