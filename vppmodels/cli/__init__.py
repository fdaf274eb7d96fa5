"""The command line. Each command is a thin call to a public function."""

import sys
from importlib import import_module

import typer

from vppmodels.cli.common import say
from vppmodels.errors import InfeasibleError, InputError, VppError

#: Each is the function of that name in the module of that name.
COMMANDS = (
    "pfr",
    "surface",
    "cost",
    "check",
    "example",
)

app = typer.Typer(
    help="What a virtual power plant can deliver, at what confidence and cost. "
    "Add --debug to any command for a traceback.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"vppmodels.cli.{_name}"), _name))


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit status: 0 done, 2 bad input, 3 infeasible, 4 no result."""
    given = sys.argv[1:] if arguments is None else arguments
    try:
        app([argument for argument in given if argument != "--debug"], prog_name="vppmodels")
    except Exception as error:
        if "--debug" in given:
            raise
        say(f"Error: {_message(error)}")
        sys.exit(exit_status(error))


def exit_status(error: BaseException) -> int:
    """The exit status of a failure."""
    if isinstance(error, InputError):
        return 2
    return 3 if isinstance(error, InfeasibleError) else 4


def _message(error: Exception) -> str:
    from vppmodels.solvers.errors import SolverError

    if isinstance(error, VppError | SolverError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}\nRun again with --debug for a traceback."
