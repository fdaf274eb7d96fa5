"""`vppmodels cost`."""

from typing import Annotated

import typer

from vppmodels.cli import common


def cost(
    case: common.CaseArgument,
    segments: Annotated[int, typer.Option(min=1, max=100, help="Pieces of each curve.")] = 5,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """The piecewise-linear cost curve of each period."""
    from vppmodels.case_studies.cost.study import compute_cost

    with common.running(workers, scheduler) as executor:
        result = compute_cost(case, segments=segments, solver=solver.value, executor=executor)
    common.save(result, out)
