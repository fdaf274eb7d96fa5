"""The LP of a unit commitment model, with rows that seldom bind held back until they do."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.blocks.network.allowance import AllowedNetworkData
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.program import LpResult
from vppmodels.solvers.warm import WarmSolver

_WATCH_ABOVE = 0.9  # part of its limit from which a line gets rows before it is broken
_FEASIBLE, _WHOLE = 1e-7, 1e-6
_REACTIVE = ("q", "q_low", "free_q")

#: The cost of a solution, and its nodal prices.
Priced = tuple[float, pd.DataFrame]


class Relaxation:
    """Solves the model's LP, and learns which rows the MILP needs.

    Most rows of a VPP concern only its reactive power and its feeder, and few of them bind.
    A MILP without the others is far smaller, and its bound still holds for the whole model.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._needed: set[int] = set()
        self._compile()

    @property
    def waiting(self) -> tuple[int, int]:
        """The numbers of line limits and of rows that are still held back."""
        return len(self._model.network.unmonitored), int(self._waits.sum())

    @property
    def integer_count(self) -> int:
        """The number of integer variables that are not fixed."""
        return len(self._integers)

    @contextmanager
    def reduced(self) -> Iterator[None]:
        """The model without the rows that are held back."""
        rows = [self._compiled.rows[i] for i in np.flatnonzero(self._waits)]
        for row in rows:
            row.deactivate()
        try:
            yield
        finally:
            for row in rows:
                row.activate()

    def relaxed(self) -> Priced | None:
        """Solve with no variable held to whole numbers; None if that is infeasible."""
        program = self._compiled.program
        self._hold(program.col_lower[self._integers], program.col_upper[self._integers])
        return self._solve()

    def fixed(self) -> Priced | None:
        """Solve with the integer variables at their present values."""
        values = np.round(self._integer_values)
        self._hold(values, values)
        return self._solve()

    def rounded_up(self) -> Priced | None:
        """Reach whole numbers by switching on, in turn, the units that are nearest to it."""
        priced = self.relaxed()
        states = {id(unit.on) for unit in self._model.unit.values()}
        is_state = [id(v.parent_component()) in states for v in self._integer_variables]
        while priced is not None:
            values = self._integer_values
            parts = np.where(is_state & (values < 1 - _WHOLE), values, 0.0)
            if parts.max(initial=0.0) <= _WHOLE:
                return self.fixed()
            self._hold(np.where(parts >= parts.max() / 2, 1.0, self._held[0]), self._held[1])
            priced = self._solve()
        return None

    @property
    def _integer_variables(self) -> list[Any]:
        return [self._compiled.columns[j] for j in self._integers]

    @property
    def _integer_values(self) -> Floats:
        return np.array([variable.value or 0.0 for variable in self._integer_variables])

    def _hold(self, lower: Floats, upper: Floats) -> None:
        self._held = lower, upper
        self._lp.set_column_bounds(self._integers, lower, upper)

    def _solve(self) -> Priced | None:
        """Add rows until no limit is broken, and leave the solution in the model."""
        network = self._model.network
        while (result := self._lp.minimise(self._cost)).has_solution:
            self._compiled.load(result.x)
            if network.unmonitored_above(1.0):
                network.monitor(network.unmonitored_above(_WATCH_ABOVE))
                self._compile()
                self._hold(*self._held)
            elif len(broken := self._most_broken(result.x)):
                self._add(broken)
            else:
                offset = float(self._compiled.output_offset[0])
                return result.objective + offset, self._prices(result)
        return None

    def _compile(self) -> None:
        compiled = compile_block(self._model, [self._model.objective.expr], relax_integers=True)
        program = compiled.program
        self._compiled, self._cost = compiled, compiled.output_matrix.toarray()[0]
        # New rows may renumber the columns, so the integer ones keep an order of their own.
        integers = [j for j, variable in enumerate(compiled.columns) if variable.is_integer()]
        self._integers = sorted(integers, key=lambda j: id(compiled.columns[j]))
        self._waits = self._may_wait() & [id(row) not in self._needed for row in compiled.rows]
        self._first = np.flatnonzero(~self._waits)
        sides = {side: getattr(program, side)[self._first] for side in ("row_lower", "row_upper")}
        self._lp = WarmSolver(replace(program, matrix=program.matrix[self._first], **sides))

    def _may_wait(self) -> Bools:
        """The inequalities in reactive power or in the losses' squares, on which no cost rests."""
        secondary = set()
        for vpp in self._model.vpp.values():
            for part in vpp.block_data_objects():
                names = ["square"] if isinstance(part, AllowedNetworkData) else _REACTIVE
                secondary |= {id(part.component(name)) for name in names}
        marked = [id(v.parent_component()) in secondary for v in self._compiled.columns]
        program = self._compiled.program
        involved = abs(program.matrix) @ np.array(marked, dtype=float) > 0
        return np.asarray(involved & (program.row_lower < program.row_upper))

    def _most_broken(self, x: Floats) -> Ints:
        """Of the broken rows that begin with the same variable, the worst."""
        program = self._compiled.program
        values = program.matrix @ x
        excess = np.maximum(values - program.row_upper, program.row_lower - values)
        broken = np.flatnonzero(self._waits & (excess > _FEASIBLE))
        rows = program.matrix[broken]
        order = np.argsort(-excess[broken] / np.sqrt(rows.power(2).sum(axis=1)), kind="stable")
        _, firsts = np.unique(rows.indices[rows.indptr[:-1]][order], return_index=True)
        return np.asarray(broken[order[firsts]])

    def _add(self, rows: Ints) -> None:
        program = self._compiled.program
        self._lp.add_rows(program.matrix[rows], program.row_lower[rows], program.row_upper[rows])
        self._waits[rows] = False
        self._needed |= {id(self._compiled.rows[i]) for i in rows}

    def _prices(self, result: LpResult) -> pd.DataFrame:
        system, rows = self._model.system, (id(self._compiled.rows[i]) for i in self._first)
        duals = dict(zip(rows, result.row_duals, strict=False))
        by_bus = [duals[id(row)] for row in self._model.network.bus_balance.values()]
        prices = np.reshape(by_bus, system.demand.shape).T / system.horizon.hours
        return pd.DataFrame(prices, columns=system.buses).rename_axis("period")
