"""Unit commitment over a long horizon, one window at a time."""

from collections.abc import Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.case_studies.uc.checkpoint import Checkpoints, Window
from vppmodels.case_studies.uc.fleet import BASE, choose_scenarios, prepare_vpps
from vppmodels.case_studies.uc.result import DISPATCH_COLUMNS, ScenarioResult, UcResult
from vppmodels.case_studies.uc.rolling_vpps import (
    joined_dispatch,
    joined_misses,
    joined_violations,
    own_violations,
    undelivered_mwh,
    with_carried_vpps,
)
from vppmodels.case_studies.uc.scenario import before_settling, build_scenario, settle
from vppmodels.case_studies.uc.solve import (
    DEFAULT_GAP,
    Progress,
    UcSolution,
    check_limits,
    out_of_time,
    solve_by,
)
from vppmodels.case_studies.uc.study import SystemLike, read_within
from vppmodels.case_studies.uc.tables import read_schedule
from vppmodels.data.system.element import at
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.storage import GridStorage
from vppmodels.data.system.unit import ThermalUnit
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import is_shown, track
from vppmodels.solvers.catalogue import Status
from vppmodels.validators.commitment import VIOLATION_COLUMNS, validate_commitment
from vppmodels.validators.commitment_costs import schedule_costs

_ROUND_OFF_MW = 1e-6


def roll_uc(
    system: SystemLike,
    *,
    window_hours: float = 24.0,
    look_ahead_hours: float = 12.0,
    gap: float = DEFAULT_GAP,
    time_limit: float | Clock | None = None,
    solver: str = "highs",
    checkpoints: str | PathLike[str] | None = None,
    scenario: str | None = None,
) -> UcResult:
    """Solve each window with its look-ahead, keep the window, and carry its final state on.

    The result is the whole horizon's schedule, validated as one. It has no bound; those of the
    windows are in its `windows`.

    Args:
        system: As for `compute_uc`.
        window_hours: What is kept of each solve.
        look_ahead_hours: What each solve sees beyond that, as far as the horizon goes.
        gap: The relative gap at which a window counts as solved.
        time_limit: Wall seconds for the whole run, shared among the windows that are left.
        solver: `highs`, `gurobi` or `scip`.
        checkpoints: A folder for the finished windows. A run of the same problem resumes from it.
        scenario: How the VPPs are modelled; by default `offer`, which is made for each window.
    """
    clock = check_limits(gap, time_limit, solver)
    system = read_within(clock, system)
    [name] = choose_scenarios(system, [scenario or ("offer" if system.data.vpps else BASE)])
    if name == "flat_tariff" and system.data.flat_tariff_per_mwh is None:
        raise InputError("flat_tariff_per_mwh: a rolling horizon needs it for 'flat_tariff'")
    kept = _periods(system, "window_hours", window_hours, 1)
    seen = kept + _periods(system, "look_ahead_hours", look_ahead_hours, 0)
    firsts = range(0, len(system.horizon), kept)
    folder = None if checkpoints is None else Path(checkpoints)
    saved = Checkpoints(folder, system, (kept, seen, float(gap), solver, name))
    windows: list[Window] = []
    for number, first in enumerate(track(firsts, "windows", len(firsts))):
        if (window := saved.read(number)) is None:
            part = _window(system, slice(first, first + seen), windows, kept)
            share = Clock(clock.limit(1 / (len(firsts) - number)))
            window = _solve(part, name, solver, gap, share, f"window {number + 1} of {len(firsts)}")
            saved.write(number, window)
        windows.append(window)
    return _result(system, name, windows, kept)


def _periods(system: PowerSystem, key: str, hours: float, least: int) -> int:
    count = hours / system.horizon.hours
    if not least <= count < np.inf or abs(count - round(count)) > 1e-6:
        raise InputError(
            f"{key}: {hours:g} must be {least} or more whole periods of {system.horizon.hours:g} h"
        )
    return round(count)


def _solve(
    system: PowerSystem, name: str, solver: str, gap: float, clock: Clock, label: str
) -> Window:
    tariff, progress = system.data.flat_tariff_per_mwh, Progress(label, clock)
    try:
        vpps = prepare_vpps(system, offers=name == "offer", solver=solver, clock=clock)
        with clock.enforced(out_of_time(clock, f"{label} was being built")):
            model = build_scenario(
                system, name, vpps, tariff=tariff, solver=solver, lazy_lines=True
            )
        own = before_settling(model, clock)
        solution = solve_by(model, solver, gap, own, progress if is_shown() else None)
    except InfeasibleError as error:
        raise InfeasibleError(f"{system.data.name}, {label}: {error}") from error
    if not vpps:  # the whole horizon is validated in the end
        planned = read_schedule(model)
        ders, found = (pd.DataFrame(columns=c) for c in (DISPATCH_COLUMNS, VIOLATION_COLUMNS))
        return Window(planned, replace(solution, seconds=clock.used), planned, ders, found, {})
    result = settle(model, solution, solver, clock)
    if np.isnan(result.undelivered_mwh):
        raise out_of_time(clock, f"the VPPs of {label} were being disaggregated")
    return Window(
        result.delivered,
        replace(solution, seconds=clock.used),
        result.planned,
        result.der_dispatch,
        own_violations(system, result),
        system.misses,
    )


def _window(system: PowerSystem, periods: slice, done: list[Window], kept: int) -> PowerSystem:
    """Some periods of the system, from the state in which the windows before have left it."""
    part, last = system.during(periods), periods.stop >= len(system.horizon)
    data, units = part.data, part.data.units
    past = _joined([window.schedule for window in done], kept) if done else None
    if past is not None:
        pairs = zip(system.data.units, units, strict=True)
        units = tuple(_carried_unit(whole, unit, past, part) for whole, unit in pairs)
    stores = tuple(_carried_store(store, past, done, last=last) for store in data.storage)
    part = replace(part, data=data.model_copy(update={"units": units, "storage": stores}))
    return with_carried_vpps(part, periods, done, kept)


def _carried_unit(
    whole: ThermalUnit, unit: ThermalUnit, past: SystemSchedule, part: PowerSystem
) -> ThermalUnit:
    on, t = past.on[unit.name].to_numpy() > 0, len(past.on) - 1
    changes = np.flatnonzero(on != on[t])
    held: float | None = (t - (changes[-1] if len(changes) else -1)) * part.horizon.hours
    if not len(changes) and on[t] == whole.on_initial:
        held = (
            None
            if whole.hours_initial is None
            else whole.hours_initial + len(on) * part.horizon.hours
        )
    output, reserve = (
        float(past.column(k, unit.name)[t] * on[t]) for k in ("p_mw", "reserve_up_mw")
    )
    state: dict[str, Any] = {"on_initial": bool(on[t]), "hours_initial": held}
    state |= {"p_initial_mw": output, "reserve_up_initial_mw": reserve}
    # The window knows the shut-down limits of its own periods only.
    limits = (whole.shutdown_limit_mw, output), (whole.shutdown_reserve_limit_mw, output + reserve)
    if any(limit is not None and mw > at(limit, t) + _ROUND_OFF_MW for limit, mw in limits):
        states = [at(unit.status, later) for later in range(len(part.horizon))]
        state["status"] = ("on" if states[0] == "free" else states[0], *states[1:])
    return unit.model_copy(update=state)


def _carried_store(
    store: GridStorage, past: SystemSchedule | None, done: list[Window], *, last: bool
) -> GridStorage:
    """Before the last window, a store's final floor is lowered to the level at which it starts."""
    state: dict[str, Any] = {}
    level, floor, ceiling = store.e_initial_mwh, store.e_final_mwh, store.e_final_max_mwh
    if past is not None:
        level, charge, net = (
            past.column(k, store.name)[-1] for k in ("energy_mwh", "charge_mw", "p_mw")
        )
        state = {"cyclic": False, "e_initial_mwh": float(level)}
        state |= {"charge_initial_mw": float(charge), "discharge_initial_mw": float(net + charge)}
        if store.cyclic:  # the first window chose the level
            floor = ceiling = float(done[0].schedule.column("energy_mwh", store.name)[-1])
    if not last and not (store.cyclic and past is None):
        floor, ceiling = floor and min(floor, float(level), at(store.e_max_mwh, -1)), None
    return store.model_copy(update=state | {"e_final_mwh": floor, "e_final_max_mwh": ceiling})


def _stacked(tables: Sequence[pd.DataFrame], kept: int) -> pd.DataFrame:
    joined = pd.concat([table.iloc[:kept] for table in tables], ignore_index=True)
    return joined.fillna(0.0).rename_axis("period")


def _joined(schedules: list[SystemSchedule], kept: int) -> SystemSchedule:
    """The kept periods of each in turn, without costs."""
    first = schedules[0]
    names = [f.name for f in fields(first) if isinstance(getattr(first, f.name), pd.DataFrame)]
    tables = {name: _stacked([getattr(s, name) for s in schedules], kept) for name in names}
    products = {r: _stacked([s.product_mw[r] for s in schedules], kept) for r in first.product_mw}
    return SystemSchedule(**tables, product_mw=products, costs={})


def _result(system: PowerSystem, name: str, windows: list[Window], kept: int) -> UcResult:
    system = replace(system, offers={})
    vars(system)["misses"] = joined_misses(windows, kept)  # in place of the whole horizon's
    schedule, planned = (
        replace(joined, costs=schedule_costs(system, joined))
        for key in ("schedule", "planned")
        for joined in [_joined([getattr(window, key) for window in windows], kept)]
    )
    solutions = [window.solution for window in windows]
    timed_out = any(one.status is Status.TIME_LIMIT for one in solutions)
    solution = UcSolution(
        Status.TIME_LIMIT if timed_out else Status.TARGET_REACHED,
        sum(planned.costs.values()),
        np.nan,
        sum(one.seconds for one in solutions),
        _stacked([one.prices_per_mwh for one in solutions], kept),
    )
    found = validate_commitment(system, schedule)
    if len(own := joined_violations(system, windows, kept)):
        found = pd.concat([found, own], ignore_index=True) if len(found) else own
    scenario = ScenarioResult(
        name,
        solution,
        planned,
        schedule,
        undelivered_mwh(system, planned, schedule),
        joined_dispatch(windows, kept),
        found,
        system.data.flat_tariff_per_mwh if name == "flat_tariff" else None,
    )
    keys = ("objective", "bound", "gap", "seconds")
    table = pd.DataFrame(
        {"window": n, "time": system.horizon.times[n * kept], "status": str(one.status)}
        | {key: getattr(one, key) for key in keys}
        for n, one in enumerate(solutions)
    )
    return UcResult(system, {name: scenario}, table)
