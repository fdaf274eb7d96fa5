"""The profiles that a network file gives its elements."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.errors import InputError

_HOUR = pd.Timedelta(hours=1)
_SLACK_HOURS = 1e-6  # times in files are rounded to the millisecond at best


@dataclass(frozen=True, eq=False)
class Shape:
    """A multiplier that is `values[k]` from `hours[k]` to `hours[k + 1]` after its `origin`.

    A shape whose origin is the start of the study's `"day"` or `"year"` repeats when it ends.
    One with a time for its origin covers those times only; without a zone, they are matched with
    the study's as written. A value that is missing is NaN.
    """

    hours: Floats
    values: Floats
    origin: Literal["day", "year"] | pd.Timestamp = "day"

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The times from and to which it runs; None if it repeats."""
        if isinstance(self.origin, str):
            return None
        first, last = ((self.origin + _HOUR * hour).round("s") for hour in self.hours[[0, -1]])
        return first, last

    def means(self, starts: pd.DatetimeIndex, length_hours: float) -> Floats:
        """The mean over each period; `starts` are in the zone of the study's clock."""
        begin = self._hours_at(starts)
        end = begin + length_hours
        missing = np.isnan(self.values)
        if (span := self.span) and (
            begin.min() < self.hours[0] - _SLACK_HOURS or end.max() > self.hours[-1] + _SLACK_HOURS
        ):
            first, last = span
            raise InputError(
                f"they run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, and the study "
                f"from {starts[0]:%Y-%m-%d %H:%M} for {len(starts) * length_hours:g} hours"
            )
        gaps = self._integral(missing * 1.0, begin, end) > _SLACK_HOURS
        if gaps.any():
            raise InputError(f"one has no value for {starts[gaps.argmax()]:%Y-%m-%d %H:%M}")
        means = self._integral(np.where(missing, 0.0, self.values), begin, end) / length_hours
        return np.round(means, 10)  # a difference of sums leaves crumbs where it should be 0

    def _hours_at(self, starts: pd.DatetimeIndex) -> Floats:
        clock, origin = starts.tz_localize(None), self.origin
        if isinstance(origin, str):
            midnight = clock[0].normalize()
            origin = midnight if origin == "day" else midnight.replace(month=1, day=1)
        return np.asarray(((starts if origin.tzinfo else clock) - origin) / _HOUR, float)

    def _integral(self, values: Floats, begin: Floats, end: Floats) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(values * np.diff(self.hours))])
        rounds, rest = np.divmod(np.array([begin, end]) - self.hours[0], np.ptp(self.hours))
        before, after = rounds * sums[-1] + np.interp(rest + self.hours[0], self.hours, sums)
        return np.asarray(after - before)
