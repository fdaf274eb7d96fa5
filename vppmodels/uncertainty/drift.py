"""How the last days fell within the errors expected of them, and the correction that follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.uncertainty.analogues import Analogues

#: Fewer days than this show neither a drift nor a dependence.
FEWEST_DAYS = 10
# A day with more gaps than this would lend its path mostly other days' values.
_LEAST_COVERED = 0.7
# A day's weight halves in this part of the days looked at. A bias has a fast and a slow part.
_FAST_HALF_LIFE, _SLOW_HALF_LIFE = 1 / 20, 1 / 3
# Days' worth of weight that says "no drift", so that a few odd days do not move the fit far.
_FAST_PRIOR, _SLOW_PRIOR = 3.0, 6.0
# Periods this many hours apart share their drift.
_POOLED_HOURS = 2.0
# An outage of the meter is no forecast error; it counts as this many deviations.
_LARGEST_SCORE = 6.0


@dataclass(frozen=True, eq=False)
class RecentDays:
    """The errors of the last days at a study's times of day, in deviations from what is expected.

    Attributes:
        scores: By day, oldest first, period and profile. NaN at a gap, or where no error was
            to be expected, as of PV at night.
        bias: By period and profile, the recent mean of the scores.
        spread: Their recent standard deviation.
    """

    scores: Floats
    bias: Floats
    spread: Floats

    @classmethod
    def of(cls, analogues: Analogues, times: pd.DatetimeIndex, days: int) -> RecentDays | None:
        """The last `days` before `times`, or else the history's last. None if it has too few."""
        rows, ends = analogues.rows_by_day(times)
        covered = (rows >= 0).mean(axis=1) >= _LEAST_COVERED
        earlier = covered & (ends < times[0])
        chosen = np.flatnonzero(earlier if earlier.sum() >= FEWEST_DAYS else covered)[-days:]
        if len(chosen) < FEWEST_DAYS:
            return None
        scores = analogues.scores(rows[chosen])
        ages = (chosen[-1] - chosen) / days
        hours = np.asarray((times - times[0]) / pd.Timedelta(hours=1))
        tame = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        slow, fast = (0.5 ** (ages / half_life) for half_life in (_SLOW_HALF_LIFE, _FAST_HALF_LIFE))
        bias = _recent_mean(tame, slow, hours, 0.0, _SLOW_PRIOR)
        bias += _recent_mean(tame - bias, fast, hours, 0.0, _FAST_PRIOR)
        variance = _recent_mean((tame - bias) ** 2, slow, hours, 1.0, _SLOW_PRIOR)
        return cls(scores, bias, np.sqrt(variance))

    def corrected(self, period: int, sample: Floats) -> Floats:
        """A sample of a period's errors, moved and stretched as the last days were."""
        mean, deviation = sample.mean(axis=0), sample.std(axis=0)
        stretched = mean + self.spread[period] * (sample - mean)
        # No error at all, as of PV before dawn, is a case of its own, and does not drift.
        return np.where(sample == 0, 0.0, stretched + self.bias[period] * deviation)


def _recent_mean(
    values: Floats, weights: Floats, hours: Floats, prior: float, prior_days: float
) -> Floats:
    """The weighted mean over days and neighbouring periods, drawn toward `prior`."""
    known = np.isfinite(values)
    sums = np.tensordot(weights, np.where(known, values, 0.0), axes=1)
    totals = np.tensordot(weights, known, axes=1)
    means = np.empty_like(sums)
    for period, hour in enumerate(hours):
        near = np.exp(-0.5 * ((hours - hour) / _POOLED_HOURS) ** 2)
        near /= near.sum()
        means[period] = (near @ sums + prior * prior_days) / (near @ totals + prior_days)
    return means
