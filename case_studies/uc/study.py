"""Stochastic unit commitment with virtual power plants, sections III-F and V-E of the paper."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from vppmodels.case_studies.uc.fleet import BASE, PreparedVpp, choose_scenarios, prepare_vpps
from vppmodels.case_studies.uc.result import ScenarioResult, UcResult
from vppmodels.case_studies.uc.scenario import build_scenario, mean_price, settle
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
from vppmodels.data.system.loader import build_system, with_formulation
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
    "prepare_vpps",
    "read_schedule",
    "read_within",
]

SystemLike = PowerSystem | System | Path | str

# Disaggregating the VPPs' schedules takes about as long as building their models did, and more
# where they cannot deliver. The search leaves it this part of its time.
_SETTLING_PART = 0.2


def as_system(
    system: SystemLike,
    *,
    day: date | str | None = None,
    days: int | None = None,
    n_minus_1: bool = False,
) -> PowerSystem:
    """Read `ieee24`, a system file, another program's files or a `System`, and fit its errors.

    Args:
        system: What to read. A system that has been read is returned as it is.
        day: The first day of an RTS-GMLC folder.
        days: The number of its days; 1 by default.
        n_minus_1: Keep the emergency limits after the loss of any line that splits no island.
    """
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
) -> Any:
    """The Pyomo model of one scenario, by default `offer`, to change and give to `solve_uc`.

    Its parts are `unit[name]`, `wind[name]`, `storage[name]`, `link[name]`, `priced_load[name]`,
    `vpp[name]`, `reserves`, `network`, `interfaces`, `cost[part]` and `objective`.
    With `lazy_lines` it lacks the line limits, which `solve_uc` then finds as it needs them.
    `formulation` holds for each VPP that has none of its own.
    """
    system = with_formulation(as_system(system), formulation)
    [name] = choose_scenarios(system, [scenario or ("offer" if system.data.vpps else BASE)])
    vpps = prepare_vpps(system, offers=name == "offer", solver=solver)
    build = partial(build_scenario, system, vpps=vpps, solver=solver)
    tariff = system.data.flat_tariff_per_mwh
    if name == "flat_tariff" and tariff is None:
        passive = build("passive", tariff=None, lazy_lines=True)
        tariff = mean_price(system, solve_uc(passive, solver=solver))
    return build(name, tariff=tariff, lazy_lines=lazy_lines)


def compute_uc(
    system: SystemLike,
    *,
    scenarios: Sequence[str] | None = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | Clock | None = None,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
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
    """
    clock = check_limits(gap, time_limit, solver)
    system = with_formulation(read_within(clock, system), formulation)
    names = choose_scenarios(system, scenarios)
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
        time_limit=clock.seconds,
        shared_seconds=clock.used,
        shown=is_shown(),
    )
    done = run_tasks(task, runs, executor if len(runs) > 1 else None, "scenarios")
    results = {result.name: result for run in done for result in run}
    return UcResult(system, {name: results[name] for name in names})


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

    def __call__(self, names: list[str]) -> list[ScenarioResult]:
        results, tariff, clock = [], self.system.data.flat_tariff_per_mwh, self._start()
        for name in names:
            if name in self.asked:
                model, solution = self._solve(name, tariff, clock)
                results.append(settle(model, solution, self.solver, clock))
                clock = self._start()
            else:  # solved for the tariff alone, in half of the next one's time
                _, solution = self._solve(name, tariff, clock.leaving(0.5))
            tariff = mean_price(self.system, solution) if tariff is None else tariff
        return results

    def _start(self) -> Clock:
        return Clock(self.time_limit, used=self.shared_seconds)

    def _solve(self, name: str, tariff: float | None, clock: Clock) -> tuple[Any, UcSolution]:
        system, progress = self.system, Progress(name, clock) if self.shown else None
        try:
            with clock.enforced(out_of_time(clock, f"scenario {name} was being built")):
                model = build_scenario(
                    system, name, self.vpps, tariff=tariff, solver=self.solver, lazy_lines=True
                )
            if system.plants and name in ("offer", "paper"):
                clock = clock.leaving(_SETTLING_PART)
            return model, solve_by(model, self.solver, self.gap, clock, progress)
        except InfeasibleError as error:
            raise InfeasibleError(f"{system.data.name}, scenario {name}: {error}") from error
