"""The price days that an offer is built for, and those on which it is measured."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import ward

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.data.horizon import Horizon
from vppmodels.io.dialect import zone_named

# A year holds every season once; older prices say little more.
_MOST_PAST = 365
# With fewer days than this, a history only sets the level of made-up days.
_FEWEST_PAST = 10
# Every fifth day of the history is kept out of the offer, to measure it on.
_TEST_STEP = 5
_TUNING_DAYS, _TEST_DAYS = 400, 48
# Made-up days among those of a history, against a market that changes its habits.
_MADE_UP_SHARE = 0.15
# Per MWh, where neither prices nor costs give a level: a usual European one, in euros.
_USUAL_LEVEL = 80.0
# Hour, height as a part of the day's level, and width in hours: night, morning, noon, evening.
_NIGHT, _MORNING, _NOON, _EVENING = (
    (3.5, -0.22, 2.6),
    (8.0, 0.25, 1.6),
    (13.5, -0.6, 2.4),
    (19.0, 0.45, 1.9),
)


@dataclass(frozen=True, eq=False)
class PriceDays:
    """Prices per MWh by day and period, in random order. `flat` is the baseline's price."""

    tuning: Floats
    test: Floats
    flat: float
    from_history: bool


def price_days(plant: Plant) -> PriceDays:
    """Days from `[market] history`, or else of a usual shape about the plant's own costs."""
    rng, horizon = np.random.default_rng(0), plant.horizon
    past = plant.market.past[-_MOST_PAST:]
    if len(past) < _FEWEST_PAST:
        days = usual_days(horizon, _TUNING_DAYS + _TEST_DAYS, price_level(plant), rng)
        return PriceDays(days[_TEST_DAYS:], days[:_TEST_DAYS], float(days.mean()), False)
    # Rows of a horizon longer than a day overlap, so whole stretches are kept out, with a gap.
    length = int(np.ceil(len(horizon) * horizon.hours / 24 - 1e-9))
    tested = (len(past) - 1 - np.arange(len(past))) % (_TEST_STEP * length) == 0
    overlaps = np.convolve(tested, np.ones(2 * length - 1))[length - 1 :][: len(past)] > 0
    known = rng.permutation(past[~overlaps] if not overlaps.all() else past[:1])
    days = np.resize(known, (_TUNING_DAYS, len(horizon)))
    # Levels drift from year to year far more than shapes do, so half the days get another.
    moved = (rng.random(len(days)) < 0.5) | (np.arange(len(days)) >= len(known))
    level = np.abs(days).mean(axis=1, keepdims=True)
    shifted = days - level * rng.uniform(-0.1, 0.4, level.shape)
    days = np.where(moved[:, None], shifted * rng.lognormal(-0.3, 0.5, level.shape), days)
    made_up = rng.random(len(days)) < _MADE_UP_SHARE
    days[made_up] = usual_days(horizon, made_up.sum(), float(np.abs(days).mean()), rng)
    test = rng.permutation(past[tested])[:_TEST_DAYS]
    return PriceDays(rng.permutation(days), test, float(known.mean()), True)


def typical_days(days: Floats, count: int) -> Floats:
    """The means of nested clusters of days, the largest first. They lack a single day's noise."""
    sizes = np.maximum(np.abs(days).mean(axis=1, keepdims=True), 1e-9)
    # A store answers to a day's shape alone, and a generator to its level too.
    features = np.hstack([days / sizes, 0.25 * np.sqrt(days.shape[1]) * np.log(sizes)])
    sums, members = list(days), [1] * len(days)
    for one, other in ward(features)[:, :2].astype(int).tolist():
        sums.append(sums[one] + sums[other])
        members.append(members[one] + members[other])
    return np.asarray((np.array(sums) / np.array(members)[:, None])[: -count - 1 : -1])


def usual_days(horizon: Horizon, count: int, level: float, rng: np.random.Generator) -> Floats:
    """Days with two peaks and a solar dip, of every season, some of them with negative prices."""
    clock = horizon.times.tz_convert(zone_named(horizon.timezone or "UTC"))
    elapsed = horizon.hours * np.arange(len(horizon))
    hour = np.asarray(clock.hour + clock.minute / 60) + (horizon.hours - 1) / 2
    day = ((elapsed + hour[0] % 24) // 24).astype(int)
    shape = (count, day.max() + 1)
    summer = rng.random((count, 1))
    # A clock in UTC may be an hour or two off the market's.
    hours = hour + (0.0 if horizon.timezone else rng.uniform(-0.5, 2.0, (count, 1)))
    days = np.ones((count, len(horizon)))
    seasons: tuple[Floats | float, ...] = (
        1.3 - summer,
        1.0,
        0.1 + summer**2 * rng.lognormal(0, 0.5, shape)[:, day],
        1.0,
    )
    delays: tuple[Floats | float, ...] = (0.0, -summer, 0.0, 3 * summer - 1.2)
    for (at, height, width), season, delay in zip(
        (_NIGHT, _MORNING, _NOON, _EVENING), seasons, delays, strict=True
    ):
        apart = (hours - at - delay - rng.normal(0, 0.6, shape)[:, day] + 12) % 24 - 12
        size = height * season * rng.lognormal(0, 0.45, shape)[:, day]
        days += size * np.exp(-0.5 * (apart / width) ** 2)
    # Wind moves prices for half a day at a time, and the order book from hour to hour.
    for deviation, memory in ((0.2, 14.0), (0.06, 1.0)):
        noise, kept = rng.normal(size=days.shape), np.exp(-horizon.hours / memory)
        for t in range(1, len(horizon)):
            noise[:, t] = kept * noise[:, t - 1] + np.sqrt(1 - kept**2) * noise[:, t]
        days += deviation * noise
    return np.asarray(level * rng.lognormal(-0.08, 0.4, (count, 1)) * days)


def price_level(plant: Plant) -> float:
    """The mean size of past prices, or the generators' marginal cost if that could be one."""
    if (past := plant.market.past[-_MOST_PAST:]).any():
        return float(np.abs(past).mean())
    costs = np.array([der.cost_per_mwh + der.cost_per_mw2h * der.p_max_mw for der in plant.ders])
    weights = np.array([max(der.p_max_mw, 0.0) for der in plant.ders]) * np.maximum(costs, 0.0)
    level = float(weights @ costs / weights.sum()) if weights.any() else 0.0
    return max(level, _USUAL_LEVEL)
