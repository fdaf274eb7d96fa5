"""Any other solver that Pyomo can call, for comparison. Its point is loaded unchecked."""

import io
import logging
import math
import re
import subprocess
import time
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.core.base.block import BlockData

from vppmodels.solvers.backends import SolveResult
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.errors import SolverError, SolverMissingError, unknown_status
from vppmodels.solvers.interfaces import Search

#: The solvers whose options for the gap and the seed, and whose logs, are known.
KNOWN = ("cbc", "glpk")

_END = pyo.TerminationCondition
_STATUSES = {
    _END.optimal: Status.OPTIMAL,
    _END.globallyOptimal: Status.OPTIMAL,
    _END.locallyOptimal: Status.OPTIMAL,
    _END.maxTimeLimit: Status.TIME_LIMIT,
    _END.infeasible: Status.INFEASIBLE,
    _END.unbounded: Status.UNBOUNDED,
}
_NUMBER = r"([-+]?\d[\d.]*(?:e[-+]?\d+)?)"
# Pyomo does not tell all of these apart.
_ENDINGS = (
    (r"TIME LIMIT EXCEEDED|Result - Stopped on time", Status.TIME_LIMIT),
    (r"RELATIVE MIP GAP TOLERANCE REACHED", Status.OPTIMAL),
    (r"HAS NO (?:PRIMAL|INTEGER) FEASIBLE SOLUTION", Status.INFEASIBLE),
    (r"HAS UNBOUNDED PRIMAL SOLUTION", Status.UNBOUNDED),
)


def is_registered(name: str) -> bool:
    """Whether Pyomo has an interface of this name."""
    return name in pyo.SolverFactory


def open_external(name: str, executable: str | None = None) -> Any:
    """Pyomo's object for a solver; `SolverMissingError` if it cannot run."""
    with LoggingIntercept(io.StringIO(), "pyomo", logging.WARNING):
        solver = pyo.SolverFactory(name, **({"executable": executable} if executable else {}))
        if not solver.available(exception_flag=False):
            where = f"{executable} cannot be run" if executable else "it is not installed"
            raise SolverMissingError(f"Pyomo cannot call the solver {name}: {where}")
    return solver


def external_version(name: str, executable: str | None = None) -> str:
    """The version that the solver reports."""
    return ".".join(map(str, open_external(name, executable).version() or ("unknown",)))


def solve_external(
    model: BlockData,
    name: str,
    *,
    time_limit: float,
    gap: float,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    executable: str | None = None,
) -> SolveResult:
    """As `solve`. Only the `KNOWN` solvers are given the `gap`, and a `seed` above 0."""
    solver, log = open_external(name, executable), io.StringIO()
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if name in KNOWN and objective.polynomial_degree() not in (0, 1):
        raise SolverError(f"{name} solves no model with a quadratic objective")
    own = _own_options(name, time_limit, gap, seed) | dict(options or {})
    limit = {} if name in KNOWN else {"timelimit": time_limit}
    started = time.perf_counter()
    try:
        with capture_output(log), LoggingIntercept(log, "pyomo", logging.WARNING):
            results = solver.solve(model, tee=True, load_solutions=False, options=own, **limit)
    except subprocess.TimeoutExpired:
        seconds, nothing = time.perf_counter() - started, math.nan
        return SolveResult(
            Status.TIME_LIMIT, nothing, nothing, nothing, seconds, log=log.getvalue()
        )
    except Exception as error:  # each of Pyomo's interfaces has errors of its own
        last = " ".join(log.getvalue().split())[-300:]
        raise SolverError(f"{name} failed: {error} {last}") from error
    seconds, text = time.perf_counter() - started, log.getvalue()
    if refused := re.search(r"No match for \S+|\S+ is illegal for .*|was provided for .*", text):
        raise SolverError(f"{name} refused an option: {refused[0]}")
    condition = results.solver.termination_condition
    status = next(
        (own for form, own in _ENDINGS if re.search(form, text)), _STATUSES.get(condition)
    )
    if status is None:
        raise unknown_status(name, condition)
    value = _loaded_objective(model, objective, results, status, text)
    sign = 1 if objective.is_minimizing() else -1
    search, bound = (
        Search(),
        results.problem.lower_bound if sign > 0 else results.problem.upper_bound,
    )
    if name in KNOWN:
        search, bound = _read_cbc(text, sign) if name == "cbc" else _read_glpk(text)
        bound = value if bound is None and status is Status.OPTIMAL else bound
        if search.nodes <= 1 and bound is not None:
            search.root_bound = bound
    bound = -sign * math.inf if bound is None else float(bound)
    reached = abs(value - bound) / max(abs(value), 1e-9)
    return SolveResult(status, value, bound, reached, seconds, log=text, search=search)


def _own_options(name: str, time_limit: float, gap: float, seed: int) -> dict[str, Any]:
    if name == "cbc":
        seeds = {"randomSeed": seed, "randomCbcSeed": seed} if seed else {}
        return {"sec": time_limit, "timeMode": "elapsed", "ratio": gap, **seeds}
    if name == "glpk":
        return {"tmlim": math.ceil(time_limit), "mipgap": gap} | ({"seed": seed} if seed else {})
    return {}


def _loaded_objective(model: Any, objective: Any, results: Any, status: Status, log: str) -> float:
    # Out of time, CBC hands over the relaxation's point if it has no other.
    nothing = status is Status.TIME_LIMIT and "No feasible solution found" in log
    if status in (Status.INFEASIBLE, Status.UNBOUNDED) or nothing or not len(results.solution):
        return math.nan
    results.solver.status = pyo.SolverStatus.ok
    model.solutions.load_from(results)
    value = pyo.value(objective, exception=False)
    return math.nan if value is None else float(value)


def _number(pattern: str, log: str, which: int = -1) -> float:
    found = re.findall(pattern, log, re.MULTILINE)
    return float(found[which]) if found else math.nan


def _read_cbc(log: str, sign: int) -> tuple[Search, float | None]:
    """CBC minimises, and turns only its closing lines back for a maximisation."""
    search = Search(
        nodes=_number(rf"^Enumerated nodes: +{_NUMBER}", log),
        iterations=_number(rf"(?:^Total iterations: +|^Optimal objective \S+ - ){_NUMBER}", log),
        root_bound=sign * _number(rf"At root node, .* objective from \S+ to {_NUMBER}", log),
        first_solution_seconds=_number(rf"Integer solution of .*\({_NUMBER} seconds\)", log, 0),
        seconds=_number(rf"Wallclock seconds\): +{_NUMBER}", log),
    )
    bound = _number(rf"^(?:Lower|Upper) bound: +{_NUMBER}", log)
    return search, None if math.isnan(bound) else bound


def _read_glpk(log: str) -> tuple[Search, float | None]:
    lines = re.findall(
        r"^\+ *\d+: .*? [<>]= +(tree is empty|\S+).*\((\d+); (\d+)\)", log, re.MULTILINE
    )
    search = Search(
        iterations=_number(r"^[*+# ] *(\d+): ", log),
        seconds=_number(rf"^Time used: +{_NUMBER}", log),
    )
    if not lines:
        return search, None
    bound, active, done = lines[-1]
    search.nodes = int(active) + int(done)
    return search, None if bound == "tree is empty" else float(bound)
