"""`vppmodels evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppmodels.cli import common
from vppmodels.errors import InfeasibleError

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    cases: Annotated[
        list[str],
        typer.Argument(metavar="CASE...", help="Case files, or cigre15 or cigre15-15min."),
    ],
    out: common.OutOption = common.DEFAULT_OUT,
    report: Annotated[bool, typer.Option(help="Write report.html and the plots.")] = True,
    force: Annotated[
        bool, typer.Option("--force", help="Of several cases, redo the finished ones too.")
    ] = False,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """The main job: range, surface, time coupling, cost and offer, with a report.

    Several cases each get a folder inside --out. One that fails does not stop the others, and a
    rerun skips those that are finished and unchanged.
    """
    if len(cases) > 1:
        from vppmodels.case_studies.evaluate.batch import evaluate_many

        with common.running(workers, scheduler, at_once=True) as executor:
            table = evaluate_many(
                cases, out, solver=solver.value, report=report, force=force, executor=executor
            )
        _conclude(table, out)

    from vppmodels.case_studies.evaluate.study import evaluate as evaluate_case

    with common.running(workers, scheduler) as executor:
        result = evaluate_case(cases[0], solver=solver.value, report=report, executor=executor)
        result.save(out, executor=executor)
    for note in result.pfr.notes:
        common.say(note)
    common.say(f"Results are in {out}")
    if result.faults:
        raise InfeasibleError("\n".join(result.faults))


def _conclude(table: "pd.DataFrame", out: Path) -> None:
    """Tell of each failure, and exit with the highest status of any case."""
    for row in table[table["exit_status"] > 0].itertuples():
        common.say(f"Error in {row.case}: {row.message}")
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    common.say(f"Cases: {counts}. Results are in {out}")
    raise typer.Exit(int(table["exit_status"].max()))
