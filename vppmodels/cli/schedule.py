"""`vppmodels schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common
from vppmodels.cli.offer import UnitsOption


def schedule(
    case: common.CaseArgument,
    prices: Annotated[Path, typer.Argument(help="A table of prices per MWh, by period or time.")],
    model: Annotated[str, typer.Option(help="offer, paper or detailed.")] = "offer",
    units: UnitsOption = 12,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
) -> None:
    """The most profitable schedule at given prices, with its set-points and true cost."""
    from vppmodels.case_studies.dispatch.schedule import self_schedule

    result = self_schedule(case, prices, model=model, units=units, solver=solver.value)
    common.save(result, out)
    for fault in result.dispatch.faults:
        common.say(f"Not delivered: {fault}")
