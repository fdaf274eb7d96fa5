"""A MILP from matrices, with a start, a time limit, and news of its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vppmodels.solvers.catalogue import Status, require_solver
from vppmodels.solvers.errors import unknown_status, wrong_solution
from vppmodels.solvers.kept_program import KeptProgram
from vppmodels.solvers.program import LinearProgram, Vector

#: Takes the best objective and the bound so far, and says whether that is enough.
Listener = Callable[[float, float], bool]
Effort = Literal["all", "tree", "root"]
_NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_EFFORTS: dict[Effort, dict[str, Any]] = {
    "all": {},
    "tree": _NO_HEURISTICS | {"mip_heuristic_effort": 0.0},
    "root": _NO_HEURISTICS
    | {"mip_heuristic_run_rens": True, "mip_allow_restart": False, "mip_max_nodes": 1},
}


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise `cost @ x + offset` over `program`, with whole numbers in the columns `integers`.

    The search starts from the feasible point `start`. It ends at the relative `gap`, at an
    objective of `target`, or with HiGHS after `nodes` nodes. The `effort` of HiGHS is `all` that it
    has, its `tree` without heuristics, or its `root` with one search near the LP's solution.
    """

    program: LinearProgram
    cost: Vector
    offset: float
    integers: NDArray[np.intp]
    gap: float
    start: Vector | None = None
    target: float | None = None
    nodes: int | None = None
    effort: Effort = "all"


class MilpResult(NamedTuple):
    """The best point, empty if there is none. A search that ran out of nodes has `TIME_LIMIT`."""

    status: Status
    x: Vector
    bound: float

    @property
    def has_solution(self) -> bool:
        """Whether there is a feasible point."""
        return len(self.x) > 0


def solve_milp(
    milp: Milp,
    solver: str = "highs",
    *,
    time_limit: float | None = None,
    listener: Listener | None = None,
) -> MilpResult:
    """Solve on one thread. Only HiGHS tells the `listener` how it gets on."""
    require_solver(solver)
    if time_limit is not None and time_limit <= 0:
        return MilpResult(Status.TIME_LIMIT, np.empty(0), -math.inf)
    if solver != "highs":
        return _through_pyomo(milp, solver, time_limit)
    return _run_highs(milp, time_limit, listener)


def _run_highs(milp: Milp, time_limit: float | None, listener: Listener | None) -> MilpResult:
    import highspy

    from vppmodels.solvers.engines.highs import load_highs

    highs, model = load_highs(milp.program), highspy.HighsModelStatus
    columns = np.arange(len(milp.cost), dtype=np.int32)
    highs.changeColsCost(len(columns), columns, milp.cost)
    highs.changeObjectiveOffset(milp.offset)
    whole = np.ones(len(milp.integers), np.uint8)
    highs.changeColsIntegrality(len(whole), columns[milp.integers], whole)
    options = {
        "mip_rel_gap": float(milp.gap),
        "time_limit": time_limit and float(time_limit),
        "objective_target": milp.target,
        "mip_max_nodes": milp.nodes,
    }
    for name, value in (options | _EFFORTS[milp.effort]).items():
        if value is not None:
            highs.setOptionValue(name, value)
    if milp.start is not None:
        highs.setSolution(len(columns), columns, milp.start)

    def report(event: Any) -> None:
        if listener and listener(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(report)
    highs.run()
    statuses = {
        model.kOptimal: Status.OPTIMAL,
        model.kInfeasible: Status.INFEASIBLE,
        model.kUnbounded: Status.UNBOUNDED,
        model.kUnboundedOrInfeasible: Status.INFEASIBLE,
        model.kObjectiveTarget: Status.TARGET_REACHED,
        model.kInterrupt: Status.TARGET_REACHED,
        model.kTimeLimit: Status.TIME_LIMIT,
        model.kSolutionLimit: Status.TIME_LIMIT,
    }
    if (status := highs.getModelStatus()) not in statuses:
        raise unknown_status("highs", highs.modelStatusToString(status))
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else np.empty(0)
    if found and (fault := KeptProgram(milp.program).fault(x)):
        raise wrong_solution("highs", fault)
    return MilpResult(statuses[status], x, info.mip_dual_bound if len(whole) else -math.inf)


def _through_pyomo(milp: Milp, solver: str, time_limit: float | None) -> MilpResult:
    import pyomo.environ as pyo

    from vppmodels.solvers.backends import solve
    from vppmodels.solvers.constraint_matrix import ConstraintMatrix, finite, weighted_sum

    program, model = milp.program, pyo.ConcreteModel()
    model.x = pyo.Var(range(len(milp.cost)))
    columns = list(model.x.values())
    start = np.clip(0.0, program.col_lower, program.col_upper) if milp.start is None else milp.start
    for j, column in enumerate(columns):
        column.bounds = finite(program.col_lower[j]), finite(program.col_upper[j])
        column.set_value(float(start[j]), skip_validation=True)
    for j in milp.integers.tolist():
        columns[j].domain = pyo.Integers
    model.limits = ConstraintMatrix()
    model.limits.add_matrix(
        0, program.matrix, columns, lower=program.row_lower, upper=program.row_upper
    )
    model.cost = pyo.Objective(expr=weighted_sum(milp.cost, columns, milp.offset))
    result = solve(
        model,
        solver,
        gap=milp.gap,
        time_limit=time_limit,
        warm_start=milp.start is not None,
        target=milp.target,
        require_solution=False,
    )
    x = np.array([column.value for column in columns] if result.has_solution else [])
    return MilpResult(result.status, x, result.bound)
