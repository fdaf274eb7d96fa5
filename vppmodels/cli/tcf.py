"""`vppmodels tcf`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common


def tcf(
    case: common.CaseArgument,
    method: Annotated[
        str,
        typer.Option(
            metavar="certified|targeted|paper",
            help="Proved by construction; moving only the bounds that bind; or Algorithm 2.",
        ),
    ] = "certified",
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Wall seconds, everything included.",
        ),
    ] = None,
    epsilon: Annotated[float, typer.Option(help="Violation tolerated, in MW.")] = 1e-4,
    theta: Annotated[float, typer.Option(help="Ratio of each step of the method paper.")] = 0.98,
    prices: Annotated[
        list[Path] | None,
        typer.Option(
            help="Prices of the case's periods, to shape the certified set for. Repeatable."
        ),
    ] = None,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """Bounds on power, ramp and energy within which every schedule can be delivered."""
    from vppmodels.runtime.clock import Clock

    clock = Clock(time_limit)  # before the imports, which take seconds

    from vppmodels.case_studies.tcf.study import compute_tcf
    from vppmodels.data.case.bundled import as_plant
    from vppmodels.io.remedies import keys_given
    from vppmodels.runtime.tasks import start
    from vppmodels.solvers.errors import TimeLimitError

    late = TimeLimitError("the time limit passed while the case was being read; allow more time")
    with clock.shifted(2.0).enforced(late):
        plant = as_plant(case)
    with keys_given("[market]"):
        days = [plant.market.keys.by_period(path, plant.horizon) for path in prices or ()] or None
    task = partial(
        compute_tcf,
        plant,
        method=method,
        time_limit=clock,
        epsilon=epsilon,
        theta=theta,
        prices=days,
        solver=solver.value,
    )
    with common.running(workers, scheduler) as executor:
        # It is one sequence of LPs, so only a cluster is worth sending it to.
        result = start(task, executor).result() if scheduler and executor else task()
    for note in result.notes:
        common.say(note)
    common.say(
        f"The set is {result.status}: its violation lies between "
        f"{result.violation_lower_mw:.3g} and {result.violation_upper_mw:.3g} MW."
    )
    common.save(result, out)
