"""Many linear constraints as a matrix, which becomes Pyomo expressions only if someone looks."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array, issparse

from vppmodels.solvers.program import Vector

# Round-off: solvers drop coefficients a thousand times as large.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Matrix:
    """The constraints `lower <= matrix @ terms <= upper`; `label(i)` names one for a user."""

    key: Any
    matrix: Any
    terms: Sequence[Any]
    lower: Vector
    upper: Vector
    label: Callable[[int], str] | None

    @property
    def bounded(self) -> list[int]:
        """The constraints that have a finite side."""
        return list(((self.lower > -np.inf) | (self.upper < np.inf)).nonzero()[0].tolist())


class ConstraintMatrix(IndexedConstraint):
    """A constraint indexed by `(key, i)`, filled with one matrix for each key.

    `compile_block` takes the matrices as they are. To all other code this is an ordinary
    constraint, whose expressions are built on first use; changes made to them count everywhere.
    If `lazy`, a study gives the solver only those that a solution violates.
    """

    # While a model is cloned, the copy is asked for its constraints before it has any state.
    _expanded = 0
    _matrices: list[Matrix] = []  # noqa: RUF012

    def __init__(self, *, lazy: bool = False) -> None:
        self.lazy = lazy
        self._matrices, self._keys = [], set[Hashable]()
        self._bodies: dict[tuple[Hashable, int], Any] = {}
        super().__init__(pyo.Any)

    def add_matrix(
        self,
        key: Hashable,
        matrix: Any,
        terms: Sequence[Any],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        label: Callable[[int], str] | None = None,
    ) -> None:
        """Add `lower <= matrix @ terms <= upper`, for variables or linear expressions `terms`."""
        matrix = csr_array(matrix) if issparse(matrix) else np.asarray(matrix, float)
        if matrix.ndim != 2 or matrix.shape[1] != len(terms):
            raise ValueError(f"the matrix has the shape {matrix.shape} for {len(terms)} terms")
        if key in self._keys:
            raise ValueError(f"there is a matrix for the key {key!r} already")
        low, high = np.empty((2, matrix.shape[0]))
        low[:], high[:] = lower, upper
        if not ((low < np.inf) & (high > -np.inf)).all():
            raise ValueError("a bound is NaN, or infinite on the wrong side")
        self._keys.add(key)
        self._matrices.append(Matrix(key, matrix, terms, low, high, label))

    def contents(self) -> tuple[list[Matrix], list[ConstraintData]]:
        """The matrices with their bounds as they are now, and what no longer fits into them."""
        others, matrices = dict(self._constraints), list(self._matrices)
        for at, one in enumerate(matrices[: self._expanded]):
            lower, upper = np.full((2, len(one.upper)), [[-np.inf], [np.inf]])
            for i in one.bounded:
                if (index := row_index(one.key, i)) in others and others[index].active:
                    low, body, high = others[index].to_bounded_expression(evaluate_bounds=True)
                    if (shift := _constant_between(body, self._bodies[one.key, i])) is not None:
                        lower[i] = -np.inf if low is None else low - shift
                        upper[i] = np.inf if high is None else high - shift
                        del others[index]
            matrices[at] = replace(one, lower=lower, upper=upper)
        return matrices, [constraint for constraint in others.values() if constraint.active]

    # Pyomo reaches the constraints of a component through `_data` alone.
    @property
    def _data(self) -> dict[Any, ConstraintData]:
        while self._expanded < len(self._matrices):
            one = self._matrices[self._expanded]
            self._expanded += 1
            rows, lower, upper = one.matrix, one.lower.tolist(), one.upper.tolist()
            for i in one.bounded:
                if isinstance(rows, np.ndarray):
                    body = weighted_sum(rows[i], one.terms)
                else:
                    span = slice(*rows.indptr[i : i + 2])
                    body = weighted_sum(rows.data[span], [one.terms[j] for j in rows.indices[span]])
                self._bodies[one.key, i] = body
                self[row_index(one.key, i)] = (finite(lower[i]), body, finite(upper[i]))
        return self._constraints

    @_data.setter
    def _data(self, constraints: dict[Any, ConstraintData]) -> None:
        self._constraints = constraints


def row_index(key: Hashable, i: int) -> tuple[Any, ...]:
    """Pyomo's index of constraint `i` of the matrix `key`."""
    return (*key, i) if isinstance(key, tuple) else (key, i)


def _constant_between(body: Any, original: Any) -> float | None:
    """`body - original`, if that is a constant."""
    if body is original:
        return 0.0
    form = generate_standard_repn(body - original, quadratic=False)
    same = form.nonlinear_expr is None and all(abs(c) <= _NEGLIGIBLE for c in form.linear_coefs)
    return float(form.constant) if same else None


def weighted_sum(weights: ArrayLike, terms: Sequence[Any], constant: float = 0.0) -> Any:
    """`constant + weights @ terms` without the zero terms; always a Pyomo expression."""
    monomials: list[Any] = [float(constant)]
    others = []
    for weight, term in zip(np.asarray(weights, dtype=float).tolist(), terms, strict=True):
        if abs(weight) <= _NEGLIGIBLE:
            continue
        if term.is_variable_type():
            monomials.append(MonomialTermExpression((weight, term)))
        else:
            others.append(weight * term)
    return sum(others, LinearExpression(monomials))


def finite(bound: float) -> float | None:
    """A bound as Pyomo wants it: a plain float, or None for none."""
    return float(bound) if math.isfinite(bound) else None
