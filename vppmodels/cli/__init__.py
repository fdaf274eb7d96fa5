"""The command line. Each command is a thin call to a public function."""

import atexit
import gc
import os
import sys
from argparse import ArgumentParser
from importlib import import_module

import typer

from vppmodels.cli.common import say

_INTERRUPTED = 130

#: Each is the function of that name in the module of that name.
COMMANDS = (
    "evaluate",
    "pfr",
    "surface",
    "tcf",
    "cost",
    "offer",
    "disaggregate",
    "verify",
    "schedule",
    "backtest",
    "uc",
    "convert",
    "bench",
    "powerflow",
    "init",
    "check",
    "example",
    "reproduce",
)

app = typer.Typer(
    help="What a virtual power plant can deliver, at what confidence and cost. "
    "Any command also takes --kinds FILE.py, which runs a file of your own DER kinds, "
    "and --debug for a traceback.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"vppmodels.cli.{_name}"), _name))


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit status: 0 done, 2 bad input, 3 infeasible, 4 no result, 130 Ctrl-C."""
    anywhere = ArgumentParser("vppmodels", add_help=False, allow_abbrev=False)
    anywhere.add_argument("--debug", action="store_true")
    anywhere.add_argument("--kinds", action="append", default=[], metavar="FILE.py")
    options, command = anywhere.parse_known_args(arguments)
    # The work is shared among processes; threads in BLAS and OpenMP would only contend with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Imports and models make many objects that live long; collecting seldom saves seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # and collecting a large model at the end would take as many
    try:
        for path in options.kinds:
            from vppmodels.data.ders.kinds import load_kinds

            load_kinds(path)
        app(command, prog_name="vppmodels")
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        say("Interrupted. Results that were written earlier are whole.")
        sys.exit(_INTERRUPTED)
    except Exception as error:
        if options.debug:
            raise
        from vppmodels.case_studies.common.failures import describe, exit_status

        say(f"Error: {describe(error)}")
        sys.exit(exit_status(error))
