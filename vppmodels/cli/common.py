"""Options and output shared by the commands."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer


class Solver(StrEnum):
    """The supported solvers."""

    highs = "highs"
    gurobi = "gurobi"
    scip = "scip"


class Result(Protocol):
    """What a study returns."""

    def summary(self) -> dict[str, Any]: ...

    def files(self) -> dict[str, Any]: ...


CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or cigre15 or cigre15-15min.")
]
OutOption = Annotated[Path, typer.Option("--out", help="Folder for the results.")]
SolverOption = Annotated[Solver, typer.Option("--solver", help="The solver.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, help="Processes to use; by default one a core.")
]
DEFAULT_OUT = Path("out")


def say(message: str) -> None:
    """Print a message to standard error, as plain text."""
    typer.echo(message, err=True)


@contextmanager
def running(workers: int | None) -> Iterator[Executor | None]:
    """Show progress, and give the executor for `--workers`; None runs in this process."""
    from concurrent.futures import ProcessPoolExecutor

    from vppmodels.progress import show_progress

    with show_progress():
        if workers == 1:
            yield None
        else:
            with ProcessPoolExecutor(workers) as executor:
                yield executor


def save(result: Result, out: Path, plant: Any = None) -> None:
    """Write a result's files and summary; `plant` is the case that it is about."""
    from vppmodels.io.results import write_results

    about = {}
    if plant is not None:
        seed = plant.uncertainty.seed if plant.uncertainty else 0
        about = {"case": plant.name, "seeds": {"uncertainty": seed}}
    write_results(out, result.files(), about | result.summary())
    say(f"Results are in {out}")
