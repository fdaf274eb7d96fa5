"""Straight lines whose greatest bounds a function of a mixture from above, for use in an LP."""

import numpy as np
from scipy.special import ndtr

from vppmodels.arrays import Floats
from vppmodels.uncertainty.mixture import Mixture

Lines = list[tuple[float, float]]  # (slope, intercept)

_QUANTILE_SAMPLES = 129
_TAIL_CHORDS = 16
_TAIL_RATIO = 0.65


def quantile_envelope(
    mixture: Mixture,
    base: Floats,
    step: Floats,
    interval: tuple[float, float],
    probability: float,
    tolerance: float,
) -> Lines:
    """Bound the quantile along `base + s * step` for every `s` in `interval`.

    Where the quantile is convex in `s`, as a Gaussian's upper quantiles are, the bound is within
    `tolerance` of it.
    """
    if interval[1] - interval[0] < 1e-9:
        return [(0.0, float(mixture.quantile(base + interval[0] * step, probability)[0]))]
    s = np.linspace(*interval, _QUANTILE_SAMPLES)
    values = mixture.quantile(base + s[:, None] * step, probability)
    # Between samples, a concave stretch rises above their chord by less than this.
    bulge = np.pad(np.maximum(-np.diff(values, 2), 0.0), 1, mode="edge") / 2
    return _chords(s, values + bulge, tolerance)


def excess_envelope(mixture: Mixture, direction: Floats, least: float) -> Lines:
    """Bound the mean of `max(direction @ error - level, 0)` for every level from `least` up."""
    tail = 1 - float(mixture.cdf(direction, least)[0])
    levels = np.array([least])
    if tail > 1e-9:
        rarer = 1 - tail * _TAIL_RATIO ** np.arange(1, _TAIL_CHORDS + 1)
        beyond = mixture.quantile(np.tile(direction, (_TAIL_CHORDS, 1)), rarer)
        levels = np.concatenate([levels, beyond])
        levels = levels[np.diff(levels, prepend=-np.inf) > 1e-6]
    values = _mean_excess(mixture, direction, levels)
    slopes = np.append(np.diff(values) / np.diff(levels), 0.0)
    return list(zip(slopes.tolist(), (values - slopes * levels).tolist(), strict=True))


def _mean_excess(mixture: Mixture, direction: Floats, levels: Floats) -> Floats:
    spread = np.sqrt(np.maximum(mixture.covariances @ direction @ direction, 1e-24))
    z = (mixture.means @ direction - levels[:, None]) / spread
    parts = spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    return np.asarray(parts @ mixture.weights)


def _chords(x: Floats, y: Floats, tolerance: float) -> Lines:
    """Split where the chord is furthest above the samples; lift it over those above it."""
    slope = (y[-1] - y[0]) / (x[-1] - x[0])
    gaps = y[0] + slope * (x - x[0]) - y
    if gaps.max() <= max(tolerance, 1e-9):
        return [(float(slope), float(y[0] - slope * x[0] - gaps.min()))]
    split = int(gaps.argmax())
    left = _chords(x[: split + 1], y[: split + 1], tolerance)
    return left + _chords(x[split:], y[split:], tolerance)
