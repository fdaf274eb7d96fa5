"""`vppmodels disaggregate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vppmodels.cli import common
from vppmodels.cli.reading import plant_and_schedule, reading_options
from vppmodels.errors import InfeasibleError

if TYPE_CHECKING:
    from vppmodels.case_studies.dispatch.result import DispatchResult

ScheduleArgument = Annotated[
    Path, typer.Argument(help="A table of period, p_mw and perhaps q_mvar.")
]
_SHOWN = 12


@reading_options(prices=False)
def disaggregate(
    case: common.CaseArgument,
    schedule: ScheduleArgument,
    model: Annotated[str, typer.Option(help="The network model: ac or linear.")] = "ac",
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    **keys: Any,
) -> None:
    """Least-cost set-points for a schedule at the point of common coupling."""
    from vppmodels.case_studies.dispatch import study

    plant, asked = plant_and_schedule(case, schedule, keys)
    result = study.disaggregate(plant, asked, model=model, solver=solver.value)
    common.save(result, out)
    refuse_unmet(result, out)


def refuse_unmet(result: "DispatchResult", out: Path) -> None:
    """End with exit status 3 if the schedule is missed; its results are in `out`."""
    if not result.met:
        more = len(result.faults) - _SHOWN
        lines = [
            f"the schedule cannot be met; the nearest that can is in {out / 'delivered.csv'}",
            *result.faults[:_SHOWN],
            *([f"{more} more periods are in summary.json"] if more > 0 else []),
        ]
        raise InfeasibleError("\n".join(lines))
