"""`vppmodels pfr`."""

from typing import Annotated

import typer

from vppmodels.cli import common
from vppmodels.errors import InfeasibleError


def pfr(
    case: common.CaseArgument,
    period: Annotated[list[int] | None, typer.Option(help="Repeatable; by default all.")] = None,
    confidence: Annotated[
        list[float] | None, typer.Option(help="Repeatable; by default the case's own.")
    ] = None,
    model: Annotated[str, typer.Option(help="The network model.")] = "linear",
    rays: Annotated[
        int | None, typer.Option(help="Trace the linear range along this many rays.")
    ] = None,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
) -> None:
    """The P-Q range at the point of common coupling in each period."""
    from vppmodels.case_studies.pfr import compute_pfr

    with common.running(workers) as executor:
        result = compute_pfr(
            case,
            periods=period,
            confidences=confidence,
            model=model,
            rays=rays,
            solver=solver.value,
            executor=executor,
        )
    common.save(result, out, result.plant)
    if result.faults:
        raise InfeasibleError("\n".join(result.faults))
