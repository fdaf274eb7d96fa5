"""`vppmodels offer`."""

from typing import Annotated

import typer

from vppmodels.cli import common

UnitsOption = Annotated[int, typer.Option("--units", min=1, help="The most virtual units.")]


def offer(
    case: common.CaseArgument,
    units: UnitsOption = 12,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """A small model of the whole day, every point of which can be delivered."""
    from vppmodels.case_studies.offer.study import compute_offer

    with common.running(workers, scheduler) as executor:
        result = compute_offer(case, units=units, solver=solver.value, executor=executor)
    common.save(result, out)
    prices = "past" if result.value.from_history else "made-up"
    common.say(
        f"It keeps {100 * result.value_kept:.1f} % of the value of the plant's flexibility, on "
        f"{result.value.days} {prices} price day(s) that it was not built from."
    )
