"""`vppmodels bench`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common


def bench(
    problem: Annotated[
        list[str] | None,
        typer.Option(
            help="pfr, cost, tcf, tcf-exact-T, tcf-sign-T, fleet-N, grid-N, secure-N, paths-N, "
            "ieee24, or "
            "a file that `uc` reads. "
            "Repeatable; by default pfr, cost, tcf and ieee24."
        ),
    ] = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(
            help="Any solver that Pyomo can call, or a set of --options. Repeatable; by default "
            "every set, or else highs, gurobi and scip."
        ),
    ] = None,
    options: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Named sets of solver options.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Random seeds of each solver.")] = 1,
    permutations: Annotated[
        int, typer.Option(min=1, help="Orders of the rows and columns, the model's own first.")
    ] = 1,
    repetitions: Annotated[int, typer.Option(min=1, help="Runs of each combination.")] = 1,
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
            solvers=solver or None,
            options=options,
            seeds=seeds,
            permutations=permutations,
            repetitions=repetitions,
            time_limit=time_limit,
            gap=gap,
            out=out,
            workers=workers,
        )
    shown = ["problem", "solver", "status", "solve_seconds", "objective", "bound"]
    shown[2:2] = [key for key in ("seed", "permutation") if result.table[key].any()]
    for title, table in (("Runs", result.table[shown]), ("Shifted geometric means", result.means)):
        text = table.to_string(index=False, na_rep="", float_format="{:.6g}".format)
        common.say(f"{title}\n{text}\n")
    found = result.summary()["bench"]
    for key, text in (
        ("invalid", "An answer fails its check"),
        ("disagreements", "Solvers disagree"),
    ):
        if found[key]:
            common.say(f"{text} on: {', '.join(found[key])}.")
    common.say(f"Results are in {out}; open {out / 'bench.html'}")
