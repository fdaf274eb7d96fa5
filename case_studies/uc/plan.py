"""The schedule of a solved model, in one stage or two, as the validator finds it."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import pandas as pd

from vppmodels.case_studies.uc.model import stages
from vppmodels.case_studies.uc.scenario_result import PathResult
from vppmodels.case_studies.uc.tables import read_schedule
from vppmodels.data.system.schedule import COST_PARTS, SystemSchedule
from vppmodels.validators.commitment import validate_commitment
from vppmodels.validators.commitment_costs import schedule_costs


class Plan(NamedTuple):
    """A schedule, its violations, and its `costs` by the validator. Two stages have `paths`."""

    schedule: SystemSchedule
    violations: pd.DataFrame
    costs: Mapping[str, float]
    paths: tuple[PathResult, ...] = ()


def read_plan(model: Any) -> Plan:
    """Of two stages, the schedule is the first stage with the mean of the paths' dispatches."""
    plans = []
    for block in stages(model):
        schedule = read_schedule(block)
        found = validate_commitment(block.system, schedule)
        plans.append(Plan(schedule, found, schedule_costs(block.system, schedule)))
    if not model.courses:
        return plans[0]
    pairs = list(zip(model.courses, plans, strict=True))
    paths = tuple(PathResult(course, plan.schedule) for course, plan in pairs)
    weights = [course.probability for course in model.courses]
    for course, plan in pairs:
        plan.violations["element"] = [
            f"path {course.name}: {e}" for e in plan.violations["element"]
        ]
    found = [plan.violations for plan in plans if len(plan.violations)] or [plans[0].violations]
    return Plan(
        _before_calls(_mean([plan.schedule for plan in plans], weights)),
        pd.concat(found, ignore_index=True),
        _mean_costs([plan.costs for plan in plans], weights),
        paths,
    )


def _mean(schedules: Sequence[SystemSchedule], weights: Sequence[float]) -> SystemSchedule:
    def mean(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        parts = [weight * table for weight, table in zip(weights, tables, strict=True)]
        return pd.concat(parts).groupby(level=0).sum().rename_axis("period")

    first = schedules[0]
    names = [f.name for f in fields(first) if isinstance(getattr(first, f.name), pd.DataFrame)]
    tables = {name: mean([getattr(s, name) for s in schedules]) for name in names}
    products = {
        r: mean([s.product_mw.get(r, pd.DataFrame()) for s in schedules]) for r in first.product_mw
    }
    costs = _mean_costs([schedule.costs for schedule in schedules], weights)
    return SystemSchedule(**tables | {"on": first.on}, product_mw=products, costs=costs)


def _mean_costs(costs: Sequence[Mapping[str, float]], weights: Sequence[float]) -> dict[str, float]:
    pairs = list(zip(weights, costs, strict=True))
    return {part: sum(weight * own[part] for weight, own in pairs) for part in COST_PARTS}


def _before_calls(schedule: SystemSchedule) -> SystemSchedule:
    """With the VPPs' output and reserve as they were scheduled."""
    up, down = schedule.called_up_mw, schedule.called_down_mw

    def plus(table: pd.DataFrame, change: pd.DataFrame) -> pd.DataFrame:
        return table + change.reindex(table.index, columns=table.columns, fill_value=0.0)

    return replace(
        schedule,
        p_mw=plus(schedule.p_mw, down - up),
        reserve_up_mw=plus(schedule.reserve_up_mw, up),
        reserve_down_mw=plus(schedule.reserve_down_mw, down),
    )
