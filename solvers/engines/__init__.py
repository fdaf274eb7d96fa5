"""One thin adapter for each solver's own LP interface, behind `WarmSolver`."""

from importlib import import_module
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vppmodels.solvers.catalogue import require_solver
from vppmodels.solvers.program import LinearProgram, LpResult, SparseRows, Vector

Indices = NDArray[np.int32]


class Engine(Protocol):
    """An LP held inside a solver. `seconds` is the time spent in the solver's own algorithm."""

    seconds: float

    def minimise(self, cost: Vector, time_limit: float | None) -> LpResult:
        """Solve from the last basis; raise `UnknownStatusError` on numerical trouble."""

    def stop_above(self, objective: float) -> None:
        """Allow a solve to end as infeasible once its minimum is known to lie above this."""

    def start_inside(self) -> None:
        """Use an interior-point method while there is no basis, unless the solver knows better."""

    def pivot_cheaply(self) -> None:
        """Use the simplex method with rough edge weights, however large the LP is."""

    def restart(self) -> None:
        """Forget the basis."""

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        """Change the bounds of some rows."""

    def set_column_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        """Change the bounds of some columns."""

    def add_rows(self, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
        """Append rows."""

    def drop_rows(self, first: int) -> None:
        """Delete the rows from `first` on."""

    def basis(self) -> Any:
        """The current basis in the solver's own form, or None."""

    def set_basis(self, basis: Any) -> None:
        """Start the next solve from `basis`."""


def open_engine(solver: str, program: LinearProgram) -> Engine:
    """Load `program` into `solver`. Only that solver's package is imported."""
    require_solver(solver)
    engine: Engine = import_module(f"{__name__}.{solver}").LpEngine(program)
    return engine
