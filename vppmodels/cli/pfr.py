"""`vppmodels pfr`."""

from typing import Annotated

import typer

from vppmodels.cli import common
from vppmodels.errors import InfeasibleError


def pfr(
    case: common.CaseArgument,
    period: Annotated[list[int] | None, typer.Option(help="Repeatable; by default all.")] = None,
    confidence: Annotated[
        list[float] | None, typer.Option(help="Repeatable; by default the case's own.")
    ] = None,
    model: Annotated[
        str,
        typer.Option(metavar="ac|linear", help="The AC equations, or the paper's linear model."),
    ] = "ac",
    rays: Annotated[
        int | None, typer.Option(help="Trace the linear range along this many rays.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Accuracy of the edges, as a part of the range's width.")
    ] = None,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """The P-Q range at the point of common coupling in each period."""
    from vppmodels.case_studies.pfr.study import compute_pfr

    with common.running(workers, scheduler) as executor:
        result = compute_pfr(
            case,
            periods=period,
            confidences=confidence,
            model=model,
            rays=rays,
            tolerance=tolerance,
            solver=solver.value,
            executor=executor,
        )
    for note in result.notes:
        common.say(note)
    common.save(result, out)
    if result.faults:
        raise InfeasibleError("\n".join(result.faults))
