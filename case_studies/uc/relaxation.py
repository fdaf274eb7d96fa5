"""A unit commitment model as matrices, with the limits that seldom bind held back until they do."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import csr_array, diags_array, vstack

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.blocks.network.allowance import LossAwareNetworkData
from vppmodels.blocks.transmission.cuts import Cuts
from vppmodels.blocks.transmission.lines import TransmissionData
from vppmodels.blocks.transmission.thermal import ThermalData
from vppmodels.blocks.transmission.vpp_plant import VppPlantData
from vppmodels.case_studies.uc.merit import in_merit_order, spare_units
from vppmodels.errors import InputError
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.errors import SolverError, TimeLimitError
from vppmodels.solvers.lazy import Source, add_violated
from vppmodels.solvers.matrix import Compiled, compile_block
from vppmodels.solvers.program import LinearProgram, LpResult
from vppmodels.solvers.rounding import Rounding, least_breaking
from vppmodels.solvers.sifting import SiftingSolver
from vppmodels.solvers.warm import WarmSolver

# A limit that the LP comes this near to is given to the MILP, which would else break it.
_NEAR = 0.1
_FEASIBLE = 1e-7
_FEW_STATES = 500
_SPARE_PART = 0.3  # of the units; with fewer at rest, asking them costs more than it saves
_VPP_PART, _MOSTLY_VPPS = 0.3, 0.5  # of the columns
_MANY_ROWS = 8000  # from which the interior-point method is the quicker start
_REACTIVE = ("q", "q_low", "free_q")


class Point(NamedTuple):
    """A solution of the LP within all limits; `duals` are by row of the compiled model."""

    cost: float
    x: Floats
    duals: Floats


class Relaxation:
    """Solves the model's LP within bounds on its integer columns, and learns which limits matter.

    Line limits and most constraints of a VPP's feeder seldom bind. A MILP without the others,
    `program`, is far smaller, and its bound still holds for the whole model.

    Attributes:
        integers: The integer columns.
        states: Which of those are a unit's `on`.
        units: For each column, the number of its thermal unit, or -1.
        owners: The same for the integer columns.
        thermal: The units' blocks; of those that share their states, the first.
        networks: The `Transmission` blocks.
        of_vpps: Which columns are a VPP's.
    """

    def __init__(self, model: Any, within: float = 0.0) -> None:
        """The bounds from `warm` may be too low by the part `within`."""
        self._within = within
        blocks = list(model.block_data_objects(active=True))
        compiled, self._cuts = compile_with_cuts(model)
        self.compiled = compiled
        self.cost = compiled.output_matrix[[0]].toarray()[0]
        self.offset = float(compiled.output_offset[0])
        self.integers = np.flatnonzero([column.is_integer() for column in compiled.columns])
        units = [block for block in blocks if isinstance(block, ThermalData)]
        self.thermal = [unit for unit in units if unit.on[0].parent_block() is unit]
        states = {id(on) for unit in self.thermal for on in unit.on.values()}
        self.states = np.array([id(compiled.columns[j]) in states for j in self.integers], bool)
        # The paths of a second stage share a unit's commitment, and so its number.
        firsts = {id(unit.on[0]): n for n, unit in enumerate(units)}
        number = {id(unit): firsts[id(unit.on[0])] for unit in units}
        owners = [number.get(id(column.parent_block()), -1) for column in compiled.columns]
        self.units: Ints = np.unique([*owners, -1], return_inverse=True)[1][:-1] - 1
        self.owners = self.units[self.integers]
        self.networks = [block for block in blocks if isinstance(block, TransmissionData)]
        vpps = [block for block in blocks if isinstance(block, VppPlantData)]
        inside = {id(part) for vpp in vpps for part in vpp.block_data_objects()}
        self.of_vpps = np.array([id(v.parent_block()) in inside for v in compiled.columns], bool)

        whole, waits = compiled.program, _may_wait(blocks, compiled)
        self._first = np.flatnonzero(~waits)
        sides = {side: getattr(whole, side)[self._first] for side in ("row_lower", "row_upper")}
        self._base = replace(whole, matrix=whole.matrix[self._first], **sides)
        self._added: list[tuple[csr_array, Floats]] = []
        self._held_back = _HeldBack(whole, waits, self)
        lower, upper = self.bounds
        self._rounding = Rounding(self._base, self.integers[(lower >= 0) & (upper <= 1)])

    @cached_property
    def warm(self) -> WarmSolver:
        """The solver that keeps its basis from one `solve` to the next."""
        program, column = self.program(*self.bounds), self.compiled.columns
        # With errors and a priced shortfall, sifting took nine times as long as the whole LP on a
        # windy day: a unit's `cover` then has a column that does not rest with it.
        systems = [network.system for network in self.networks]
        priced = any(
            s.imbalances and s.data.reserve.shortfall_cost_per_mwh is not None for s in systems
        )
        spare = {id(unit.on[0]) for s in systems[:1] for unit in spare_units(s, self.thermal)}
        if self.is_small or priced or len(spare) <= _SPARE_PART * len(self.thermal):
            return self.new_solver()
        # A unit's shares of the reserve and of the errors rest with it.
        switch = self._rounding.switch
        units = np.where((self.units < 0) & (switch >= 0), self.units[switch], self.units)
        resting = np.isin(units, [units[j] for j in self.integers if id(column[j]) in spare])
        upper = np.minimum(program.col_upper, np.where(resting, self._rounding.size, np.inf))
        parts = np.where(resting, units, -1)
        program = replace(program, col_upper=upper)
        return self._tuned(SiftingSolver(program, self.cost, parts, self._within))

    def new_solver(self) -> WarmSolver:
        """One without a basis. Its first solve is quick if much is fixed, for it presolves."""
        return self._tuned(WarmSolver(self.program(*self.bounds)))

    def _tuned(self, solver: WarmSolver) -> WarmSolver:
        """Choose the methods.

        Paths that share their states fill an interior-point method's factors. A VPP's dense rows
        suit it, but make exact edge weights dear, which are set up anew after each added row.
        """
        paths, vpps = len(self.networks) > 1, self.of_vpps.mean() > _VPP_PART
        if self.row_count > _MANY_ROWS:
            if paths or vpps:
                solver.pivot_cheaply()
            if vpps or not paths:
                solver.start_inside()
        return solver

    @property
    def row_count(self) -> int:
        """The number of constraints that are not held back."""
        return len(self._first) + sum(len(upper) for _, upper in self._added)

    @property
    def is_small(self) -> bool:
        """Whether the whole MILP is quicker than any search before it."""
        return bool(self.states.sum() <= _FEW_STATES and len(self._first) <= _MANY_ROWS)

    @property
    def is_mostly_vpps(self) -> bool:
        """If so, the units cannot make up for the VPPs' being held, and any other MILP is slow."""
        return bool(self.of_vpps.mean() > _MOSTLY_VPPS)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The model's own bounds on the integer columns."""
        return self._base.col_lower[self.integers], self._base.col_upper[self.integers]

    def program(self, lower: Floats, upper: Floats) -> LinearProgram:
        """The constraints that are known to matter, with these bounds on the integer columns."""
        base, added = self._base, self._added
        col_lower, col_upper = base.col_lower.copy(), base.col_upper.copy()
        col_lower[self.integers], col_upper[self.integers] = lower, upper
        return LinearProgram(
            csr_array(vstack([base.matrix, *(matrix for matrix, _ in added)], format="csr")),
            np.append(base.row_lower, np.full(self.row_count - len(self._first), -np.inf)),
            np.concatenate([base.row_upper, *(levels for _, levels in added)]),
            col_lower,
            col_upper,
        )

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        solver: WarmSolver | None = None,
        *,
        within: float = 0.0,
        cutoff: float = math.inf,
    ) -> Point | None:
        """The least cost within all limits; None if there is no solution.

        The `solver` is `warm` by default.
        With `within`, it stops adding limits once a round has raised the cost by less than that
        part; if that is infinite, it adds none. The cost is then a bound, and the point may break
        a limit. A cost above `cutoff` may count as no solution.
        """
        if not clock.left:  # HiGHS would first presolve, which may take many seconds
            raise TimeLimitError
        warm = solver or self.warm
        warm.set_column_bounds(self.integers, lower, upper)
        warm.stop_above(cutoff - self.offset)
        sources: list[Source] = [self._held_back, *self._cuts] if within < math.inf else []
        sources.append(self._rounding)
        last = math.nan

        def minimise() -> LpResult:
            nonlocal last
            self._update(warm)
            result = warm.minimise(self.cost, time_limit=clock.limit())
            if within and result.objective - last < within * abs(last + self.offset):
                sources.clear()
            last = result.objective
            return result

        result = add_violated(minimise, self._add_rows, sources)
        if result.status is Status.UNBOUNDED:
            raise SolverError("the cost of the unit commitment model has no lower bound")
        if not result.has_solution:
            return None
        duals = np.zeros(len(self.compiled.origins))
        duals[self._first] = result.row_duals[: len(self._first)]
        for places, rows, signs in self._held_back.given:
            np.add.at(duals, rows, signs * result.row_duals[places])
        return Point(result.objective + self.offset, result.x, duals)

    @contextmanager
    def holding_vpps(self, x: Floats) -> Iterator[None]:
        """The VPPs keep to `x` meanwhile. Their many columns then cost no pivots."""
        free = self._base
        lower, upper = (np.where(self.of_vpps, x, s) for s in (free.col_lower, free.col_upper))
        self._set_base(replace(free, col_lower=lower, col_upper=upper))
        try:
            yield
        finally:
            self._set_base(free)

    def _set_base(self, base: LinearProgram) -> None:
        self._base, held = base, np.flatnonzero(self.of_vpps)
        self.warm.set_column_bounds(held, base.col_lower[held], base.col_upper[held])

    def states_by_merit(self) -> list[Ints]:
        """For each period, the places of its states among the `integers`, cheapest unit first."""
        place = {id(self.compiled.columns[j]): k for k, j in enumerate(self.integers)}
        periods = zip(*(unit.on.values() for unit in in_merit_order(self.thermal)), strict=False)
        return [np.array([place[id(on)] for on in ons if id(on) in place], int) for ons in periods]

    def rounded(self, x: Floats) -> Floats:
        """The integer columns, each at the whole number beside it that breaks its limits least."""
        return least_breaking(self._base, x, self.integers)

    def watch_near(self, x: Floats) -> None:
        """Stop holding back the line limits that `x` nearly reaches."""
        for source in self._cuts:
            if found := source.violated(x, _NEAR):
                self._add_rows(found[0], -np.inf, found[1])

    def add_sums(self, matrix: csr_array) -> Ints:
        """Add rows without limits, and return their places in `warm`, which can limit them."""
        self._added.append((matrix, np.full(matrix.shape[0], np.inf)))
        self._update(self.warm)
        return np.arange(self.row_count - matrix.shape[0], self.row_count)

    def _add_rows(self, matrix: csr_array, _: float, upper: Floats) -> None:
        self._added.append((matrix, upper))

    def _update(self, warm: WarmSolver) -> None:
        """Give a solver the rows that were added since it last ran."""
        place, known, new = len(self._first), warm.row_count, []
        for matrix, upper in self._added:
            new += [(matrix, upper)] * (place >= known)
            place += len(upper)
        if new:
            matrices, levels = zip(*new, strict=True)
            warm.add_rows(vstack(matrices, format="csr"), -np.inf, np.hstack(levels))


def compile_with_cuts(model: Any) -> tuple[Compiled, list["CompiledCuts"]]:
    """The model's matrices, whose first output is its objective, and its blocks' cuts."""
    blocks = list(model.block_data_objects(active=True))
    cuts: list[Cuts] = [block.cuts() for block in blocks if hasattr(type(block), "cuts")]
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise InputError("the model must have one active objective, and minimise it")
    outputs = [objectives[0].expr, *(e for found in cuts for e in found.expressions)]
    # The cuts stand in for what is written out for other solvers.
    written = [block.written for block in blocks if isinstance(block, TransmissionData)]
    try:
        for block in written:
            block.deactivate()
        with PauseGC():
            compiled = compile_block(model, outputs, relax_integers=True)
    finally:
        for block in written:
            block.activate()
    ends = np.cumsum([1, *(len(found.expressions) for found in cuts)])
    return compiled, [
        CompiledCuts(found, compiled, slice(start, end))
        for found, start, end in zip(cuts, ends, ends[1:], strict=False)
    ]


def _may_wait(blocks: list[Any], compiled: Compiled) -> Bools:
    """What is declared lazy, and a VPP's inequalities in reactive power or the losses' squares."""
    secondary = set()
    for vpp in (block for block in blocks if isinstance(block, VppPlantData)):
        for part in vpp.block_data_objects():
            names = ["square"] if isinstance(part, LossAwareNetworkData) else _REACTIVE
            secondary |= {id(part.component(name)) for name in names}
    marked = [id(v.parent_component()) in secondary for v in compiled.columns]
    program = compiled.program
    involved = abs(program.matrix) @ np.array(marked, dtype=float) > 0
    return np.asarray(involved & (program.row_lower < program.row_upper) | compiled.lazy)


class CompiledCuts:
    """A block's `Cuts` in the columns of the compiled model."""

    def __init__(self, cuts: Cuts, compiled: Compiled, outputs: slice) -> None:
        self._cuts = cuts
        self._terms, self._offset = compiled.output_matrix[outputs], compiled.output_offset[outputs]

    def violated(self, x: Floats, near: float = 0.0) -> tuple[csr_array, Floats] | None:
        if (found := self._cuts.violated(self._terms @ x + self._offset, near)) is None:
            return None
        matrix, upper = found
        return csr_array(matrix @ self._terms), upper - matrix @ self._offset


class _HeldBack:
    """The model's own constraints that wait. It must be the first source of a round.

    `given` lists for each round their places in the LP, their rows in the model, and their signs.
    """

    def __init__(self, program: LinearProgram, waits: Bools, lp: Relaxation) -> None:
        above, below = (waits & np.isfinite(s) for s in (program.row_upper, program.row_lower))
        self._rows = np.concatenate([np.flatnonzero(above), np.flatnonzero(below)])
        self._signs = np.repeat([1.0, -1.0], [above.sum(), below.sum()])
        flip = diags_array(self._signs, shape=(len(self._rows),) * 2)
        self._matrix = csr_array(flip @ program.matrix[self._rows])
        self._matrix.sort_indices()
        self._upper = np.concatenate([program.row_upper[above], -program.row_lower[below]])
        self._waits, self._lp = np.ones(len(self._rows), dtype=bool), lp
        self.given: list[tuple[Ints, Ints, Floats]] = []

    def violated(self, x: Floats) -> tuple[csr_array, Floats] | None:
        """Of the broken ones that begin with the same variable, the worst."""
        excess = self._matrix @ x - self._upper
        broken = np.flatnonzero(self._waits & (excess > _FEASIBLE))
        if not len(broken):
            return None
        rows = self._matrix[broken]
        order = np.argsort(
            -excess[broken] / np.sqrt(rows.power(2).sum(axis=1) + 1e-30), kind="stable"
        )
        leading = np.append(rows.indices, -1)[rows.indptr[:-1]]
        chosen = broken[order[np.unique(leading[order], return_index=True)[1]]]
        self._waits[chosen] = False
        places = self._lp.row_count + np.arange(len(chosen))
        self.given.append((places, self._rows[chosen], self._signs[chosen]))
        return self._matrix[chosen], self._upper[chosen]
