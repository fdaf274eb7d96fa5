"""Samples of the error that resemble a given time of day and forecast."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints
from vppmodels.io.resampling import usual_step
from vppmodels.uncertainty.history import paired_values

# Two rows are a unit distance apart at these differences.
_HOURS = 2.0
_LEVEL_DEVIATIONS = 0.3
_SEASON_DAYS = 120.0

_NEIGHBOUR_SHARE = 0.035
_FEWEST_NEIGHBOURS = 60
_LARGEST_SAMPLE = 400
# Scores of past rows are many, so they search only the rows this near in time of day.
_SCORED_HOURS = 4.0
_NO_ERROR = 1e-6  # per unit
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


class Analogues:
    """A history, searched for the rows most like a period of the study.

    One search over all profiles finds too few close rows in a year of data. So each profile's
    errors come from its own nearest rows, and the joint search gives only the order in which they
    are paired (the Schaake shuffle).
    """

    _last: ClassVar[Analogues | None] = None

    @classmethod
    def of(cls, history: pd.DataFrame, profiles: tuple[str, ...]) -> Analogues:
        """Those of a history. The last are kept, as a study's fit and its paths share scores."""
        given, last = paired_values(history, profiles), cls._last
        if last is None or not (
            last._times.equals(given[0]) and all(map(np.array_equal, last._values, given[1:]))
        ):
            last = cls._last = cls(*given)
        return last

    def __init__(self, times: pd.DatetimeIndex, forecast: Floats, actual: Floats) -> None:
        self._values = forecast, actual
        self._scores, self._scored = np.empty(actual.shape), np.zeros(len(times), dtype=bool)
        self._times, self._step = times, usual_step(times, _DAY)
        self._errors = (actual - forecast).T
        self._floor = np.where(actual.min(axis=0) >= 0, 0.0, -np.inf)
        self._hours, self._days = _clock(times)
        levels = _stretch(forecast)
        self._spread = _LEVEL_DEVIATIONS * np.maximum(levels.std(axis=0), 0.01)
        self._levels = np.ascontiguousarray((levels / self._spread).T)
        self._count = min(len(times), max(_FEWEST_NEIGHBOURS, int(_NEIGHBOUR_SHARE * len(times))))

    def samples(self, times: pd.DatetimeIndex, forecasts: Floats) -> list[Floats]:
        """A sample of error vectors for each of some neighbouring periods.

        Row ``i`` has the same ranks in every sample, so one clustering serves them all.
        """
        hours, days = _clock(times)
        middle = len(times) // 2
        apart = list(map(self._time_distance, hours, days))
        levels = list(map(self._level_distance, forecasts))
        ranks = self._ranks(apart[middle] + levels[middle].mean(axis=0))
        return [
            self._sample(time + level, forecast, ranks)
            for time, level, forecast in zip(apart, levels, forecasts, strict=True)
        ]

    def possible(self, sample: Floats, forecast: Floats) -> Floats:
        """A sample without the errors that would make a profile negative."""
        return np.asarray(np.maximum(sample, self._floor - forecast))

    def rows_by_day(self, times: pd.DatetimeIndex) -> tuple[Ints, pd.DatetimeIndex]:
        """For each day of the history, the row at each of `times` on that day, or -1; its end."""
        order = self._times.argsort()
        past = self._times[order]
        days = np.arange((past[0] - times[0]) // _DAY, (past[-1] - times[0]) // _DAY + 1)
        shifts = pd.to_timedelta(days, unit="D")
        wanted = times.as_unit("ns").asi8 + shifts.as_unit("ns").asi8[:, None]
        starts = past.as_unit("ns").asi8
        found = starts.searchsorted(wanted, "right") - 1
        within = (found >= 0) & (wanted - starts[found] < self._step.value)
        return np.where(within, order[found], -1), times[-1] + shifts

    def errors_of(self, rows: Ints) -> Floats:
        """The errors of an array of rows, with a last axis for the profiles."""
        return np.asarray(self._errors.T[rows])

    def scores(self, rows: Ints) -> Floats:
        """The errors of an array of rows, in deviations from those of the rows like them.

        A last axis has the profiles. NaN for the row -1, and where the rows like it have no error.
        """
        new = np.unique(rows[(rows >= 0) & ~self._scored[rows]])
        for hour in np.unique(self._hours[new]):
            own = new[self._hours[new] == hour]
            self._scores[own] = self._scores_at(hour, own)
            self._scored[own] = True
        return np.where(rows[..., None] >= 0, self._scores[rows], np.nan)

    def _scores_at(self, hour: float, rows: Ints) -> Floats:
        hours = _around(self._hours - hour, 24.0)
        # Errors within one hour say little more than one of them.
        thinned = max(_HOUR // self._step, 1)
        near = np.flatnonzero(hours <= _SCORED_HOURS)[::thinned]
        count = min(max(self._count // thinned, _FEWEST_NEIGHBOURS // 2), len(near))
        seasons = (_around(np.arange(367.0) - self._days[rows, None], 365.25) / _SEASON_DAYS) ** 2
        # Single precision is ample for choosing neighbours, and twice as quick.
        apart = seasons.astype(np.float32).take(self._days[near].astype(np.intp), axis=1)
        apart += ((hours[near] / _HOURS) ** 2).astype(np.float32)
        scores = np.empty((len(rows), len(self._errors)))
        for profile, errors in enumerate(self._errors):
            levels = self._levels[profile].astype(np.float32)
            distance = apart + (levels[near] - levels[rows, None]) ** 2
            like = distance <= np.partition(distance, count - 1)[:, count - 1 : count]
            number, total, squares = (like.astype(float) @ np.vander(errors[near], 3, True)).T
            deviation = np.sqrt((squares / number - (total / number) ** 2).clip(min=0))
            deviation[deviation < _NO_ERROR] = np.nan
            scores[:, profile] = (errors[rows] - total / number) / deviation
        return scores

    def _sample(self, distance: Floats, forecast: Floats, ranks: Floats) -> Floats:
        nearest = self._nearest(distance)
        ordered = np.sort(np.take_along_axis(self._errors, nearest, axis=1))
        sample = np.take_along_axis(ordered, (ranks * self._count).astype(np.intp), axis=1)
        return self.possible(sample.T, forecast)

    def _ranks(self, distance: Floats) -> Floats:
        """The rank of each profile's error, scaled into (0, 1), in the nearest rows."""
        rows = np.sort(self._nearest(distance))
        size = min(self._count, _LARGEST_SAMPLE)
        errors = self._errors[:, rows[np.arange(size) * self._count // size]]
        ranks: Floats = (errors.argsort(kind="stable").argsort() + 0.5) / size
        return ranks

    def _nearest(self, distance: Floats) -> Ints:
        return np.argpartition(distance, self._count - 1)[..., : self._count]

    def _time_distance(self, hour: float, day: float) -> Floats:
        hours = _around(self._hours - hour, 24.0) / _HOURS
        days = _around(self._days - day, 365.25) / _SEASON_DAYS
        return hours**2 + days**2

    def _level_distance(self, forecast: Floats) -> Floats:
        distance: Floats = (self._levels - (_stretch(forecast) / self._spread)[:, None]) ** 2
        return distance


def _clock(times: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """Hour of the day and day of the year."""
    return np.asarray(times.hour + times.minute / 60), np.asarray(times.dayofyear, dtype=float)


def _around(difference: Floats, cycle: float) -> Floats:
    size = np.abs(difference)
    return np.minimum(size, cycle - size)


def _stretch(forecast: Floats) -> Floats:
    """Spread out low forecasts, where the error changes fastest with the level."""
    stretched: Floats = np.sign(forecast) * np.sqrt(np.abs(forecast))
    return stretched
