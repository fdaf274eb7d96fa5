"""The supported solvers, and the states in which a solve can end."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from importlib import metadata, util

from vppmodels.solvers.errors import SizeLimitError, SolverError, SolverMissingError

_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}
_GUROBI_NO_LICENCE = 10009
_GUROBI_SIZE_LIMIT = 10010

SOLVERS = tuple(_PACKAGES)


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    TARGET_REACHED = "target_reached"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


def require_solver(solver: str) -> None:
    """Raise `SolverMissingError` unless `solver` is supported and installed."""
    if solver not in _PACKAGES:
        raise SolverMissingError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    package = _PACKAGES[solver]
    if util.find_spec(package) is None:
        raise SolverMissingError(
            f"the solver {solver} is not installed; run `pip install {package}`, "
            "or choose another solver"
        )


def solver_version(solver: str) -> str:
    """The version of the Python package that provides `solver`."""
    require_solver(solver)
    return metadata.version(_PACKAGES[solver])


@contextmanager
def licence_errors() -> Iterator[None]:
    """Turn Gurobi's exceptions into this layer's, without importing Gurobi."""
    try:
        yield
    except Exception as error:
        if type(error).__name__ != "GurobiError":
            raise
        code = getattr(error, "errno", None)
        if code == _GUROBI_SIZE_LIMIT:
            raise SizeLimitError(
                "the model is too large for Gurobi's size-limited licence (2,000 variables and "
                "2,000 constraints, or 200 variables with a quadratic term); "
                "use the solver highs or scip, or install a full Gurobi licence"
            ) from error
        if code == _GUROBI_NO_LICENCE:
            raise SolverMissingError(f"gurobi has no valid licence: {error}") from error
        raise SolverError(f"gurobi failed: {error}") from error
