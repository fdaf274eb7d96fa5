"""`vppmodels schedule`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vppmodels.cli import common
from vppmodels.cli.offer import UnitsOption
from vppmodels.cli.reading import reading_options


@reading_options(prices=True)
def schedule(
    case: common.CaseArgument,
    prices: Annotated[
        Path | None,
        typer.Argument(help="A table of prices, by period or time; by default those of [market]."),
    ] = None,
    model: Annotated[str, typer.Option(help="offer, paper or detailed.")] = "offer",
    units: UnitsOption = 12,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    **keys: Any,
) -> None:
    """The most profitable schedule at given prices, with its set-points and true cost."""
    from vppmodels.case_studies.dispatch.schedule import self_schedule
    from vppmodels.data.case.priced import priced_plant, series_readings
    from vppmodels.io.remedies import OPTIONS

    plant = priced_plant(case, prices, keys, OPTIONS)
    for line in series_readings(plant):
        common.say(line)
    result = self_schedule(plant, model=model, units=units, solver=solver.value)
    common.save(result, out)
    for fault in result.dispatch.faults:
        common.say(f"Not delivered: {fault}")
