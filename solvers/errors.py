"""Failures of the solver layer. Each kind has its own message, which says what to do."""


class SolverError(Exception):
    """The solver failed, or stopped without a result."""


class SolverMissingError(SolverError):
    """The solver is not installed, has no licence, or is not one that is supported."""


class SizeLimitError(SolverError):
    """The model is larger than the solver's licence allows."""


class TimeLimitError(SolverError):
    """The time limit passed before there was any result."""


class UnknownStatusError(SolverError):
    """The solver stopped in a state that says nothing about the model."""


class WrongSolutionError(UnknownStatusError):
    """The solver returned a point that breaks the model."""


class NotLinearError(SolverError):
    """A component is nonlinear or discrete where a linear program is needed."""


def out_of_time(solver: str, seconds: float | None) -> TimeLimitError:
    """The error for a solve that ran out of time with nothing to show."""
    limit = "its time limit" if seconds is None else f"the time limit of {seconds:g} s"
    return TimeLimitError(f"{solver} reached {limit} before it found a solution; allow more time")


def wrong_solution(solver: str, fault: str) -> WrongSolutionError:
    """The error for a point that fails its check."""
    return WrongSolutionError(
        f"{solver} returned a point that breaks the model: {fault}; look for very large or very "
        "small numbers in the input, such as a big-M, or try another solver"
    )


def unknown_status(solver: str, status: object) -> UnknownStatusError:
    """The error for a solve that ended neither with an answer nor at a limit."""
    return UnknownStatusError(
        f"{solver} stopped with the status '{status}' and no usable result; "
        "look for very large or very small numbers in the input, or try another solver"
    )
