"""Stochastic unit commitment with virtual power plants, sections III-F and V-E of the paper."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from vppmodels.case_studies.uc.fleet import BASE, VppData, choose_scenarios, prepare_vpps
from vppmodels.case_studies.uc.result import ScenarioResult, UcResult
from vppmodels.case_studies.uc.scenario import build_scenario, mean_price, read_uc
from vppmodels.case_studies.uc.solve import DEFAULT_GAP, solve_uc
from vppmodels.data.case.bundled import BUNDLED
from vppmodels.data.system.loader import build_system
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import System
from vppmodels.errors import InfeasibleError
from vppmodels.runtime.tasks import run_tasks

BUNDLED_SYSTEMS = {"ieee24": BUNDLED / "ieee24" / "system.toml"}

SystemLike = PowerSystem | System | Path | str


def as_system(system: SystemLike) -> PowerSystem:
    """Read `ieee24`, a system file, a pglib-uc JSON file or a `System`, and fit its errors."""
    if isinstance(system, PowerSystem):
        return system
    if isinstance(system, System):
        return build_system(system)
    return build_system(BUNDLED_SYSTEMS.get(str(system), Path(system)))


def build_uc(
    system: SystemLike,
    scenario: str | None = None,
    *,
    solver: str = "highs",
    lazy_lines: bool = False,
) -> Any:
    """The Pyomo model of one scenario, by default `offer`, to change and give to `solve_uc`.

    Its parts are `unit[name]`, `wind[name]`, `vpp[name]`, `reserves`, `network`, `cost[part]` and
    `objective`. With `lazy_lines` it lacks the line limits until `solve_uc` finds them needed.
    """
    system = as_system(system)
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
    time_limit: float | None = None,
    solver: str = "highs",
    executor: Executor | None = None,
) -> UcResult:
    """Build, solve and read each scenario; by default all that the system's VPPs allow.

    Args:
        system: `ieee24`, a system file, a pglib-uc JSON file, or a system built in Python.
        scenarios: Any of `paper`, `passive`, `flat_tariff`, `offer` and `detailed`.
        gap: The relative gap at which a scenario counts as solved.
        time_limit: Seconds for the MILP solver in each scenario.
        solver: `highs`, `gurobi` or `scip`.
        executor: Where the VPPs' models and the scenarios are worked out.
    """
    system = as_system(system)
    names = choose_scenarios(system, scenarios)
    vpps = prepare_vpps(system, offers="offer" in names, solver=solver, executor=executor)
    runs = [[name] for name in reversed(names)]  # the slowest first
    if "flat_tariff" in names and system.data.flat_tariff_per_mwh is None:
        runs = [run for run in runs if run[0] not in ("passive", "flat_tariff")]
        runs.append(["passive", "flat_tariff"])
    task = partial(_run, system, vpps, solver, gap, time_limit)
    done = run_tasks(task, runs, executor if len(runs) > 1 else None, "scenarios")
    results = {result.name: result for run in done for result in run}
    return UcResult(system, {name: results[name] for name in names})


def _run(
    system: PowerSystem,
    vpps: Mapping[str, VppData],
    solver: str,
    gap: float,
    time_limit: float | None,
    names: list[str],
) -> list[ScenarioResult]:
    """Scenarios in turn. The first one's mean price is the flat tariff, if none is given."""
    results, tariff = [], system.data.flat_tariff_per_mwh
    for name in names:
        try:
            model = build_scenario(
                system, name, vpps, tariff=tariff, solver=solver, lazy_lines=True
            )
            solution = solve_uc(model, solver=solver, gap=gap, time_limit=time_limit)
        except InfeasibleError as error:
            raise InfeasibleError(f"{system.data.name}, scenario {name}: {error}") from error
        results.append(read_uc(model, solution, solver=solver))
        tariff = mean_price(system, solution) if tariff is None else tariff
    return results
