"""One timed run of one solver on one problem. It is meant for a process of its own."""

import math
import sys
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.case_studies.bench.problems import Instance
from vppmodels.solvers.backends import solve
from vppmodels.solvers.errors import SizeLimitError, SolverError, SolverMissingError
from vppmodels.solvers.matrix import compile_block

_STATUS_OF: dict[type, str] = {SolverMissingError: "absent", SizeLimitError: "over_licence"}
_TOLERANCE = 1e-4


def run_once(instance: Instance, solver: str, time_limit: float, gap: float) -> dict[str, Any]:
    """The measured columns of a row of `bench.csv`."""
    started = time.perf_counter()
    model = instance.build()
    row: dict[str, Any] = {"build_seconds": time.perf_counter() - started}
    try:
        _warm_up(solver)
        cpu = time.process_time()
        result = solve(model, solver, time_limit=time_limit, gap=gap, require_solution=False)
    except SolverError as error:
        return row | failure(error)
    row |= {
        "status": str(result.status),
        "solve_seconds": result.seconds,
        "solve_cpu_seconds": time.process_time() - cpu,
        "peak_memory_mb": _peak_memory_mb(),
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
    }
    sizes, faults = _inspect(model, result.has_solution)
    if result.has_solution:
        faults += instance.check(model)
        row |= {"valid": not faults, "message": "; ".join(faults[:3])}
    return row | sizes


def failure(error: Exception) -> dict[str, Any]:
    """The row of a run that gave no result."""
    return {"status": _STATUS_OF.get(type(error), "error"), "message": str(error)}


def _warm_up(solver: str) -> None:
    """Keep imports and the licence check out of the time measured."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.objective = pyo.Objective(expr=model.x)
    solve(model, solver)


def _inspect(model: Any, solved: bool) -> tuple[dict[str, Any], list[str]]:
    """The model's size, and the rows, bounds and integers that its solution breaks."""
    compiled = compile_block(model, relax_integers=True)
    program = compiled.program
    integer = np.array([variable.is_integer() for variable in compiled.columns])
    minimising = next(model.component_data_objects(pyo.Objective, active=True)).is_minimizing()
    sizes: dict[str, Any] = {
        "rows": len(compiled.rows),
        "columns": len(integer),
        "integers": int(integer.sum()),
    }
    sizes["sense"] = "min" if minimising else "max"
    if not solved:
        return sizes, []
    x = np.array([variable.value for variable in compiled.columns], float)
    rows, scale = program.matrix @ x, 1 + abs(program.matrix) @ np.abs(x)
    excess = {
        "a row": np.maximum(program.row_lower - rows, rows - program.row_upper) / scale,
        "a bound": np.maximum(program.col_lower - x, x - program.col_upper) / (1 + np.abs(x)),
        "integrality": np.abs(x - x.round())[integer],
    }
    worst = {name: amounts.max(initial=0.0) for name, amounts in excess.items()}
    return sizes, [f"{name} by {by:.3g}" for name, by in worst.items() if not by <= _TOLERANCE]


def _peak_memory_mb() -> float:
    if sys.platform == "win32":
        return math.nan
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
