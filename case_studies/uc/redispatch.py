"""A model whose commitment is fixed, as one warm LP whose bounds can be moved."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats, Ints
from vppmodels.case_studies.uc.model import stages
from vppmodels.case_studies.uc.relaxation import compile_with_cuts
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.solvers.lazy import add_violated
from vppmodels.solvers.program import LpResult
from vppmodels.solvers.warm import WarmSolver


def fix_commitment(model: Any, schedule: SystemSchedule) -> None:
    """Fix every unit's state, starts and stops to the schedule's."""
    for name, unit in stages(model)[0].unit.items():
        states = schedule.on[name].tolist()
        for t, change in enumerate(np.diff(states, prepend=int(unit.unit.on_initial)).tolist()):
            unit.on[t].fix(states[t])
            unit.start[t].fix(max(change, 0))
            unit.stop[t].fix(max(-change, 0))


class Redispatch:
    """Binaries that are not fixed are relaxed. Line limits are added as they are broken."""

    def __init__(self, model: Any) -> None:
        compiled, self._cuts = compile_with_cuts(model)
        self.compiled = compiled
        self.cost = compiled.output_matrix[[0]].toarray()[0]
        self.offset = float(compiled.output_offset[0])
        self._column = {id(variable): j for j, variable in enumerate(compiled.columns)}
        self._row = {id(row): i for i, row in enumerate(compiled.origins)}
        # Fixed states leave rows without a variable; the plan was checked against those already.
        program = compiled.program
        empty = np.diff(program.matrix.indptr) == 0
        lower = np.where(empty, -np.inf, program.row_lower)
        upper = np.where(empty, np.inf, program.row_upper)
        self._lp = WarmSolver(replace(program, row_lower=lower, row_upper=upper))

    def columns(self, variables: Iterable[Any]) -> Ints:
        """The column of each variable, or -1 for one that the model does not use."""
        return np.array([self._column.get(id(one), -1) for one in variables], dtype=np.intp)

    def rows(self, constraints: Iterable[Any]) -> Ints:
        """The row of each constraint."""
        return np.array([self._row[id(one)] for one in constraints], dtype=np.intp)

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of some of `columns`."""
        used, (low, high, _) = columns >= 0, np.broadcast_arrays(lower, upper, columns)
        self._lp.set_column_bounds(columns[used], low[used], high[used])

    def release(self, columns: Ints) -> None:
        """Give columns the model's own bounds again."""
        program = self.compiled.program
        self.bound(columns, program.col_lower[columns], program.col_upper[columns])

    def shift(self, rows: Ints, change: Floats) -> None:
        """Set the right-hand sides of equalities to the model's own plus `change`."""
        level = self.compiled.program.row_upper[rows.ravel()] + change.ravel()
        self._lp.set_row_bounds(rows.ravel(), level, level)

    def solve(self) -> LpResult:
        """The least cost within all limits, without `offset`."""
        return add_violated(lambda: self._lp.minimise(self.cost), self._lp.add_rows, self._cuts)
