"""How a failure is put to the user."""

from vppmodels.errors import InfeasibleError, InputError, VppError
from vppmodels.solvers.errors import SolverError


def exit_status(error: BaseException) -> int:
    """2 for bad input, 3 for an infeasible case, and 4 for any other lack of a result."""
    if isinstance(error, InputError):
        return 2
    return 3 if isinstance(error, InfeasibleError) else 4


def describe(error: BaseException) -> str:
    """The error's own message, or for one that nobody foresaw its type too."""
    if isinstance(error, VppError | SolverError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; run again with fewer workers, periods or DERs"
    return f"unexpected {type(error).__name__}: {error}\nRun again with --debug for a traceback."
