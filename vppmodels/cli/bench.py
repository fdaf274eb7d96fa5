"""`vppmodels bench`."""

from typing import Annotated

import typer

from vppmodels.cli import common


def bench(
    problem: Annotated[
        list[str] | None,
        typer.Option(
            help="pfr, cost, tcf, tcf-exact-T, tcf-sign-T, ieee24, or a system or pglib-uc file. "
            "Repeatable; by default pfr, cost, tcf and ieee24."
        ),
    ] = None,
    solver: Annotated[
        list[common.Solver] | None, typer.Option(help="Repeatable; by default all three.")
    ] = None,
    repetitions: Annotated[int, typer.Option(min=1, help="Runs of each pair.")] = 1,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each solve.")] = 60.0,
    gap: Annotated[float, typer.Option(help="Relative gap at which a MILP is solved.")] = 1e-3,
    out: common.OutOption = common.DEFAULT_OUT,
    workers: Annotated[
        int, typer.Option(min=1, help="Runs at a time; more than one disturbs the timing.")
    ] = 1,
) -> None:
    """Compare solvers on this package's problems. Run it again to resume."""
    from vppmodels.case_studies.bench.problems import DEFAULT_PROBLEMS
    from vppmodels.case_studies.bench.study import run_bench

    with common.running(1):
        result = run_bench(
            problem or DEFAULT_PROBLEMS,
            solvers=[each.value for each in solver or common.Solver],
            repetitions=repetitions,
            time_limit=time_limit,
            gap=gap,
            out=out,
            workers=workers,
        )
    shown = ["problem", "solver", "status", "solve_seconds", "objective", "bound"]
    common.say(result.table[shown].to_string(index=False, na_rep="", float_format="{:.6g}".format))
    found = result.summary()["bench"]
    for key, text in (
        ("invalid", "An answer fails its check"),
        ("disagreements", "Solvers disagree"),
    ):
        if found[key]:
            common.say(f"{text} on: {', '.join(found[key])}.")
    common.say(f"Results are in {out}")
