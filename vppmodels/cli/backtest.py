"""`vppmodels backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vppmodels.cli import common
from vppmodels.cli.offer import UnitsOption
from vppmodels.cli.reading import reading_options


@reading_options(prices=True)
def backtest(
    case: common.CaseArgument,
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day.")],
    prices: Annotated[
        Path | None, typer.Argument(help="A table of prices by time; by default those of [market].")
    ] = None,
    every: Annotated[
        int, typer.Option(metavar="N", help="Run one day in N, each from the case's own state.")
    ] = 1,
    redeclare_hours: Annotated[
        float | None, typer.Option(metavar="H", help="Schedule the rest of the day anew so often.")
    ] = None,
    model: Annotated[str, typer.Option(help="detailed, offer or paper.")] = "detailed",
    units: UnitsOption = 12,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
    **keys: Any,
) -> None:
    """Schedule and operate past days from earlier ones alone: does the confidence hold?"""
    from vppmodels.case_studies.backtest import study
    from vppmodels.io.remedies import OPTIONS

    days = study.past_days_of(case, prices, keys, OPTIONS)
    with common.running(workers, scheduler) as executor:
        result = study.backtest(
            days,
            start,
            end,
            every=every,
            redeclare_hours=redeclare_hours,
            model=model,
            units=units,
            solver=solver.value,
            executor=executor,
            out=out,
        )
    found = result.summary()["backtest"]
    common.say(
        f"{found['days']} day(s) at confidence {found['confidence']:g}, scope {found['scope']!r}: "
        f"{found['periods_missed']:.1%} of the periods are missed, "
        f"{found['worst_hour_missed']:.1%} in the worst hour, and {found['days_missed']:.1%} of "
        "the days have a miss."
    )
    if short := found["days_short_of_confidence"]:
        common.say(
            f"On {short} day(s) that confidence could not be had; days.csv says which could."
        )
    common.say(f"Results are in {out}")
