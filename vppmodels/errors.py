"""Errors that are reported to the user as a message, without a traceback."""


class VppError(Exception):
    """Base of the errors that this package raises on purpose, outside the solver layer."""


class InputError(VppError):
    """The input is wrong. Each argument is one fault, naming its file, element and field."""

    @property
    def faults(self) -> tuple[str, ...]:
        """Every fault that was found."""
        return tuple(str(fault) for fault in self.args)

    def __str__(self) -> str:
        return "\n".join(self.faults)


class FormulationError(InputError):
    """A formulation asks for something that a study cannot honour."""


class InfeasibleError(VppError):
    """The input is valid, but no operation meets its limits."""


class LoadFlowError(VppError):
    """The load flow did not converge."""


class WorkerError(VppError):
    """A worker process or a cluster failed, through no fault of the case."""
