"""Gaussian mixtures fitted to the forecast history, one for each period."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError
from vppmodels.uncertainty.analogues import Analogues
from vppmodels.uncertainty.clustering import CONSTANT, cluster
from vppmodels.uncertainty.drift import RecentDays
from vppmodels.uncertainty.history import utc_times
from vppmodels.uncertainty.mixture import Mixture


def fit_errors(
    history: pd.DataFrame,
    forecast: pd.DataFrame,
    *,
    seed: int = 0,
    max_components: int = 4,
    drift_days: int = 0,
    criterion: Literal["bic", "aic"] = "bic",
) -> tuple[Mixture, ...]:
    """Fit the distribution of ``actual - forecast`` for each row of ``forecast``.

    Each fit uses the past rows nearest in time of day, forecast level and season.

    Args:
        history: Indexed by time, with ``<profile>_forecast`` and ``<profile>_actual`` in per unit.
            Rows with a gap are left out.
        forecast: Indexed by time, with a column for each profile.
        seed: Starts the EM algorithm.
        max_components: The criterion chooses up to this many components; 1 gives a single Gaussian.
        drift_days: Each profile's mean and spread are corrected by how so many of the last days
            fell within their own distributions.
        criterion: Bayes's or Akaike's, which asks less of a further component.
    """
    profiles = tuple(str(name) for name in forecast.columns)
    levels = forecast.to_numpy(dtype=float)
    if max_components < 1:
        raise InputError(f"max_components must be at least 1, not {max_components}")
    if criterion not in ("bic", "aic"):
        raise InputError(f"criterion: {criterion!r} is not one of 'bic', 'aic'")
    if not np.isfinite(levels).all():
        raise InputError("the forecast has a missing value")
    if not profiles:
        return (Mixture((), np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0))),) * len(forecast)
    mixtures: dict[int, Mixture] = {}
    # EM is the slow step, so the periods of one hour share its assignment of rows to components.
    for periods, samples in error_samples(history, forecast, drift_days):
        membership = cluster(np.mean(samples, axis=0), seed, max_components, criterion)
        for period, sample in zip(periods, samples, strict=True):
            mixtures[period] = _moments(profiles, sample, membership)
    return tuple(mixtures[period] for period in range(len(forecast)))


def error_samples(
    history: pd.DataFrame, forecast: pd.DataFrame, drift_days: int = 0
) -> Iterator[tuple[Ints, list[Floats]]]:
    """The periods of each hour, with the past errors that are most like each of them."""
    analogues = Analogues.of(history, tuple(str(name) for name in forecast.columns))
    times, levels = utc_times(forecast), forecast.to_numpy(dtype=float)
    recent = RecentDays.of(analogues, times, drift_days) if drift_days else None
    for periods in forecast.groupby(times.floor("h")).indices.values():
        samples = analogues.samples(times[periods], levels[periods])
        if recent is not None:
            pairs = zip(periods, samples, strict=True)
            samples = [analogues.possible(recent.corrected(t, one), levels[t]) for t, one in pairs]
        yield periods, samples


def _moments(profiles: tuple[str, ...], sample: Floats, membership: Floats) -> Mixture:
    """The mixture whose components have the weighted moments of the sample."""
    totals = membership.sum(axis=0)
    shares = membership[:, totals > 0].T / totals[totals > 0, None]
    means = shares @ sample
    offsets = (sample - means[:, None, :]) * (sample.std(axis=0) > CONSTANT)
    covariances = (offsets.transpose(0, 2, 1) * shares[:, None, :]) @ offsets
    return Mixture(profiles, totals[totals > 0] / len(sample), means, covariances)
