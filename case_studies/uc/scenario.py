"""Build the model of one scenario, and settle a solved one at its true cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.case_studies.common.tables import dispatch_table
from vppmodels.case_studies.uc.delivery import (
    MET_MW,
    Delivery,
    deliver,
    missed_mw,
    own_schedule,
    read_delivery,
)
from vppmodels.case_studies.uc.fleet import PreparedVpp
from vppmodels.case_studies.uc.model import assemble, stages
from vppmodels.case_studies.uc.plan import Plan, read_plan
from vppmodels.case_studies.uc.result import DISPATCH_COLUMNS, ScenarioResult
from vppmodels.case_studies.uc.solve import UcSolution, solve_by
from vppmodels.case_studies.uc.tables import schedule_of_one
from vppmodels.data.system.methods import Course
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule, VppSchedule
from vppmodels.errors import InfeasibleError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.threads import one_thread
from vppmodels.solvers.errors import TimeLimitError
from vppmodels.validators.commitment import VIOLATION_COLUMNS
from vppmodels.validators.dispatch import DispatchValidator

DER_TOLERANCE = 1e-5
_REPAIR_SECONDS = 600.0
# Disaggregating the VPPs' schedules takes about as long as building their models did, and more
# where they cannot deliver. The search leaves it this part of its time.
_SETTLING_PART = 0.2


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a model remembers of its making. `own` has the VPPs that chose their own schedule."""

    name: str
    vpps: Mapping[str, PreparedVpp]
    own: Mapping[str, Delivery]
    tariff: float | None

    def __deepcopy__(self, memo: object) -> Scenario:
        return self  # nothing in it changes, so clones of a model may share it


def build_scenario(
    system: PowerSystem,
    name: str,
    vpps: Mapping[str, PreparedVpp],
    *,
    tariff: float | None,
    solver: str,
    lazy_lines: bool,
    courses: Sequence[Course] = (),
) -> Any:
    """The model of a scenario, in two stages with `courses`; `tariff` is that of `flat_tariff`."""
    models: dict[str, Any] = {}
    own: dict[str, Delivery] = {}
    tariff = tariff if name == "flat_tariff" else None
    for key, vpp in vpps.items():
        if name in ("passive", "flat_tariff"):
            models[key], own[key] = own_schedule(vpp, tariff, solver)
        else:
            models[key] = vpp.block(name, solver)
    model = assemble(system, models, lazy_lines=lazy_lines, courses=courses)
    model.scenario = Scenario(name, vpps, own, tariff)
    return model


def before_settling(model: Any, clock: Clock) -> Clock:
    """The clock for solving a scenario's model, which leaves time to `settle` it."""
    disaggregates = model.system.plants and model.scenario.name in ("offer", "paper")
    return clock.leaving(_SETTLING_PART) if disaggregates else clock


def mean_price(system: PowerSystem, solution: UcSolution) -> float:
    """The nodal prices, weighted by the load that pays them."""
    weights = np.abs(system.demand.T)
    prices = solution.prices_per_mwh.to_numpy()
    return float(np.average(prices, weights=weights if weights.any() else None))


def read_uc(model: Any, solution: UcSolution, *, solver: str = "highs") -> ScenarioResult:
    """Read a solved model, disaggregate each VPP's schedule, and validate the outcome.

    Where a VPP cannot deliver, it gives the nearest that it can and the system is solved again
    around that, so the true cost is always that of a schedule which can be run.
    """
    return settle(model, solution, solver, Clock(None))


@one_thread()
def settle(model: Any, solution: UcSolution, solver: str, clock: Clock) -> ScenarioResult:
    """`read_uc`. If time runs out, the plan stands, with a violation that says so."""
    system, plan = model.system, read_plan(model)
    planned, found = plan.schedule, plan.violations
    # A schedule that has been found is worth a little of the time beyond the limit.
    clock = clock.shifted(0.5, 0.05) if system.data.vpps else Clock(None)
    try:
        with clock.enforced(TimeLimitError()):
            return _settled(model, solution, plan, solver, clock)
    except TimeLimitError:
        found.loc[len(found)] = [
            "system",
            "no time left to check what the VPPs deliver",
            None,
            np.nan,
        ]
        no_ders, scenario = pd.DataFrame(columns=DISPATCH_COLUMNS), model.scenario
        return ScenarioResult(
            scenario.name,
            solution,
            planned,
            planned,
            np.nan,
            no_ders,
            found,
            scenario.tariff,
            paths=plan.paths,
        )


def _settled(
    model: Any,
    solution: UcSolution,
    plan: Plan,
    solver: str,
    clock: Clock,
) -> ScenarioResult:
    system: PowerSystem = model.system
    planned = plan.schedule
    counts = {vpp.name: vpp.count for vpp in system.data.vpps}
    asked = {vpp.name: schedule_of_one(planned, vpp) for vpp in system.data.vpps}
    deliveries = {name: _delivery(model, name, asked[name], solver) for name in counts}
    given = {name: delivery.schedule for name, delivery in deliveries.items()}
    misses = {name: missed_mw(asked[name], given[name]) for name in counts}
    missed = sum(counts[name] * miss[miss > MET_MW].sum() for name, miss in misses.items())

    costs = pd.DataFrame({name: counts[name] * given[name].cost_per_hour for name in counts})
    true = {**plan.costs, "vpp": system.horizon.hours * float(costs.to_numpy().sum())}
    delivered = replace(planned, vpp_cost_per_hour=costs.reindex(planned.on.index), costs=true)
    found = [plan.violations, *_der_violations(system, deliveries)]
    if missed:
        repaired = _repaired(model, planned, given, solver, solution, clock)
        if repaired is None:
            unmet = [("system", "no schedule with what the VPPs deliver", None, missed)]
            found.append(pd.DataFrame(unmet, columns=VIOLATION_COLUMNS))
        else:
            delivered = replace(repaired.schedule, costs=repaired.costs)
            found.append(repaired.violations)
    violations = pd.concat([f for f in found if len(f)] or found[:1], ignore_index=True)
    return ScenarioResult(
        name=model.scenario.name,
        solution=solution,
        planned=planned,
        delivered=delivered,
        undelivered_mwh=float(missed * system.horizon.hours),
        der_dispatch=_der_dispatch(system, deliveries),
        violations=violations,
        tariff_per_mwh=model.scenario.tariff,
        paths=plan.paths,
    )


def _delivery(model: Any, name: str, asked: VppSchedule, solver: str) -> Delivery:
    scenario: Scenario = model.scenario
    if name in scenario.own:
        return scenario.own[name]
    vpp = scenario.vpps[name]
    if scenario.name == "detailed":
        block = model.vpp[name].feeder
        return read_delivery(vpp, block, asked.reserve_up_mw, asked.reserve_down_mw)
    return deliver(vpp, asked, solver, model.system.sustained_periods)


def _repaired(
    solved: Any,
    planned: SystemSchedule,
    given: Mapping[str, VppSchedule],
    solver: str,
    solution: UcSolution,
    clock: Clock,
) -> Plan | None:
    """Dispatch again with the planned commitment or, if that cannot be done, commit again."""
    model = assemble(solved.system, given, lazy_lines=True, courses=solved.courses)
    units = stages(model)[0].unit.items()
    states = [(on, planned.on.loc[t, name]) for name, u in units for t, on in u.on.items()]
    for keep_commitment in (True, False):
        for on, state in states:
            on.set_value(int(state))
            on.fixed = keep_commitment
        try:
            seconds = min(clock.leaving(0.2).left, _REPAIR_SECONDS)
            solve_by(model, solver, max(solution.gap, 1e-4), Clock(seconds))
        except InfeasibleError:
            continue
        return read_plan(model)
    return None


def _der_violations(system: PowerSystem, deliveries: Mapping[str, Delivery]) -> list[pd.DataFrame]:
    rows = [
        (f"{name}: {found.place}", found.limit, found.period, found.amount)
        for name, delivery in deliveries.items()
        if delivery.set_points is not None
        for found in DispatchValidator(system.plants[name]).violations(
            delivery.set_points, tolerance=DER_TOLERANCE
        )
    ]
    return [pd.DataFrame(rows, columns=VIOLATION_COLUMNS)]


def _der_dispatch(system: PowerSystem, deliveries: Mapping[str, Delivery]) -> pd.DataFrame:
    periods = range(len(system.horizon))
    tables = [
        dispatch_table(system.plants[name], x, pd.DataFrame({"vpp": name, "period": periods}))
        for name, delivery in deliveries.items()
        if (x := delivery.set_points) is not None
    ]
    return (
        pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=DISPATCH_COLUMNS)
    )
