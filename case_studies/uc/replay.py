"""Runs a schedule through real days, one period at a time and without foresight."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.arrays import Floats, Ints
from vppmodels.blocks.transmission.lines import slack_limits
from vppmodels.case_studies.uc.model import assemble
from vppmodels.case_studies.uc.redispatch import Redispatch, fix_commitment
from vppmodels.case_studies.uc.scenario_result import REPLAY_COLUMNS, ScenarioResult
from vppmodels.case_studies.uc.tables import schedule_of_one
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.methods import Course, in_real_time, on_path, seen_by
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.schema import Reserve
from vppmodels.data.system.storage import GridStorage
from vppmodels.errors import InfeasibleError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.threads import one_thread
from vppmodels.validators.reserve_in_use import short_periods

_NEGLIGIBLE_MW = 1e-5

logger = logging.getLogger(__name__)


@one_thread()
def replay_days(
    system: PowerSystem, result: ScenarioResult, days: ErrorPaths, clock: Clock
) -> pd.DataFrame:
    """A row for each of the days that there is time for."""
    replay, rows = Replay(system, result), list[dict[str, Any]]()
    for k in range(len(days)):
        if clock.left <= 0:
            logger.warning("%s: time ran out after %d of %d days", result.name, k, len(days))
            break
        rows.append(replay.day(days, k))
    return pd.DataFrame(rows, columns=REPLAY_COLUMNS)


class _Limits(NamedTuple):
    """What a day's values change, by element and period."""

    lower: Floats
    upper: Floats
    demand: Floats


class Replay:
    """The dispatch under a delivered schedule's commitment and VPP schedules.

    Each period is decided with its actual values, the past as it was run, and the forecast for the
    rest of the horizon. Reserves are released, and what cannot be kept gives way at a price.
    """

    def __init__(self, system: PowerSystem, result: ScenarioResult) -> None:
        self._planned_in, self._result, plan = system, result, result.delivered
        self.system = _operated(seen_by(system, result.method), plan)
        given = {vpp.name: schedule_of_one(plan, vpp) for vpp in system.data.vpps}
        model = assemble(
            self.system, given, lazy_lines=True, courses=[Course("", 1.0, self.system)]
        )
        fix_commitment(model, plan)
        self.block = block = model.path[0]
        self._lp = lp = Redispatch(model)
        self._periods = len(system.horizon)
        network, stores = block.network, list(block.storage.values())
        self._balances = lp.rows(network.bus_balance.values()).reshape(-1, self._periods)
        self._farms = self._columns(farm.p for farm in block.wind.values())
        self._shed = self._columns([network.unserved])
        self._overload = self._columns([network.overload, block.interfaces.overload])
        loads = (load.served for load in block.priced_load.values())
        others = self._columns([*loads, network.unserved, network.surplus])
        self._measured = np.vstack([self._farms, others])
        self._calls = [
            self._columns(getattr(vpp, f"called_{way}") for vpp in block.vpp.values())
            for way in ("up", "down")
        ]
        # Only these bind the periods that follow.
        lasting = [unit.above for unit in block.unit.values()]
        lasting += [power for s in stores for power in (s.charge, s.discharge, s.spill)]
        self._decided = np.vstack([self._columns(lasting), *self._calls])
        self._modes = [
            [
                (mode, s.component(way)[t])
                for s in stores
                for (way, at), mode in s.running.items()
                if at == t
            ]
            for t in range(self._periods)
        ]
        self._forecast = _limits(self.system)

    def day(self, days: ErrorPaths, k: int) -> dict[str, Any]:
        """Run one day; `block` then holds its dispatch."""
        actual_system, lp = on_path(self.system, days, k), self._lp
        actual, x = _limits(actual_system), np.zeros(0)
        lp.release(self._decided)
        lp.release(lp.columns(mode for modes in self._modes for mode, _ in modes))
        for t in range(self._periods):
            known = np.arange(self._periods) <= t
            now = _Limits(
                *(np.where(known, *pair) for pair in zip(actual, self._forecast, strict=True))
            )
            lp.bound(self._measured, now.lower, now.upper)
            lp.shift(self._balances, now.demand - self._forecast.demand)
            x = self._decide(t, days.names[k])
            lp.bound(self._decided[:, t], *[x[self._decided[:, t]]] * 2)
        lp.compiled.load(x)
        return {"day": days.names[k], **self._figures(days, k, actual, np.append(x, 0.0))}

    def _decide(self, t: int, day: str) -> Floats:
        """The period's LP, with whole numbers for the modes of its stores."""
        lp, result = self._lp, self._lp.solve()
        for mode, power in self._modes[t] if result.has_solution else ():
            column, [at] = lp.columns([mode]), lp.columns([power])
            runs = float(result.x[at] > _NEGLIGIBLE_MW)
            for value in (runs, 1 - runs):
                lp.bound(column, value, value)
                settled = result.has_solution and abs(result.x[column[0]] - value) < 1e-9
                if settled or (result := lp.solve()).has_solution:
                    break
            if not result.has_solution:
                break
        if not result.has_solution:
            raise InfeasibleError(
                f"replay of {day}, {self.system.horizon.label(t)}: no dispatch keeps the limits of "
                "the units and stores"
            )
        return result.x

    def _figures(self, days: ErrorPaths, k: int, actual: _Limits, x: Floats) -> dict[str, Any]:
        """`x` ends in a 0 for the columns -1."""
        hours, farms, plan = self.system.horizon.hours, len(self._farms), self._result.delivered
        penalties = np.array([farm.curtailment_cost_per_mwh for farm in self.system.data.wind])
        unforeseen = (actual.upper[:farms] - self._forecast.upper[:farms]).sum(axis=1)
        # The model knows only the VPPs' reserve, and the wind that was forecast.
        cost = self._lp.cost @ x[:-1] + self._lp.offset + hours * penalties @ unforeseen
        cost += plan.costs["reserve"] - pyo.value(self.block.cost["reserve"])
        shed, calls = x[self._shed].sum(axis=0), [x[columns] for columns in self._calls]
        surplus = sum(slack.value for slack in self.block.network.surplus.values())
        up, down = short_periods(self._planned_in, self._result.method, plan, days, k, calls)
        return {
            "cost": cost,
            "shed_mwh": hours * shed.sum(),
            "curtailed_mwh": hours * (actual.upper[:farms] - x[self._farms]).sum(),
            "overload_mwh": hours * x[self._overload].sum(),
            "vpp_missed_mwh": hours * sum(np.abs(m[k]).sum() for m in days.misses_mw.values()),
            "vpp_called_mwh": hours * np.sum(calls),
            "surplus_mwh": hours * surplus,
            "reserve_cost": plan.costs["reserve"],
            "shed_periods": int((shed > _NEGLIGIBLE_MW).sum()),
            "up_short_periods": up,
            "down_short_periods": down,
        }

    def _columns(self, variables: Iterable[Any]) -> Ints:
        """By element and period."""
        entries = (entry for variable in variables for entry in variable.values())
        return self._lp.columns(entries).reshape(-1, self._periods)


def _operated(system: PowerSystem, plan: SystemSchedule) -> PowerSystem:
    system = in_real_time(system)
    change = {
        "reserve": Reserve(sustain_hours=system.data.reserve.sustain_hours),
        "reserve_products": (),
        "storage": tuple(_started(store, plan) for store in system.data.storage),
    }
    return replace(system, data=system.data.model_copy(update=change))


def _started(store: GridStorage, plan: SystemSchedule) -> GridStorage:
    """A cyclic store starts and ends at the level that the plan chose."""
    if not store.cyclic:
        return store
    level = float(plan.column("energy_mwh", store.name)[-1])
    keys = dict.fromkeys(("e_initial_mwh", "e_final_mwh", "e_final_max_mwh"), level)
    return store.model_copy(update={"cyclic": False, **keys})


def _limits(system: PowerSystem) -> _Limits:
    """The bounds of the farms' output, of the loads with a value, of shedding and of surplus."""
    data, periods = system.data, len(system.horizon)
    most = [system.available(farm) for farm in data.wind]
    least = [np.minimum(farm.p_min_mw, mw) for farm, mw in zip(data.wind, most, strict=True)]
    most += [system.wanted(d).clip(0.0) for d in data.loads if d.value_per_mwh is not None]
    upper = np.vstack([np.reshape(most, (-1, periods)), *slack_limits(system)])
    lower = np.zeros_like(upper)
    lower[: len(least)] = np.reshape(least, (-1, periods))
    return _Limits(lower, upper, system.demand)
