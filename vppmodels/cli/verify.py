"""`vppmodels verify`."""

from typing import Annotated, Any

import typer

from vppmodels.cli import common
from vppmodels.cli.disaggregate import ScheduleArgument, refuse_unmet
from vppmodels.cli.reading import plant_and_schedule, reading_options

_SOURCES = {"gmm": "sampled errors", "history": "held-out days", "forecast": "run without errors"}


@reading_options(prices=False)
def verify(
    case: common.CaseArgument,
    schedule: ScheduleArgument,
    samples: Annotated[int, typer.Option(help="Errors drawn for each period.")] = 5000,
    paths: Annotated[
        int | None,
        typer.Option(
            help="Paths of errors run through the controller; 100, or 0 with scope limit."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the draws.")] = 0,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
    **keys: Any,
) -> None:
    """Replay a schedule in AC under forecast errors: how often each limit, and any, is broken."""
    from vppmodels.case_studies.dispatch import verify as study

    plant, asked = plant_and_schedule(case, schedule, keys)
    with common.running(workers, scheduler) as executor:
        result = study.verify(
            plant,
            asked,
            samples=samples,
            paths=paths,
            seed=seed,
            solver=solver.value,
            executor=executor,
        )
    summary = result.summary()["verify"]
    for source, words in _SOURCES.items():
        if rates := summary.get(source):
            worst = {name: rates[name]["max"] for name in ("single_limit", "any_limit", "not_held")}
            common.say(
                f"{rates['samples']} {words}, in the worst period: one limit is broken in "
                f"{worst['single_limit']:.1%}, any limit in {worst['any_limit']:.1%}, "
                f"and the schedule is not held in {worst['not_held']:.1%}."
            )
    for source, rates in summary.get("operated", {}).items():
        words = "sampled paths" if source == "gmm" else _SOURCES[source]
        common.say(
            f"{rates['paths']} {words} with the controller: {rates['mean']:.1%} of the periods are "
            f"missed, {rates['max']:.1%} in the worst, and {rates['any_period']:.1%} have a miss."
        )
    if acting := summary.get("controls_acting"):
        common.say(
            f"With the controls acting, they move in {len(acting['periods_moved'])} period(s). The "
            f"PCC changes by up to {acting['pcc_change_mva']:.3g} MVA, and voltages are up to "
            f"{acting['acting_voltage_excess_pu']:.4f} p.u. outside their limits "
            f"({acting['held_voltage_excess_pu']:.4f} with the controls held)."
        )
    common.save(result, out)
    refuse_unmet(result.dispatch, out)
