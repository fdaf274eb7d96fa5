"""`vppmodels uc`."""

from typing import Annotated

import typer

from vppmodels.cli import common

_SCENARIO_HELP = "paper, passive, flat_tariff, offer or detailed; may be repeated. Default: all."
_COLUMNS = ["scenario", "status", "objective", "true_cost", "gap", "violations"]


def uc(
    system: Annotated[
        str, typer.Argument(metavar="SYSTEM", help="ieee24, a system file or a pglib-uc JSON file.")
    ],
    scenario: Annotated[list[str] | None, typer.Option(help=_SCENARIO_HELP)] = None,
    gap: Annotated[float, typer.Option(min=0, max=1, help="Relative gap; 0.01 is 1 %.")] = 1e-3,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each scenario.")] = None,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """Stochastic unit commitment, with each way of modelling the system's VPPs."""
    from vppmodels.case_studies.uc.study import compute_uc

    with common.running(workers, scheduler) as executor:
        result = compute_uc(
            system,
            scenarios=scenario,
            gap=gap,
            time_limit=time_limit,
            solver=solver.value,
            executor=executor,
        )
    formats = {"objective": "{:,.2f}".format, "true_cost": "{:,.2f}".format, "gap": "{:.3%}".format}
    common.say(result.table[_COLUMNS].to_string(index=False, formatters=formats))
    common.save(result, out)
