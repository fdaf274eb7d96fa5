"""The VPPs' own misses, as errors that the system must balance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant

# Where no history tells: a VPP shares the weather of the farms in part, but has loads of its own.
_USUAL_CORRELATION = 0.5
_FEWEST_COMMON_ROWS = 240  # ten days of hours


@dataclass(frozen=True, eq=False)
class Misses:
    """What all `count` of a VPP give above their schedule, in MW.

    `levels` has equally likely values for each period, in rising order. Their ranks follow those
    of the system's other errors with a `correlation`. Apart from that, all VPPs miss together.
    """

    levels: Floats
    correlation: float

    def at(self, period: int, system: Floats, own: Floats) -> Floats:
        """The misses when the system's error and the VPPs' own have these normal scores."""
        levels = self.levels[period]
        ranks = (ndtr(self.score(system, own)) * len(levels)).astype(int)
        return np.asarray(levels[ranks.clip(max=len(levels) - 1)])

    def score(self, system: Floats, own: Floats) -> Floats:
        """The normal score of the VPP's error."""
        return np.asarray(self.correlation * system + np.sqrt(1 - self.correlation**2) * own)


def past_errors(history: pd.DataFrame, profiles: tuple[str, ...]) -> pd.DataFrame:
    """Actual less forecast, by time and profile."""
    return pd.DataFrame({p: history[f"{p}_actual"] - history[f"{p}_forecast"] for p in profiles})


def own_history(plant: Plant | None) -> pd.DataFrame | None:
    """The past errors of a plant's profiles, if it has any."""
    if plant is None or not plant.mixtures or plant.uncertainty is None:
        return None
    if not isinstance(history := plant.uncertainty.history, pd.DataFrame):
        return None
    return past_errors(history, plant.mixtures[0].profiles)


def correlation_with(total_mw: pd.Series, plant: Plant | None) -> float:
    """How a plant's past error went with the system's, where their histories overlap."""
    if plant is None or (errors := own_history(plant)) is None:
        return _USUAL_CORRELATION
    weights = np.mean([np.add(*plant.error_power(t)) for t in plant.select(None)], axis=0)
    both = pd.concat([total_mw, errors @ weights], axis=1, join="inner")
    if len(both) < _FEWEST_COMMON_ROWS or not (both.std() > 0).all():
        return _USUAL_CORRELATION
    return float(both.corr().to_numpy()[0, 1])
