"""Constraints that reach the solver only once a solution violates them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, issparse, vstack

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.program import LinearProgram, LpResult, Vector, widened
from vppmodels.solvers.separable.solver import SeparableSolver, separable_solver
from vppmodels.solvers.warm import WarmSolver

Rows = NDArray[np.intp]
Result = TypeVar("Result")

# The worst few usually mend their neighbours too; of thousands, more bind and rounds cost more.
_AT_ONCE, _SHARE_AT_ONCE = 12, 40
_FEASIBLE = 1e-8  # below the solvers' own tolerance
_DENSE = 40  # entries of a constraint; a DER's own have fewer
_SMALL = 20_000  # entries up to which a dense product beats a sparse one


class Source(Protocol):
    """Constraints that need not be stored, or even listed."""

    def violated(self, x: Vector) -> tuple[Any, Vector] | None:
        """Some new constraints `matrix @ x <= upper` that `x` violates; None if it meets all."""


def add_violated(
    solve: Callable[[], Result],
    add_rows: Callable[[Any, float, Vector], object],
    sources: Sequence[Source],
) -> Result:
    """Solve, add what the solution violates, and repeat. A result has `has_solution` and `x`."""
    while True:
        result: Any = solve()
        found = [source.violated(result.x) for source in sources if result.has_solution]
        for matrix, upper in filter(None, found):
            add_rows(matrix, -np.inf, upper)
        if not any(found):
            return result  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class LazyConstraints:
    """`matrix @ (terms @ x + offset) <= upper`, of which few ever bind.

    Attributes:
        terms: Sparse; None for `x` itself. Like `matrix`, it may leave out trailing columns.
        weights: Make the excesses comparable.
        keys: Identify each constraint when its coefficients change; by default its position.
        slack: A column by which each may be exceeded, in the scale of `weights`.
        at_once: How many to add in a round.
    """

    matrix: Any
    upper: Vector
    weights: Vector
    terms: csr_array | None = None
    offset: Vector | None = None
    keys: Rows | None = None
    slack: int | None = None
    at_once: int | None = None

    def excess(self, x: Vector) -> Vector:
        """By how much `x` exceeds each, before any slack."""
        terms = self._terms
        values = x[: self.matrix.shape[1]] if terms is None else terms @ x[: terms.shape[1]]
        return np.asarray(self.matrix @ values - self._upper)

    def rows(self, chosen: Any) -> tuple[Any, Vector]:
        """Some of them as `matrix @ x <= upper`."""
        matrix, upper = self.matrix[chosen], self.bounds(chosen)
        if (terms := self._terms) is not None:
            # The terms of one period among many leave most columns empty.
            is_wide = issparse(terms) and terms.shape[1] > 2 * terms.shape[0]
            matrix = (csr_array(matrix) if is_wide else matrix) @ terms
        if self.slack is None:
            return matrix, upper
        count, weights = len(upper), self.weights[chosen]
        places = np.arange(count), np.full(count, self.slack)
        slack = csr_array((np.ones(count), places), (count, self.slack + 1))
        weighted = csr_array(diags_array(weights, shape=(count, count)) @ csr_array(matrix))
        return widened(weighted, self.slack + 1) - slack, upper

    def bounds(self, chosen: Any) -> Vector:
        """The right-hand sides of `rows`."""
        upper: Vector = self._upper[chosen]
        return upper if self.slack is None else self.weights[chosen] * upper

    def with_upper(self, upper: Vector) -> "LazyConstraints":
        """The same with other bounds."""
        moved = replace(self, upper=upper)
        vars(moved).update(_terms=self._terms, _shift=self._shift)
        return moved

    @cached_property
    def _terms(self) -> Any:
        terms = self.terms
        return terms.toarray() if terms is not None and np.prod(terms.shape) <= _SMALL else terms

    @cached_property
    def _upper(self) -> Vector:
        return self.upper - self._shift

    @cached_property
    def _shift(self) -> Vector | float:
        return 0.0 if self.offset is None else self.matrix @ self.offset


class _Waiting:
    """The `Source` of stored constraints. It notes what it hands out in `loaded`."""

    def __init__(self, own: LazyConstraints, number: int, loaded: list[tuple[int, int]]) -> None:
        self.own, self._number, self._loaded = own, number, loaded
        self.keys = np.arange(len(own.upper)) if own.keys is None else own.keys
        self.waits = np.isfinite(own.upper)
        self._at_once = own.at_once or max(_AT_ONCE, len(own.upper) // _SHARE_AT_ONCE)

    def violated(self, x: Vector) -> tuple[Any, Vector] | None:
        own = self.own
        excess = own.excess(x)
        if own.slack is not None:
            excess = excess - x[own.slack] / own.weights
        # The solver's own tolerance decides on the constraints that it has.
        broken = (self.waits & (excess > _FEASIBLE)).nonzero()[0]
        if len(broken) == 0:
            return None
        return self.take(broken[np.argsort(-excess[broken] * own.weights[broken])[: self._at_once]])

    def take(self, rows: Rows) -> tuple[Any, Vector]:
        self.waits[rows] = False
        self._loaded += [(self._number, key) for key in self.keys[rows].tolist()]
        return self.own.rows(rows)

    @cached_property
    def row_of(self) -> dict[int, int]:
        return {key: row for row, key in enumerate(self.keys.tolist())}


class LazySolver:
    """A warm LP with lazy constraints. Change the bounds of its program through `solver`."""

    solver: WarmSolver | SeparableSolver
    _program: LinearProgram
    _sources: list[_Waiting]

    def __init__(
        self,
        program: LinearProgram,
        lazy: Sequence[LazyConstraints] = (),
        solver: str = "highs",
        *,
        own_rows: int | None = None,
    ) -> None:
        """With `own_rows` it may use a `separable_solver`."""
        self._name, self._own_rows = solver, own_rows
        self._open(program, lazy)

    def minimise(self, cost: Vector, *, time_limit: float | None = None) -> LpResult:
        """As `WarmSolver.minimise`, with every constraint met. The time limit is for each round."""
        solve = partial(self.solver.minimise, cost, time_limit=time_limit)
        result = add_violated(solve, self.solver.add_rows, self._sources)
        if result.status is Status.UNBOUNDED and any(one.waits.any() for one in self._sources):
            for source in self._sources:
                matrix, upper = source.take(np.flatnonzero(source.waits))
                self.solver.add_rows(matrix, -np.inf, upper)
            return solve()
        return result

    def prices(self, result: LpResult) -> list[tuple[int, int, float]]:
        """Group, position and price of each lazy constraint that holds the last result back."""
        duals = result.row_duals[len(self._program.row_lower) :].tolist()
        found = []
        for (number, key), dual in zip(self._loaded, duals, strict=True):
            if dual < 0 and (row := self._sources[number].row_of.get(key)) is not None:
                own = self._sources[number].own
                found.append((number, row, -dual * (1 if own.slack is None else own.weights[row])))
        return found

    def set_upper(self, group: int, upper: Vector) -> None:
        """Move the bounds of one group of lazy constraints."""
        source = self._sources[group]
        source.own, source.waits = source.own.with_upper(upper), np.isfinite(upper)
        row_of = source.row_of
        loaded = enumerate(self._loaded, len(self._program.row_lower))
        found = [(at, row_of[key]) for at, (own, key) in loaded if own == group and key in row_of]
        places, rows = np.array(found, np.intp).reshape(-1, 2).T
        source.waits[rows] = False
        self.solver.set_row_bounds(places, -np.inf, source.own.bounds(rows))

    def replace(self, program: LinearProgram, lazy: Sequence[LazyConstraints]) -> None:
        """Take new coefficients and bounds. Constraints keep their places, and so the basis."""
        old, width = self._program, len(program.col_lower)
        if old.matrix.shape != program.matrix.shape or len(lazy) != len(self._sources):
            self._open(program, lazy)
            return
        self._program = program
        self._sources = [_Waiting(one, at, self._loaded) for at, one in enumerate(lazy)]
        differs = np.flatnonzero(np.diff((old.matrix != program.matrix).indptr))
        first = int(differs[0]) if len(differs) else len(program.row_lower)
        matrix, upper = self._reloaded(width)
        if len(upper) or len(differs):
            self.solver.replace_rows(
                first,
                vstack([program.matrix[first:], matrix], format="csr"),
                np.append(program.row_lower[first:], np.full(len(upper), -np.inf)),
                np.append(program.row_upper[first:], upper),
            )
        moved = (old.row_lower != program.row_lower) | (old.row_upper != program.row_upper)
        rows = np.flatnonzero(moved[:first])
        self.solver.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
        self.solver.set_column_bounds(range(width), program.col_lower, program.col_upper)

    def _reloaded(self, width: int) -> tuple[csr_array, Vector]:
        """The loaded constraints in their order; one that is gone leaves an empty place."""
        numbers, keys = np.array(self._loaded, np.intp).reshape(-1, 2).T
        blocks, places = [csr_array((1, width))], np.zeros(len(keys), np.intp)
        upper = [np.inf]
        for number in np.unique(numbers).tolist():
            source = self._sources[number]
            own = np.flatnonzero((numbers == number) & np.isin(keys, source.keys))
            rows = np.array([source.row_of[key] for key in keys[own].tolist()], np.intp)
            source.waits[rows] = False
            matrix, bounds = source.own.rows(rows)
            places[own] = len(upper) + np.arange(len(own))
            blocks.append(widened(csr_array(matrix), width))
            upper += bounds.tolist()
        return csr_array(vstack(blocks, format="csr"))[places], np.array(upper)[places]

    def _open(self, program: LinearProgram, lazy: Sequence[LazyConstraints]) -> None:
        self._program, self.solver = program, separable_solver(program, self._own_rows, self._name)
        self._loaded: list[tuple[int, int]] = []
        self._sources = [_Waiting(one, at, self._loaded) for at, one in enumerate(lazy)]


def hold_back(
    program: LinearProgram, waits: NDArray[np.bool_], at_once: int | None = None
) -> tuple[LinearProgram, LazyConstraints]:
    """The program without some upper limits, and those as lazy constraints."""
    matrix, upper = program.matrix[waits], program.row_upper[waits]
    lazy = LazyConstraints(matrix, upper, np.ones(len(upper)), at_once=at_once)
    sides = {"row_lower": program.row_lower[~waits], "row_upper": program.row_upper[~waits]}
    return replace(program, matrix=program.matrix[~waits], **sides), lazy


def lazy_solver(program: LinearProgram, solver: str = "highs") -> LazySolver:
    """A solver that holds back the dense upper limits of a program."""
    dense = (np.diff(program.matrix.indptr) > _DENSE) & np.isinf(program.row_lower)
    rest, lazy = hold_back(program, dense)
    return LazySolver(rest, [lazy], solver)
