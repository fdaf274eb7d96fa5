"""Options and output shared by the commands."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppmodels.errors import InputError

if TYPE_CHECKING:
    from vppmodels.result import StudyResult


class Solver(StrEnum):
    """The supported solvers."""

    highs = "highs"
    gurobi = "gurobi"
    scip = "scip"


CaseArgument = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A case file, or cigre15, cigre15-paper or cigre15-15min."),
]
FeederArgument = Annotated[
    Path, typer.Argument(metavar="FEEDER", help="OpenDSS .dss, pandapower .json or MATPOWER .m.")
]
PccOption = Annotated[
    str | None, typer.Option("--pcc", metavar="BUS", help="Of several sources, the one to study.")
]
OutOption = Annotated[Path, typer.Option("--out", help="Folder for the results.")]
SolverOption = Annotated[Solver, typer.Option("--solver", help="The solver.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, help="Processes to use; by default one a core.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]
DEFAULT_OUT = Path("out")


def say(message: str) -> None:
    """Print a message to standard error, as plain text."""
    typer.echo(message, err=True)


@contextmanager
def running(
    workers: int | None, scheduler: str | None = None, *, at_once: bool = False
) -> Iterator[Executor | None]:
    """Show progress, and give the executor for `--workers` or `--scheduler`.

    None runs in this process. So do the first short tasks, unless processes start `at_once`.
    """
    from vppmodels.runtime.executors import LocalWorkers, core_count, dask_workers
    from vppmodels.runtime.progress import show_progress

    if scheduler is not None and workers is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    count = workers or core_count()
    executor: AbstractContextManager[Executor | None] = nullcontext()
    if scheduler is not None:
        executor = dask_workers(scheduler)
    elif at_once:
        executor = LocalWorkers(count, patience=0.0)
    elif count > 1:
        executor = LocalWorkers(count)
    with executor as started, show_progress():
        yield started


def save(result: "StudyResult", out: Path) -> None:
    """Write a result's files and summary."""
    result.save(out)
    say(f"Results are in {out}")
