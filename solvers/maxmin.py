"""Maximise, over a polytope, the minimum of an LP whose sides depend on the point chosen."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from scipy.sparse import csr_array, eye_array, hstack, vstack

from vppmodels.solvers.alternating import Witness, alternating_search
from vppmodels.solvers.backends import solve
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.dual import dualize
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.lazy import LazySolver, hold_back
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.polytope import Polytope
from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.reformulations import exact_milp, sign_milp, start_exact, start_sign
from vppmodels.solvers.screening import Anchor, Screen
from vppmodels.solvers.vertices import vertices_of
from vppmodels.solvers.warm import WarmSolver

Form = Literal["exact", "sign"]

# Of the range of a slope: it breaks ties above the solvers' tolerance, and hardly loosens a bound.
_DISCOUNT = 1e-5
_SHORT_ROW = 4  # entries; such rows cost less to keep than to find


@dataclass(frozen=True, eq=False)
class MaxMinResult:
    """Bounds on a max-min value.

    `lower` is the inner minimum at `witness`, found by an LP of its own. `upper` is infinite unless
    the exact form gave a bound. `status` tells how the last step ended; for the sign form,
    `OPTIMAL` means only that this restriction was solved.
    """

    status: Status
    lower: float
    upper: float
    witness: Vector


class MaxMin:
    """The problem `max over u in outer of (min over x of inner)`.

    Args:
        outer: A block whose constraints, with the variables' bounds, make a bounded polytope.
        inner: A linear block with one objective to minimise. It must have an optimum for any
            value of `variables`, which slack variables with a penalty ensure.
        variables: The outer variables. In `inner` they may be added to rows and to the objective.
        solver: Used for every LP and MILP.
    """

    def __init__(
        self,
        outer: BlockData,
        inner: BlockData,
        variables: Iterable[VarData],
        *,
        solver: str = "highs",
    ) -> None:
        self._inner, self._solver = inner, solver
        self._variables = list(variables)
        if any(variable.fixed for variable in self._variables):
            raise ValueError("an outer variable is fixed; give it equal bounds instead")
        region = compile_block(outer, self._variables)
        named = region.output_matrix.indices
        order = [*named, *np.setdiff1d(np.arange(len(region.columns)), named)]
        self._outer = [region.columns[j] for j in order]
        program = region.program
        self.polytope = Polytope.of(
            replace(
                program,
                matrix=program.matrix[:, order],
                col_lower=program.col_lower[order],
                col_upper=program.col_upper[order],
            ),
            solver,
        )
        self._program, self._cost, self._constant = _pinned_program(inner, self._outer)
        self._pins = np.arange(len(self._outer))
        self._lp = _lazy(self._program, solver)

    def evaluate(self, point: Vector) -> Witness:
        """The inner minimum at `point`, with its derivative by the outer variables."""
        self._lp.solver.set_row_bounds(self._pins, point, point)
        result = self._lp.minimise(self._cost)
        if not result.has_solution:
            raise SolverError(f"the inner problem is {result.status} at the point {point}")
        return Witness(point, result.objective + self._constant, result.row_duals[self._pins])

    def search(self, *, starts: int = 20, seed: int = 0, stop_above: float = np.inf) -> Witness:
        """The alternating search from seeded random directions: a lower bound."""
        directions = np.random.default_rng(seed).normal(size=(starts, len(self._outer)))
        return alternating_search(self.evaluate, self.polytope, directions, stop_above=stop_above)

    def milp(self, form: Form = "exact", *, start: Witness | None = None) -> Any:
        """The problem as a Pyomo MILP, whose binaries are set from `start` if that is given.

        The optimum of the form `exact` is the max-min value, and that of `sign` a lower bound.
        After a solve, `point` holds the outer variables.
        """
        if form not in ("exact", "sign"):
            raise ValueError(f"unknown form {form!r}; choose exact or sign")
        build = exact_milp if form == "exact" else sign_milp
        model = build(dualize(self._inner, self._outer), self._outer, self.polytope, self._slopes)
        if start is not None and form == "exact":
            start_exact(model, self.polytope, start)
        elif start is not None:
            start_sign(model, start)
        return model

    def solve(
        self,
        form: Form = "exact",
        *,
        time_limit: float | None = None,
        tolerance: float = 1e-6,
        stop_above: float = np.inf,
        starts: int = 20,
        vertices: bool = True,
    ) -> MaxMinResult:
        """Search, then solve the MILP from the best point found.

        The exact form's value is reached at a vertex of the outer polytope. Unless `vertices` is
        off, those are screened in place of the MILP where they can be listed, which is far quicker.
        The bounds count as equal when they are within `tolerance`. Work stops at the first point
        whose value exceeds `stop_above`. Time spent searching and building counts to the limit.
        """
        started = time.perf_counter()
        best = self.search(starts=starts, stop_above=stop_above)
        if best.value > stop_above:
            return self._result(Status.TARGET_REACHED, best, np.inf)
        deadline = started + (np.inf if time_limit is None else time_limit)
        if form == "exact" and vertices:
            halfway = (time.perf_counter() + deadline) / 2
            points = vertices_of(self.polytope, lambda: time.perf_counter() < halfway)
            if points is not None:
                return self._screened(points, best, tolerance, stop_above, deadline)
        model = self.milp(form, start=best)
        spent = time.perf_counter() - started
        if time_limit is not None and spent >= time_limit:
            return self._result(Status.TIME_LIMIT, best, np.inf)
        result = solve(
            model,
            self._solver,
            time_limit=None if time_limit is None else time_limit - spent,
            gap=0.0,
            absolute_gap=tolerance,
            warm_start=True,
            target=stop_above + tolerance if np.isfinite(stop_above) else None,
            require_solution=False,
            sub_mips=False,
        )
        if result.has_solution:
            slope = np.array([variable.value for variable in model.slope.values()])
            found = alternating_search(self.evaluate, self.polytope, [slope])
            best = max(best, found, key=lambda witness: witness.value)
        # The exact MILP always has a solution, so any other status is numerical, and no bound.
        bounded = form == "exact" and result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        return self._result(result.status, best, result.bound if bounded else np.inf)

    def _screened(
        self, points: Vector, best: Witness, tolerance: float, stop_above: float, deadline: float
    ) -> MaxMinResult:
        def climb(point: Vector) -> tuple[float, Witness]:
            there = self.evaluate(point)
            return there.value, alternating_search(self.evaluate, self.polytope, [there.slope])

        def goes_on(witness: Witness) -> bool:
            return witness.value <= stop_above and time.perf_counter() < deadline

        screen = Screen(points, self._slopes, self._solver)
        best = screen.run(best, self._anchor, climb, tolerance, goes_on)
        status = Status.OPTIMAL
        if best.value > stop_above:
            status = Status.TARGET_REACHED
        elif not screen.is_done:
            status = Status.TIME_LIMIT
        return self._result(status, best, screen.upper)

    def _anchor(self, point: Vector) -> Anchor:
        """The lowest point from which the inner minimum rises at its steepest to this one."""
        lp, cost = self._unpinned
        lp.solver.set_row_bounds(self._pins, point, point)
        result = lp.minimise(cost)
        if not result.has_solution:
            return Anchor(point, self.evaluate(point).value)
        own, above, below = np.split(result.x, [len(self._cost), len(self._cost) + len(point)])
        return Anchor(point - above + below, float(self._cost @ own) + self._constant)

    @cached_property
    def _unpinned(self) -> tuple[LazySolver, Vector]:
        """The inner LP, whose outer variables may move at a little less than their slopes."""
        program, size = self._program, len(self._outer)
        moves = eye_array(program.matrix.shape[0], size)
        wider = replace(
            program,
            matrix=csr_array(hstack([program.matrix, moves, -moves])),
            col_lower=np.append(program.col_lower, np.zeros(2 * size)),
            col_upper=np.append(program.col_upper, np.full(2 * size, np.inf)),
        )
        least, greatest = self._slopes
        discount = _DISCOUNT * (greatest - least)
        cost = np.concatenate([self._cost, greatest - discount, -least - discount])
        return _lazy(wider, self._solver), cost

    def _result(self, status: Status, best: Witness, upper: float) -> MaxMinResult:
        if upper < best.value - 1e-5 * (1 + abs(best.value)):
            upper = np.inf  # the witness disproves the solver's bound
        witness = best.point[: len(self._variables)]
        return MaxMinResult(status, best.value, max(upper, best.value), witness)

    @cached_property
    def _slopes(self) -> Vector:
        """The range of each derivative: the growth of the inner minimum far along each axis."""
        program = self._program
        sides = (program.row_lower, program.row_upper, program.col_lower, program.col_upper)
        cone = LinearProgram(program.matrix, *(np.where(np.isfinite(s), 0.0, s) for s in sides))
        lp = WarmSolver(cone, self._solver)
        slopes = np.zeros((2, len(self._outer)))
        for j, axis in enumerate(np.eye(len(self._outer))):
            for end, sign in enumerate((-1, 1)):
                lp.set_row_bounds(self._pins, sign * axis, sign * axis)
                result = lp.minimise(self._cost)
                if not result.has_solution:
                    raise SolverError(
                        f"the inner problem has no optimum for some values of {self._outer[j]}, so "
                        "its multipliers have no bound; add slack variables with a penalty"
                    )
                slopes[end, j] = sign * result.objective
        return np.sort(slopes, axis=0)


def _lazy(program: LinearProgram, solver: str) -> LazySolver:
    """Most upper limits of an inner LP never bind. The pins stay its first rows."""
    rest, waiting = hold_back(
        program, np.isinf(program.row_lower) & (np.diff(program.matrix.indptr) > _SHORT_ROW)
    )
    return LazySolver(rest, [waiting], solver)


def _pinned_program(inner: BlockData, outer: list[VarData]) -> tuple[LinearProgram, Vector, float]:
    """The inner LP and its cost. The first rows pin the outer variables, which have no bounds."""
    objectives = list(inner.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise ValueError(f"{inner.name} needs one active objective, to be minimised")
    compiled = compile_block(inner, [objectives[0].expr, *outer])
    program, pins, zeros = compiled.program, compiled.output_matrix[1:], np.zeros(len(outer))
    lower, upper = program.col_lower.copy(), program.col_upper.copy()
    lower[pins.indices], upper[pins.indices] = -np.inf, np.inf
    pinned = LinearProgram(
        csr_array(vstack([pins, program.matrix])),
        np.concatenate([zeros, program.row_lower]),
        np.concatenate([zeros, program.row_upper]),
        lower,
        upper,
    )
    return pinned, compiled.output_matrix[:1].toarray()[0], float(compiled.output_offset[0])
