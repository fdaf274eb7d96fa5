"""`vppmodels surface`."""

from typing import Annotated

import typer

from vppmodels.cli import common


def surface(
    case: common.CaseArgument,
    period: Annotated[int | None, typer.Option(help="By default the one at 12:00.")] = None,
    planes: Annotated[int, typer.Option(min=4, max=200, help="Planes of the fit.")] = 16,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """The confidence surface of one period, and its piecewise-linear fit."""
    from vppmodels.case_studies.pfr.surface import compute_surface

    # Each contour starts from the one before, so further workers have nothing to do.
    with common.running(1):
        result = compute_surface(case, period=period, planes=planes, solver=solver.value)
    common.save(result, out)
