"""One timed run of one solver on one problem. It is meant for a process of its own."""

import math
import os
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from vppmodels.case_studies.bench.contestants import Contestant
from vppmodels.case_studies.bench.problems import Instance
from vppmodels.solvers.errors import (
    SizeLimitError,
    SolverError,
    SolverMissingError,
    UnknownStatusError,
)
from vppmodels.solvers.feasibility import solution_faults
from vppmodels.solvers.interfaces import Search
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.mps import mps_text
from vppmodels.solvers.permutation import Permuted

_STATUS_OF: dict[type, str] = {SolverMissingError: "absent", SizeLimitError: "over_licence"}
_FAULTS_SHOWN = 3


def run_once(
    instance: Instance,
    contestant: Contestant,
    time_limit: float,
    gap: float,
    seed: int = 0,
    permutation: int = 0,
) -> dict[str, Any]:
    """The measured columns of a row of `bench.csv`, with the text of the solver's `log`."""
    started = time.perf_counter()
    model = instance.build()
    row: dict[str, Any] = {"build_seconds": time.perf_counter() - started}
    shuffled = Permuted(model, permutation) if permutation else None
    try:
        _warm_up(contestant)
        cpu = _cpu_seconds()
        result = contestant.solve(shuffled.model if shuffled else model, time_limit, gap, seed)
    except SolverError as error:
        return row | _sizes(model)[0] | failure(error)
    search = asdict(result.search or Search())
    row |= {
        "status": str(result.status),
        "solve_seconds": result.seconds,
        "solve_cpu_seconds": _cpu_seconds() - cpu,
        "solver_seconds": search.pop("seconds"),
        "peak_memory_mb": _peak_memory_mb(),
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "log": result.log,
        **search,
    }
    sizes, variables = _sizes(model)
    if result.has_solution:
        if shuffled:
            shuffled.load_back()
        faults = list(islice(solution_faults(model, variables, result.objective), _FAULTS_SHOWN))
        faults = faults or instance.check(model)
        row |= {"valid": not faults, "message": "; ".join(faults[:_FAULTS_SHOWN])}
    return row | sizes


def instance_text(instance: Instance, permutation: int) -> str:
    """The model as MPS."""
    model = instance.build()
    return mps_text(Permuted(model, permutation).model if permutation else model)


def failure(error: Exception) -> dict[str, Any]:
    """The row of a run that gave no result."""
    return {"status": _STATUS_OF.get(type(error), "error"), "message": str(error)}


def _warm_up(contestant: Contestant) -> None:
    """Keep imports and the licence check out of the time measured."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.need = pyo.Constraint(expr=model.x >= 1)
    model.objective = pyo.Objective(expr=model.x)
    with suppress(UnknownStatusError):  # its options need not suit this model
        contestant.solve(model, 10.0, 0.0, 0)


def _sizes(model: Any) -> tuple[dict[str, Any], list[Any]]:
    """The model's size and sense, and its variables."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    in_objective = identify_variables(objective.expr, include_fixed=False)
    compiled = compile_block(model, list(in_objective), relax_integers=True)
    rows, columns = compiled.program.matrix.shape
    integers = sum(variable.is_integer() for variable in compiled.columns)
    sizes = {"rows": rows, "columns": columns, "integers": integers}
    return sizes | {"sense": "min" if objective.is_minimizing() else "max"}, compiled.columns


def _cpu_seconds() -> float:
    """With those of the programs that this process has run."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _peak_memory_mb() -> float:
    if sys.platform == "win32":
        return math.nan
    import resource

    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
