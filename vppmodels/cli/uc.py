"""`vppmodels uc`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common
from vppmodels.errors import InputError

_SCENARIO_HELP = "paper, passive, flat_tariff, offer or detailed; may be repeated. Default: all."
_SYSTEM_HELP = (
    "ieee24, a system file, JSON of pglib-uc, Egret or UnitCommitment.jl, a PyPSA folder or .nc, "
    "an RTS-GMLC folder, or a MATPOWER .m."
)
_SYSTEMS_HELP = f"{_SYSTEM_HELP} Several are the paths of a second stage."
_METHOD_HELP = "chance, two-stage or deterministic; may be repeated to compare. Default: chance."
_MPI_HELP = "Write the two stages of one scenario for mpi-sppy, and solve nothing."
_WINDOW_HELP = "Roll over the horizon, and keep so many hours of each solve. With --days: 24."
_IMPORT_SECONDS = 2.0  # are not counted, or no system could be solved within a second or two
_COLUMNS = ["scenario", "status", "objective", "true_cost", "gap", "violations"]
_REPLAY_COLUMNS = ["cost", "shed_mwh", "curtailed_mwh", "overload_mwh", "vpp_missed_mwh"]

SystemArgument = Annotated[str, typer.Argument(metavar="SYSTEM", help=_SYSTEM_HELP)]
DayOption = Annotated[
    str | None, typer.Option(metavar="DATE", help="The first day of RTS-GMLC, as 2020-07-06.")
]
DaysOption = Annotated[int | None, typer.Option(min=1, help="The number of days of RTS-GMLC.")]
SecurityOption = Annotated[
    bool, typer.Option("--n-1", help="Keep the emergency limits after the loss of any one line.")
]


def uc(
    system: Annotated[list[str], typer.Argument(metavar="SYSTEM...", help=_SYSTEMS_HELP)],
    scenario: Annotated[list[str] | None, typer.Option(help=_SCENARIO_HELP)] = None,
    method: Annotated[list[str] | None, typer.Option(help=_METHOD_HELP)] = None,
    paths: Annotated[
        int | None, typer.Option(min=1, help="The error paths of two-stage. Default: 10.")
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Run each schedule through the held-out days.")
    ] = False,
    rounds: Annotated[int, typer.Option(min=0, help="Price rounds with the VPPs.")] = 0,
    mpi_sppy: Annotated[Path | None, typer.Option(metavar="DIR", help=_MPI_HELP)] = None,
    gap: Annotated[float, typer.Option(min=0, max=1, help="Relative gap; 0.01 is 1 %.")] = 1e-3,
    time_limit: Annotated[
        float | None, typer.Option(help="Wall seconds for each scenario, everything included.")
    ] = None,
    day: DayOption = None,
    days: DaysOption = None,
    n_minus_1: SecurityOption = False,
    window_hours: Annotated[float | None, typer.Option(help=_WINDOW_HELP)] = None,
    look_ahead_hours: Annotated[
        float | None, typer.Option(help="What each window sees beyond its end. Default: 12.")
    ] = None,
    out: common.OutOption = common.DEFAULT_OUT,
    solver: common.SolverOption = common.Solver.highs,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
) -> None:
    """Stochastic unit commitment, with each way of modelling the system's VPPs."""
    started = time.perf_counter()

    from vppmodels.case_studies.uc.rolling import roll_uc
    from vppmodels.case_studies.uc.solve import check_limits
    from vppmodels.case_studies.uc.study import compute_uc, export_mpi_sppy, read_within
    from vppmodels.runtime.clock import Clock

    clock = Clock(time_limit, used=max(time.perf_counter() - started - _IMPORT_SECONDS, 0.0))
    check_limits(gap, clock, solver.value)
    rolls = window_hours is not None or look_ahead_hours is not None or (days or 1) > 1
    if rolls and len(scenario or ()) > 1:
        raise InputError("--scenario: a rolling horizon takes one")
    compares = method not in (None, ["chance"]) or len(system) > 1
    if rolls and (compares or paths or replay or rounds or mpi_sppy):
        raise InputError(
            "a rolling horizon takes one system and the method 'chance', without --paths, "
            "--replay, --rounds and --mpi-sppy"
        )
    if mpi_sppy and (
        method not in (None, ["two-stage"]) or replay or rounds or len(scenario or ()) > 1
    ):
        raise InputError("--mpi-sppy: it writes one scenario of 'two-stage', and solves nothing")
    with common.running(workers, scheduler) as executor:
        read = read_within(clock, system, day=day, days=days, n_minus_1=n_minus_1)
        if mpi_sppy:
            name = scenario[0] if scenario else None
            export_mpi_sppy(read, mpi_sppy, name, paths=paths, solver=solver.value)
            common.say(f"Wrote {mpi_sppy}")
            return
        if rolls:
            result = roll_uc(
                read,
                window_hours=24 if window_hours is None else window_hours,
                look_ahead_hours=12 if look_ahead_hours is None else look_ahead_hours,
                gap=gap,
                time_limit=clock,
                solver=solver.value,
                checkpoints=out / "windows",
                scenario=scenario[0] if scenario else None,
            )
        else:
            result = compute_uc(
                read,
                scenarios=scenario,
                gap=gap,
                time_limit=clock,
                solver=solver.value,
                executor=executor,
                method=method,
                paths=paths,
                replay=replay,
                rounds=rounds,
            )
    formats = {"objective": "{:,.2f}".format, "true_cost": "{:,.2f}".format, "gap": "{:.3%}".format}
    common.say(result.table[_COLUMNS].to_string(index=False, formatters=formats, na_rep="none"))
    if len(result.replay):
        means = result.replay.groupby("scenario", sort=False)[_REPLAY_COLUMNS].mean().reset_index()
        common.say(f"Means of {result.replay['day'].nunique()} days that were not fitted:")
        common.say(means.to_string(index=False, float_format="{:,.2f}".format))
    for note in result.notes():
        common.say(note)
    common.save(result, out)
