"""Runs a backtest: chooses the days, operates them in turn or on workers, and keeps progress."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vppmodels.case_studies.backtest.finished_days import FinishedDays
from vppmodels.case_studies.backtest.model import DAY, PastDays
from vppmodels.case_studies.backtest.operating import Operator
from vppmodels.case_studies.backtest.result import BacktestResult, OperatedDay
from vppmodels.data.case.bundled import CaseLike, as_case, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.market import Market, PriceSource
from vppmodels.data.case.plant import Plant
from vppmodels.data.validation import validated
from vppmodels.errors import InputError
from vppmodels.io.dialect import zone_named
from vppmodels.io.remedies import keys_given
from vppmodels.runtime.progress import hide_progress, track
from vppmodels.runtime.tasks import run_tasks
from vppmodels.runtime.threads import one_thread

# Days handed to the workers at once; an interruption loses no more.
_BATCH = 16

logger = logging.getLogger(__name__)


@one_thread()
def backtest(
    case: CaseLike | PastDays,
    start: str | date,
    end: str | date,
    prices: PriceSource | None = None,
    *,
    every: int = 1,
    redeclare_hours: float | None = None,
    model: str = "detailed",
    units: int = 12,
    solver: str = "highs",
    formulation: Formulation | None = None,
    executor: Executor | None = None,
    out: str | PathLike[str] | None = None,
    **keys: Any,
) -> BacktestResult:
    """Fit, schedule and operate each day of the case's history, from earlier days alone.

    Args:
        case: The plant. Its horizon, of a day at most, gives the periods of each day.
        start: The first date.
        end: The last date.
        prices: As for `self_schedule`, but covering those days; by default those of `[market]`.
        every: Run one day in so many. They then start as the case does, and not where the day
            before ended.
        redeclare_hours: Schedule the rest of the day anew so often, from the state reached. It is
            then the default of `hold_hours`.
        model: As for `self_schedule`.
        units: As for `self_schedule`.
        solver: For the schedules and the controller.
        formulation: Replaces the plant's own.
        executor: Runs the days in parallel, or their fits where each depends on the one before.
        out: A folder for the results. A run that was interrupted goes on from what it left there.
        keys: Keys of `[market]`, such as `column`, which replace its own.
    """
    if every < 1:
        raise InputError(f"every: {every} must be at least 1")
    days = case if isinstance(case, PastDays) else past_days_of(case, prices, keys)
    days = replace(days, plant=_holding(as_plant(days.plant, formulation), redeclare_hours))
    dates = _dates(days.plant, start, end, every)
    skipped = {dates[day]: why for day in dates if (why := days.lacks(day))}
    if not (chosen := [day for day in dates if dates[day] not in skipped]):
        first, why = next(iter(skipped.items()))
        span = f"{days.history.index[0]:%Y-%m-%d} to {days.history.index[-1]:%Y-%m-%d}"
        raise InputError(f"No day can be run. {first}: {why}. The history runs from {span}.")
    notes = days.notes()
    if skipped:
        first, why = next(iter(skipped.items()))
        notes.append(f"{len(skipped)} day(s) are left out. The first is {first}: {why}.")
    for note in notes:
        logger.warning("%s", note)

    operator = Operator(days, _standing(days.plant, redeclare_hours), model, units, solver)
    finished = FinishedDays(None if out is None else Path(out), operator)
    carried = every == 1 and days.follow_on
    run = (_in_turn if carried else _independently)(operator, chosen, finished, executor)
    operated = dict(zip(chosen, track(run, "days", len(chosen)), strict=True))
    options = {"every": every, "redeclare_hours": redeclare_hours, "model": model}
    options["state_carried"] = carried
    result = BacktestResult(days.plant, operated, dates, skipped, options, tuple(notes))
    if out is not None:
        result.save(out)
        finished.clear()
    return result


def past_days_of(
    case: CaseLike, prices: PriceSource | None, keys: Mapping[str, Any], place: str = ""
) -> PastDays:
    """A case with all its prices read. `place` is where the user gives `keys`, for messages."""
    given = validated(Market, keys, place or "prices").model_dump(exclude_none=True)
    if isinstance(case, Plant):
        plant, market = case, case.market.keys
    else:
        # The prices need not cover the case's own day.
        market = (case := as_case(case)).market or Market()
        plant = as_plant(case.model_copy(update={"market": None}))
    source = next((s for s in (prices, market.prices, market.history) if s is not None), None)
    if source is None:
        raise InputError("prices: give a table of prices, or name one as `prices` under [market]")
    reader = market if prices is None or isinstance(prices, str | PathLike) else Market()
    reader = reader.model_copy(update=given)
    timed = isinstance(source, str | PathLike | pd.DataFrame) or (
        isinstance(source, pd.Series) and source.index.dtype.kind not in "iu"
    )
    with keys_given(place):
        read = (reader.by_time if timed else reader.by_period)(source, plant.horizon)
        history = None
        if market.history is not None:
            same = source is market.history
            history = read if same else market.by_time(market.history, plant.horizon)
    return PastDays(plant, read, history)


def _in_turn(
    operator: Operator,
    chosen: Sequence[pd.Timestamp],
    finished: FinishedDays,
    executor: Executor | None,
) -> Iterator[OperatedDay]:
    days, state = operator.days, operator.days.plant.state
    for at, day in enumerate(chosen):
        if (operated := finished.get(day, state)) is None:
            with hide_progress():
                if executor is not None and day not in days.fits:
                    ahead = chosen[at : at + _BATCH]
                    fits = run_tasks(replace(days, fits={}).fit, ahead, executor, "fits")
                    days.fits.update(zip(ahead, fits, strict=True))
                operated = operator(day, state)
            finished.keep(day, state, operated)
        state = operated.state and days.overnight(operated.state)
        yield operated


def _independently(
    operator: Operator,
    chosen: Sequence[pd.Timestamp],
    finished: FinishedDays,
    executor: Executor | None,
) -> Iterator[OperatedDay]:
    size = 1 if executor is None else _BATCH
    for batch in (chosen[at : at + size] for at in range(0, len(chosen), size)):
        done = {day: one for day in batch if (one := finished.get(day, None))}
        left = [day for day in batch if day not in done]
        with hide_progress():
            done.update(zip(left, run_tasks(operator, left, executor, "days"), strict=True))
        for day in left:
            finished.keep(day, None, done[day])
        yield from (done[day] for day in batch)


def _dates(plant: Plant, start: str | date, end: str | date, every: int) -> dict[pd.Timestamp, str]:
    """The start of each day with its date. Days keep the case's offset from UTC, and 24 hours."""
    first, last = _date("from", start), _date("to", end)
    if last < first:
        raise InputError(f"to: {last} is before the first day, {first}")
    own = plant.horizon.times[0]
    # The date of its middle is the day's, whichever zone its midnight is in.
    middle = own + len(plant.horizon) * pd.Timedelta(hours=plant.horizon.hours) / 2
    named = middle.tz_convert(zone_named(plant.horizon.timezone or "UTC")).date()
    dates = pd.date_range(first, last, freq=f"{every}D").date
    return {own + (one - named).days * DAY: one.isoformat() for one in dates}


def _date(name: str, given: str | date) -> date:
    try:
        day = given if isinstance(given, date) else date.fromisoformat(given.strip())
    except (AttributeError, ValueError):
        raise InputError(f"{name}: {given!r} is not a date such as 2022-04-01") from None
    if not 1900 <= day.year < 2200:
        raise InputError(f"{name}: the year {day.year} is not between 1900 and 2199")
    return day.date() if isinstance(day, datetime) else day


def _standing(plant: Plant, hours: float | None) -> int:
    """The periods for which a schedule stands."""
    if hours is None:
        return len(plant.horizon)
    periods = hours / plant.horizon.hours
    if not 1 - 1e-6 <= periods < float("inf") or abs(periods - round(periods)) > 1e-6:
        raise InputError(
            f"redeclare_hours: {hours:g} must be one or more whole periods of "
            f"{plant.horizon.hours:g} h"
        )
    return round(periods)


def _holding(plant: Plant, hours: float | None) -> Plant:
    """The plant with `hold_hours` as long as a schedule stands, unless it has its own."""
    if hours is None or plant.uncertainty is None or plant.uncertainty.hold_hours is not None:
        return plant
    return replace(plant, uncertainty=plant.uncertainty.model_copy(update={"hold_hours": hours}))
