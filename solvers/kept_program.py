"""A copy of the LP that a solver holds, against which its answers are checked."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LinearProgram, SparseRows, Vector

#: Of the size of a constraint's terms. Ten times the loosest of the solvers' own tolerances.
TOLERANCE = 1e-5
# Added rows are kept as triplets up to this many entries: a new sparse matrix costs a warm solve.
_LOOSE_ENTRIES = 4000


class KeptProgram:
    """Follows the changes of an LP. Columns come first in `_lower` and `_upper`, then rows."""

    _rows: NDArray[np.intp]
    _columns: NDArray[np.intp]
    _values: Vector

    def __init__(self, program: LinearProgram) -> None:
        self._matrix = csr_array(program.matrix, copy=True)
        self._width = len(program.col_lower)
        self._lower = np.concatenate([program.col_lower, program.row_lower], dtype=float)
        self._upper = np.concatenate([program.col_upper, program.row_upper], dtype=float)
        _require_numbers(self._matrix.data, self._lower, self._upper)
        self._clear_loose()

    def set_bounds(
        self, indices: NDArray[np.int32], lower: Vector, upper: Vector, *, rows: bool
    ) -> None:
        """Change the bounds of some rows or columns."""
        _require_numbers(lower[:0], lower, upper)
        first = self._width if rows else 0
        self._lower[first:][indices], self._upper[first:][indices] = lower, upper

    def add_rows(self, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
        """Append rows."""
        _require_numbers(matrix.data, lower, upper)
        first, starts = self._loose_count, matrix.indptr
        rows = np.arange(first, first + len(lower)).repeat(starts[1:] - starts[:-1])
        self._rows = np.concatenate([self._rows, rows])
        self._columns = np.concatenate([self._columns, matrix.indices])
        self._values = np.concatenate([self._values, matrix.data])
        self._lower = np.concatenate([self._lower, lower])
        self._upper = np.concatenate([self._upper, upper])
        if len(self._values) > _LOOSE_ENTRIES + self._matrix.nnz // 8:
            self._gather()

    def drop_rows(self, first: int) -> None:
        """Delete the rows from index `first` on."""
        self._lower, self._upper = (b[: self._width + first] for b in (self._lower, self._upper))
        kept = self._rows.searchsorted(first - self._matrix.shape[0])
        self._rows, self._columns = self._rows[:kept], self._columns[:kept]
        self._values = self._values[:kept]
        if first < self._matrix.shape[0]:
            self._matrix = self._matrix[:first]

    def fault(self, x: Vector) -> str | None:
        """The bound or row that `x` breaks most, if it breaks any."""
        parts = [x, self._matrix @ x]
        if count := self._loose_count:
            parts.append(np.bincount(self._rows, self._values * x[self._columns], count))
        values = np.concatenate(parts)
        excess = np.maximum(self._lower - values, values - self._upper)
        if excess.max() <= TOLERANCE:
            return None
        self._gather()
        relative = excess / (1 + np.concatenate([np.abs(x), abs(self._matrix) @ np.abs(x)]))
        worst = int(relative.argmax())
        if relative[worst] <= TOLERANCE:
            return None
        place = f"column {worst}" if worst < self._width else f"row {worst - self._width}"
        return f"{place} is broken by {excess[worst]:.3g}"

    @property
    def _loose_count(self) -> int:
        return int(len(self._lower) - self._width - self._matrix.shape[0])

    def _gather(self) -> None:
        if count := self._loose_count:
            starts = self._rows.searchsorted(np.arange(count + 1))
            loose = csr_array((self._values, self._columns, starts), (count, self._width))
            self._matrix = csr_array(vstack([self._matrix, loose], format="csr"))
            self._clear_loose()

    def _clear_loose(self) -> None:
        self._rows = np.empty(0, np.intp)
        self._columns = np.empty(0, np.intp)
        self._values = np.empty(0)


def _require_numbers(coefficients: Vector, lower: Vector, upper: Vector) -> None:
    """Solvers do not all refuse these, and then answer anything."""
    if not np.isfinite(coefficients).all() or np.isnan(np.maximum(lower, upper)).any():
        raise SolverError("a coefficient of the model is NaN or infinite, or a bound is NaN")
