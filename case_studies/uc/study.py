"""Stochastic unit commitment with virtual power plants, sections III-F and V-E of the paper."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from vppmodels.case_studies.uc.fleet import BASE, PreparedVpp, choose_scenarios, prepare_vpps
from vppmodels.case_studies.uc.mpi_sppy import write_paths
from vppmodels.case_studies.uc.plan import read_plan
from vppmodels.case_studies.uc.replay import replay_days
from vppmodels.case_studies.uc.result import ScenarioResult, UcResult
from vppmodels.case_studies.uc.rounds import Rounds
from vppmodels.case_studies.uc.scenario import before_settling, build_scenario, mean_price, settle
from vppmodels.case_studies.uc.solve import (
    DEFAULT_GAP,
    Progress,
    UcSolution,
    check_limits,
    out_of_time,
    solve_by,
    solve_uc,
)
from vppmodels.case_studies.uc.tables import read_schedule
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.loader import build_system, join_systems, with_formulation
from vppmodels.data.system.methods import (
    CHANCE,
    TWO_STAGE,
    Course,
    choose_methods,
    second_stage,
    seen_by,
)
from vppmodels.data.system.outcomes import unseen_days
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import System
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import is_shown
from vppmodels.runtime.tasks import run_tasks

__all__ = [
    "BASE",
    "SystemLike",
    "as_system",
    "build_scenario",
    "build_uc",
    "compute_uc",
    "export_mpi_sppy",
    "prepare_vpps",
    "read_plan",
    "read_schedule",
    "read_within",
]

SystemLike = PowerSystem | System | Path | str | Sequence[PowerSystem | System | Path | str]

# Of a time limit, what the first solve leaves to price rounds, and all of those to a replay.
_ROUNDS_PART, _REPLAY_PART = 0.6, 0.25


def as_system(
    system: SystemLike,
    *,
    day: date | str | None = None,
    days: int | None = None,
    n_minus_1: bool = False,
) -> PowerSystem:
    """Read `ieee24`, a system file, another program's files or a `System`, and fit its errors.

    Args:
        system: What to read. A system that has been read is returned as it is. A list of systems
            gives the paths of a second stage, each with its `weight`.
        day: The first day of an RTS-GMLC folder.
        days: The number of its days; 1 by default.
        n_minus_1: Keep the emergency limits after the loss of any line that splits no island.
    """
    if isinstance(system, Sequence) and not isinstance(system, str):
        return join_systems([as_system(s, day=day, days=days, n_minus_1=n_minus_1) for s in system])
    if not isinstance(system, PowerSystem):
        return build_system(system, day=day, days=days, n_minus_1=n_minus_1)
    if day or days or n_minus_1:
        raise InputError("day, days and n_minus_1 apply when a system is read; this one has been")
    return system


def read_within(clock: Clock, system: SystemLike, **keys: Any) -> PowerSystem:
    """`as_system` within a time limit."""
    with clock.enforced(out_of_time(clock, "the system was being read")):
        return as_system(system, **keys)


def build_uc(
    system: SystemLike,
    scenario: str | None = None,
    *,
    solver: str = "highs",
    lazy_lines: bool = False,
    formulation: Formulation | None = None,
    method: str | None = None,
    paths: int | None = None,
) -> Any:
    """The Pyomo model of one scenario, by default `offer`, to change and give to `solve_uc`.

    Its parts are `unit[name]`, `wind[name]`, `storage[name]`, `link[name]`, `priced_load[name]`,
    `vpp[name]`, `reserves`, `network`, `interfaces`, `cost[part]` and `objective`. In two stages
    each block `path[k]` has them all, and the model itself the last two and the scheduled `vpp`.
    With `lazy_lines` it lacks the line limits, which `solve_uc` then finds as it needs them.
    `formulation` holds for each VPP that has none of its own.
    """
    build, courses = _builder(system, scenario, solver, formulation, method, paths)
    return build(lazy_lines=lazy_lines, courses=courses)


def export_mpi_sppy(
    system: SystemLike,
    folder: str | PathLike[str],
    scenario: str | None = None,
    *,
    paths: int | None = None,
    solver: str = "highs",
    formulation: Formulation | None = None,
) -> Path:
    """Write the two stages of a scenario as mpi-sppy's `--mps-files-directory`, and return that."""
    build, courses = _builder(system, scenario, solver, formulation, TWO_STAGE, paths)
    return write_paths([build(lazy_lines=False, courses=[one]) for one in courses], folder)


def _builder(
    given: SystemLike,
    scenario: str | None,
    solver: str,
    formulation: Formulation | None,
    method: str | None,
    paths: int | None,
) -> tuple[Callable[..., Any], tuple[Course, ...]]:
    system = with_formulation(as_system(given), formulation)
    [name] = choose_scenarios(system, [scenario or ("offer" if system.data.vpps else BASE)])
    [method] = choose_methods(system, method)
    courses = _courses(system, [method], paths)
    vpps = prepare_vpps(system, offers=name == "offer", solver=solver)
    build = partial(build_scenario, seen_by(system, method), vpps=vpps, solver=solver)
    tariff = system.data.flat_tariff_per_mwh
    if name == "flat_tariff" and tariff is None:
        passive = build("passive", tariff=None, lazy_lines=True, courses=courses)
        tariff = mean_price(system, solve_uc(passive, solver=solver))
    return partial(build, name, tariff=tariff), courses


def _courses(system: PowerSystem, methods: list[str], paths: int | None) -> tuple[Course, ...]:
    if paths is not None and TWO_STAGE not in methods:
        raise InputError(f"paths: this applies to the method {TWO_STAGE!r} only")
    return second_stage(system, paths) if TWO_STAGE in methods else ()


def compute_uc(
    system: SystemLike,
    *,
    scenarios: Sequence[str] | None = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | Clock | None = None,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
    method: str | Sequence[str] | None = None,
    paths: int | None = None,
    replay: bool = False,
    rounds: int = 0,
) -> UcResult:
    """Build, solve and read each scenario; by default all that the system's VPPs allow.

    Args:
        system: Anything that `as_system` reads.
        scenarios: Any of `paper`, `passive`, `flat_tariff`, `offer` and `detailed`.
        gap: The relative gap at which a scenario counts as solved.
        time_limit: Wall seconds for each scenario. What they share, such as reading the system
            and making the offers, counts for each.
        solver: `highs`, `gurobi` or `scip`.
        executor: Where the VPPs' models and the scenarios are worked out.
        formulation: How to model each VPP that has no formulation of its own.
        method: `chance`, `two-stage` or `deterministic`, or several of them to compare.
        paths: The number of paths of `two-stage`; by default 10, or all of the system's table.
        replay: Run each schedule through the days of the history that were not fitted.
        rounds: Price rounds with the VPPs, after `offer`.
    """
    clock = check_limits(gap, time_limit, solver)
    system = with_formulation(read_within(clock, system), formulation)
    names, methods = choose_scenarios(system, scenarios), choose_methods(system, method)
    if rounds < 0 or (rounds and not ("offer" in names and system.plants)):
        raise InputError("rounds: give 0 or more, with the scenario 'offer' and a VPP with a case")
    with clock.enforced(out_of_time(clock, "the paths of the errors were being made")):
        courses, days = _courses(system, methods, paths), unseen_days(system) if replay else None
    offers = "offer" in names
    vpps = prepare_vpps(system, offers=offers, solver=solver, executor=executor, clock=clock)
    runs = [[name] for name in reversed(names)]  # the slowest first
    if "flat_tariff" in names and system.data.flat_tariff_per_mwh is None:
        runs = [run for run in runs if run[0] not in ("passive", "flat_tariff")]
        runs.append(["passive", "flat_tariff"])
    task = _Scenarios(
        system,
        vpps,
        names,
        solver,
        gap,
        clock.seconds,
        clock.used,
        is_shown(),
        courses,
        days,
        rounds,
    )
    jobs = [(one, run) for one in sorted(methods, key=TWO_STAGE.__ne__) for run in runs]
    done = run_tasks(task, jobs, executor if len(jobs) > 1 else None, "scenarios")
    found = {(r.name, r.method): (r, seconds) for job in done for r, seconds in job}
    results = {}
    for one, name in product(methods, names):
        result, seconds = found[name, one]
        if task.has_rounds(name):
            result = task.after_rounds(result, seconds, executor)
        label = name if len(methods) == 1 else f"{name}/{one}"
        results[label] = replace(result, name=label)
    return UcResult(system, results)


@dataclass(frozen=True, eq=False)
class _Scenarios:
    """Runs scenarios in turn. The first one's mean price is the flat tariff, if none is given."""

    system: PowerSystem
    vpps: Mapping[str, PreparedVpp]
    asked: list[str]
    solver: str
    gap: float
    time_limit: float | None
    shared_seconds: float
    shown: bool
    courses: tuple[Course, ...]
    days: ErrorPaths | None
    rounds: int

    def __call__(self, job: tuple[str, list[str]]) -> list[tuple[ScenarioResult, float]]:
        """Each result, and the seconds of its time limit that it has used."""
        method, names = job
        results, tariff, clock = [], self.system.data.flat_tariff_per_mwh, self._start()
        for name in names:
            if name in self.asked:
                own = self._before_replay(clock).leaving(_ROUNDS_PART * self.has_rounds(name))
                model, solution = self._solve(name, method, tariff, own)
                result = replace(settle(model, solution, self.solver, own), method=method)
                result = result if self.has_rounds(name) else self._replayed(result, clock)
                results.append((result, clock.used))
                clock = self._start()
            else:  # solved for the tariff alone, in half of the next one's time
                _, solution = self._solve(name, method, tariff, clock.leaving(0.5))
            tariff = mean_price(self.system, solution) if tariff is None else tariff
        return results

    def has_rounds(self, name: str) -> bool:
        return bool(self.rounds) and name == "offer"

    def after_rounds(
        self, result: ScenarioResult, used: float, executor: Executor | None
    ) -> ScenarioResult:
        """Not on a worker, since the VPPs answer on those."""
        clock, (system, courses) = Clock(self.time_limit, used=used), self._seen(result.method)
        rounds = Rounds(system, courses, self.vpps, self.solver, self.gap, executor)
        return self._replayed(
            rounds.improve(result, self.rounds, self._before_replay(clock)), clock
        )

    def _start(self) -> Clock:
        return Clock(self.time_limit, used=self.shared_seconds)

    def _seen(self, method: str) -> tuple[PowerSystem, tuple[Course, ...]]:
        return seen_by(self.system, method), self.courses if method == TWO_STAGE else ()

    def _before_replay(self, clock: Clock) -> Clock:
        return clock if self.days is None else clock.leaving(_REPLAY_PART)

    def _replayed(self, result: ScenarioResult, clock: Clock) -> ScenarioResult:
        if self.days is None:
            return result
        return replace(result, replay=replay_days(self.system, result, self.days, clock))

    def _solve(
        self, name: str, method: str, tariff: float | None, clock: Clock
    ) -> tuple[Any, UcSolution]:
        system, courses = self._seen(method)
        label = name if method == CHANCE else f"{name}/{method}"
        progress = Progress(label, clock) if self.shown else None
        try:
            with clock.enforced(out_of_time(clock, f"scenario {label} was being built")):
                model = build_scenario(
                    system,
                    name,
                    self.vpps,
                    tariff=tariff,
                    solver=self.solver,
                    lazy_lines=True,
                    courses=courses,
                )
            clock = before_settling(model, clock)
            return model, solve_by(model, self.solver, self.gap, clock, progress)
        except InfeasibleError as error:
            raise InfeasibleError(f"{system.data.name}, scenario {label}: {error}") from error
