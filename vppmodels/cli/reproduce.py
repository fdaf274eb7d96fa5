"""`vppmodels reproduce`."""

from typing import Annotated

import typer

from vppmodels.cli import common


def reproduce(
    case: Annotated[str, typer.Option(help="The plant of Figs. 4 to 7.")] = "cigre15-15min",
    scenarios: Annotated[int, typer.Option(min=1, help="Monte Carlo scenarios.")] = 1200,
    tcf_method: Annotated[str, typer.Option(help="For Fig. 5; see `tcf`.")] = "certified",
    uc: Annotated[bool, typer.Option(help="Run the unit commitment of Fig. 8.")] = True,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """Figs. 4 to 8 and Tables I to IV of the paper, with its figures beside ours."""
    from vppmodels.case_studies.paper.study import reproduce_paper

    with common.running(workers, scheduler) as executor:
        result = reproduce_paper(
            case,
            "ieee24" if uc else None,
            scenarios=scenarios,
            tcf_method=tcf_method,
            solver=solver.value,
            executor=executor,
        )
    common.save(result, out)
