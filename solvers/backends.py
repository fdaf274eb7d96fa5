"""Solve a Pyomo model with HiGHS, Gurobi or SCIP, under one set of options and statuses."""

import math
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    IncompatibleModelError,
    NoDualsError,
    NoReducedCostsError,
)
from pyomo.core.base.block import BlockData
from pyomo.util.vars_from_expressions import get_vars_from_components

from vppmodels.solvers.catalogue import Status, licence_errors, require_solver
from vppmodels.solvers.errors import (
    SolverError,
    WrongSolutionError,
    out_of_time,
    unknown_status,
    wrong_solution,
)
from vppmodels.solvers.feasibility import solution_faults
from vppmodels.solvers.interfaces import Search, open_interface, read_search
from vppmodels.solvers.mps import write_mps

__all__ = ["SolveResult", "Status", "solve", "write_mps"]

# For the second try after a point has failed its check.
_STRICT: dict[str, dict[str, Any]] = {
    "highs": {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9},
    "gurobi": {"IntFeasTol": 1e-9, "IntegralityFocus": 1, "NumericFocus": 3},
    "scip": {"numerics/feastol": 1e-9},
}
_NOT_ALGEBRAIC = ("Disjunction", "Disjunct", "LogicalConstraint", "Complementarity")
_TARGET_OPTIONS = {"highs": "objective_target", "gurobi": "BestObjStop", "scip": "limits/primal"}
_HIGHS_WITHOUT_SUB_MIPS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_STATUSES = {
    TerminationCondition.convergenceCriteriaSatisfied: Status.OPTIMAL,
    TerminationCondition.maxTimeLimit: Status.TIME_LIMIT,
    TerminationCondition.objectiveLimit: Status.TARGET_REACHED,
    TerminationCondition.provenInfeasible: Status.INFEASIBLE,
    TerminationCondition.unbounded: Status.UNBOUNDED,
}


@dataclass(frozen=True)
class SolveResult:
    """The outcome of `solve`.

    Without a solution `objective` and `gap` are NaN. `bound` is the solver's bound on the
    optimum, infinite if it has none. `duals` maps each constraint to the derivative of the
    optimum with respect to its bounds, if they were asked for. `log` is what the solver wrote.
    """

    status: Status
    objective: float
    bound: float
    gap: float
    seconds: float
    duals: Any = None
    log: str = field(default="", repr=False)
    search: Search | None = None

    @property
    def has_solution(self) -> bool:
        """Whether the model's variables now hold a feasible point."""
        return not math.isnan(self.objective)


def solve(
    model: BlockData,
    solver: str = "highs",
    *,
    time_limit: float | None = None,
    gap: float | None = None,
    absolute_gap: float | None = None,
    warm_start: bool = False,
    duals: bool = False,
    target: float | None = None,
    require_solution: bool = True,
    sub_mips: bool = True,
    options: Mapping[str, Any] | None = None,
    trusting: bool = False,
) -> SolveResult:
    """Solve `model` on one thread, and load the solution if there is one.

    Args:
        model: A linear, mixed-integer or convex quadratic model.
        solver: `highs`, `gurobi` or `scip`.
        time_limit: Seconds for the solver itself.
        gap: Relative gap at which a MILP counts as solved.
        absolute_gap: The same, in the units of the objective.
        warm_start: Start a MILP from the current values of its integer variables.
        duals: Also return the row duals. SCIP has none, and neither has a MILP.
        target: Stop a MILP at the first solution at least this good.
        require_solution: Raise `TimeLimitError` when time runs out before the first solution.
        sub_mips: False switches off the primal heuristics of HiGHS, which pays on a small tree.
        options: The solver's own options, which override the others.
        trusting: For measuring a solver: load its point unchecked, and record its `search`.

    The point is checked against the model. A `dual` or `rc` Suffix is filled if the solver has
    those values, and is otherwise emptied.
    An infeasible or unbounded model is a status. Every other failure is a `SolverError`.
    """
    require_solver(solver)
    _require_algebraic(model, solver)
    started = time.perf_counter()
    for suffix in _suffixes(model).values():
        suffix.clear()
    if not _has_free_variables(model):
        return _evaluate(model, duals)
    own = {} if target is None else {_TARGET_OPTIONS[solver]: target}
    if solver == "highs" and not sub_mips:
        own |= _HIGHS_WITHOUT_SUB_MIPS
    settings: dict[str, Any] = {
        "time_limit": time_limit,
        "rel_gap": gap,
        "abs_gap": absolute_gap,
        "warmstart_discrete_vars": warm_start and (solver != "scip" or _has_start(model)),
        "solver_options": own | dict(options or {}),
    }
    try:
        result = _solve_once(model, solver, settings, duals, trusting)
    except WrongSolutionError:
        if time_limit is not None:
            settings["time_limit"] = time_limit - (time.perf_counter() - started)
            if settings["time_limit"] <= 0:
                raise
        settings["solver_options"] |= _STRICT[solver]
        result = _solve_once(model, solver, settings, duals, trusting)
    if not result.has_solution and result.status is Status.TIME_LIMIT and require_solution:
        raise out_of_time(solver, time_limit)
    return replace(result, seconds=time.perf_counter() - started)


def _solve_once(
    model: BlockData, solver: str, settings: dict[str, Any], duals: bool, trusting: bool
) -> SolveResult:
    search = Search() if trusting else None
    run = _run_highs_qp if solver == "highs" and _is_quadratic(model) else _run
    results = run(model, solver, settings, search)
    result = _read(results, _status(results, model, solver, settings["time_limit"]), model)
    result = replace(result, log=results.solver_log, search=search)
    if not result.has_solution:
        return result
    values = results.solution_loader.get_vars()
    before = [variable.value for variable in values]
    results.solution_loader.load_vars()
    faults = [] if trusting else list(solution_faults(model, values, result.objective))
    if faults:
        for variable, value in zip(values, before, strict=True):
            variable.set_value(value, skip_validation=True)
        raise wrong_solution(solver, faults[0])
    loader = results.solution_loader
    for name, suffix in _suffixes(model).items():
        with suppress(NotImplementedError, NoDualsError, NoReducedCostsError):
            suffix.update(loader.get_duals() if name == "dual" else loader.get_reduced_costs())
    return replace(result, duals=_duals(results, solver)) if duals else result


def _run(
    model: BlockData, solver: str, settings: dict[str, Any], search: Search | None = None
) -> Results:
    try:
        with licence_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "ModelChangeDetector")  # no interface is used twice
            interface = open_interface(solver, search)
            results = interface.solve(
                model,
                threads=1,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                **settings,
            )
            if search is not None:
                read_search(solver, interface, results, search)
    except (IncompatibleModelError, NotImplementedError) as error:
        raise SolverError(f"{solver} cannot solve this kind of model: {error}") from error
    except (KeyError, ValueError) as error:
        if solver != "scip" or "param" not in str(error).lower():
            raise
        raise SolverError(f"scip refused one of {settings['solver_options']}: {error}") from error
    if results.termination_condition is TerminationCondition.interrupted:
        raise KeyboardInterrupt
    return results


def _run_highs_qp(
    model: BlockData, solver: str, settings: dict[str, Any], search: Search | None
) -> Results:
    """The active-set method of HiGHS can cycle; another regularisation usually cures that."""
    variables = _used_variables(model)
    if any(variable.is_integer() for variable in variables):
        raise SolverError(
            "highs solves no MILP with a quadratic objective; make the objective piecewise linear, "
            "or use the solver gurobi or scip"
        )
    size = len(variables) + sum(
        1 for _ in model.component_data_objects(pyo.Constraint, active=True)
    )
    for regularisation in (0.0, 1e-7, 1e-9, 1e-5):
        own = {"qp_iteration_limit": 1000 + 20 * size, "qp_regularization_value": regularisation}
        own |= settings["solver_options"]
        results = _run(model, solver, settings | {"solver_options": own}, search)
        condition = results.termination_condition
        # Without regularisation, a flat direction can pass for an unbounded one.
        if condition in _STATUSES and (regularisation or _STATUSES[condition] != Status.UNBOUNDED):
            return results
    raise SolverError(
        f"highs did not solve this quadratic program ({condition.name}); make the objective "
        "piecewise linear, or use the solver gurobi or scip"
    )


def _status(results: Results, model: BlockData, solver: str, time_limit: float | None) -> Status:
    condition = results.termination_condition
    if condition is TerminationCondition.infeasibleOrUnbounded:
        return _infeasible_or_unbounded(model, solver, time_limit)
    if condition not in _STATUSES:
        raise unknown_status(solver, condition.name)
    return _STATUSES[condition]


def _infeasible_or_unbounded(model: BlockData, solver: str, time_limit: float | None) -> Status:
    """Tell the two apart by solving once more without the objective."""
    objective = _objective(model)
    if objective is None:
        return Status.INFEASIBLE
    objective.deactivate()
    try:
        results = _run(model, solver, {"time_limit": time_limit})
        status = _status(results, model, solver, time_limit)
    finally:
        objective.activate()
    return Status.UNBOUNDED if status is Status.OPTIMAL else status


def _read(results: Results, status: Status, model: BlockData) -> SolveResult:
    objective = _objective(model)
    bound = results.objective_bound
    if bound is None or math.isnan(bound):
        bound = math.inf if objective is not None and not objective.is_minimizing() else -math.inf
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if not found or status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return SolveResult(status, math.nan, bound, math.nan, 0.0)
    if objective is None:
        return SolveResult(status, 0.0, 0.0, 0.0, 0.0)
    value = float(results.incumbent_objective)
    return SolveResult(status, value, bound, abs(value - bound) / max(abs(value), 1e-9), 0.0)


def _duals(results: Results, solver: str) -> Any:
    try:
        return results.solution_loader.get_duals()
    except (NotImplementedError, NoDualsError) as error:
        raise SolverError(
            f"{solver} has no duals for this model; they need a continuous model, "
            "and the solver highs or gurobi"
        ) from error


def _objective(model: BlockData) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True), None)


def _is_quadratic(model: BlockData) -> bool:
    objective = _objective(model)
    return objective is not None and bool(objective.polynomial_degree() == 2)


def _has_start(model: BlockData) -> bool:
    return all(v.value is not None for v in _used_variables(model) if v.is_integer())


def _used_variables(model: BlockData) -> list[Any]:
    kinds = (pyo.Objective, pyo.Constraint)
    return list(get_vars_from_components(model, kinds, include_fixed=False, active=True))


def _suffixes(model: BlockData) -> dict[str, Any]:
    found = {name: model.component(name) for name in ("dual", "rc")}
    return {
        n: s
        for n, s in found.items()
        if isinstance(s, pyo.Suffix) and s.active and s.import_enabled()
    }


def _require_algebraic(model: BlockData, solver: str) -> None:
    """Pyomo's interfaces may pass over these components, and so solve another model."""
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in _NOT_ALGEBRAIC:
            for part in model.component_data_objects(kind, active=True):
                raise SolverError(
                    f"{solver} cannot solve the {kind.__name__} {part.name}; transform it to "
                    "constraints first, as with gdp.bigm or core.logical_to_linear"
                )


def _has_free_variables(model: BlockData) -> bool:
    parts = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    return not all(pyo.is_fixed(part.expr) for part in parts)


def _evaluate(model: BlockData, duals: bool) -> SolveResult:
    """Solvers give no status for a model without variables."""
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    if any(row.slack() < -1e-7 for row in rows):
        return SolveResult(Status.INFEASIBLE, math.nan, math.nan, math.nan, 0.0)
    objective = _objective(model)
    value = 0.0 if objective is None else float(pyo.value(objective))
    zeros = dict.fromkeys(rows, 0.0)
    _suffixes(model).get("dual", {}).update(zeros)
    return SolveResult(Status.OPTIMAL, value, value, 0.0, 0.0, zeros if duals else None)
