"""Paths of a plant's forecast errors, and what they do to its power and its network.

`Plant` calls these functions, so they cannot name its class.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.uncertainty import ErrorModel, Mixture
from vppmodels.uncertainty.analogues import Analogues
from vppmodels.uncertainty.drift import FEWEST_DAYS, RecentDays
from vppmodels.uncertainty.history import split_history
from vppmodels.uncertainty.paths import joined, like_past_days, persistent
from vppmodels.uncertainty.riding_out import Disturbances

#: Day-ahead errors of wind, PV and load an hour apart correlate by about this much.
USUAL_PERSISTENCE = 0.9
# The days whose order gives the dependence; more would reach into another season.
_TEMPLATE_DAYS = 90
# Enough paths that this many may fail, within bounds that keep the time in hand.
_FAILING, _FEWEST_PATHS, _MOST_PATHS = 50, 1000, 20_000
# Limits whose errors point the same way to within this are broken by the same paths.
_SAME_DIRECTION = 0.2
_CURRENT_ANGLES = 8  # the DERs can turn a current any way

logger = logging.getLogger(__name__)


def error_paths(plant: Any, count: int, rng: np.random.Generator) -> Floats:
    """Draw a `Plant`'s errors, by path, period and profile.

    They have the dependence of the history's last days. With a `gmm`, or where `persistence` is
    stated, that gives the dependence between periods.
    """
    if count < 1:
        raise InputError(f"paths: {count} must be at least 1")
    uncertainty, horizon, mixtures = plant.uncertainty, plant.horizon, plant.mixtures
    if uncertainty is None or not mixtures:
        return np.zeros((count, len(horizon), 0))
    fitted = None
    if isinstance(uncertainty.history, pd.DataFrame):
        fitted, _ = split_history(uncertainty.history, uncertainty.holdout)
    models = plant.period_errors
    return draw_paths(models, mixtures, horizon, fitted, uncertainty.persistence, count, rng)


def draw_paths(
    models: Sequence[ErrorModel],
    mixtures: Sequence[Mixture],
    horizon: Horizon,
    history: pd.DataFrame | None,
    persistence: float | None,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """`error_paths` for each period's model, and the mixture that was fitted to `history`."""
    if persistence is None and history is not None:
        analogues = Analogues.of(history, mixtures[0].profiles)
        if recent := RecentDays.of(analogues, horizon.times, _TEMPLATE_DAYS):
            return joined(models, like_past_days(recent.scores, count, rng), rng)
    if persistence is None:
        persistence = USUAL_PERSISTENCE
        why = "a gmm says nothing of it" if history is None else f"under {FEWEST_DAYS} whole days"
        if len(horizon) > 1:
            logger.warning(
                "[uncertainty]: errors an hour apart are taken to correlate by %g (%s); state "
                "their persistence",
                persistence,
                why,
            )
    template = persistent(mixtures, persistence**horizon.hours, count, rng)
    return template if models is mixtures else joined(models, template, rng)


def sizing_paths(plant: Any) -> Floats:
    """The `error_paths` that a joint confidence is sized on."""
    count = int(np.clip(_FAILING / (1 - plant.confidence), _FEWEST_PATHS, _MOST_PATHS))
    return error_paths(plant, count, np.random.default_rng(plant.uncertainty.seed))


def disturbances(plant: Any, errors: Floats) -> Disturbances:
    """What paths of errors do to a `Plant`."""
    uncertainty, horizon, count = plant.uncertainty, plant.horizon, len(errors)
    renewable = [der.renewable for der in plant.ders]
    ratings = np.array([der.p_max_mw for der in plant.ders])[renewable]
    weather, loads, network = np.zeros((3, count, len(horizon)))
    for t in range(len(horizon)):
        by_der = plant.totals(plant.error_inputs(t)[0].T)[:, renewable]
        forecast = plant.power_limits[1][renewable, t]
        weather[:, t] = (errors[:, t] @ by_der).clip(-forecast, ratings - forecast).sum(axis=1)
        loads[:, t] = errors[:, t] @ plant.error_power(t)[1]
        if plant.network is not None:
            network[:, t] = _highest_rank(plant, t, errors[:, t])
    hold = np.ceil(round((uncertainty.hold_hours or np.inf) / horizon.hours, 9))
    periods = int(min(hold, len(horizon)))
    return Disturbances(
        weather, loads, network, horizon.hours, periods, uncertainty.downward_margin
    )


def _highest_rank(plant: Any, period: int, errors: Floats) -> Floats:
    """For each row of errors, its highest rank among the rows in any limit that may bind."""
    deviations = errors.std(axis=0)
    directions = _limits_in_reach(plant, period, np.abs(errors).max(axis=0)) * deviations
    sizes = np.linalg.norm(directions, axis=1)
    directions = directions[sizes > 1e-9] / sizes[sizes > 1e-9, None]
    cells = pd.DataFrame((directions / _SAME_DIRECTION).round())
    values = directions[~cells.duplicated()] @ (errors / np.where(deviations > 0, deviations, 1)).T
    order = values.argsort(axis=1)
    ordered, highest = np.take_along_axis(values, order, axis=1), np.zeros(len(errors), dtype=int)
    # Equal errors all have the rank of the first of them.
    ranks = (np.diff(ordered, prepend=-np.inf) > 0) * np.arange(1, len(errors) + 1)
    np.maximum.at(highest, order.ravel(), np.maximum.accumulate(ranks, axis=1).ravel())
    return highest / (len(errors) + 1)


def _limits_in_reach(plant: Any, period: int, largest: Floats) -> Floats:
    """The slope in the errors of each limit that the DERs and the `largest` errors can reach."""
    grid, count = plant.grid_at(period), len(plant.der_phases)
    try:
        flow = grid.solve(plant.feeder_day.idle[period])
    except LoadFlowError:  # then any error may break a limit
        return np.vstack([np.eye(len(largest)), -np.eye(len(largest))])
    tangent = grid.linearise(flow, method="tangent")
    by_ders, by_errors = tangent.by_port(count), tangent.along(sum(plant.error_inputs(period)))
    voltage, loading = (np.hstack([by_ders[part], by_errors[part]]) for part in range(2))
    ratings = [der.rating_mva / len(der.connections) for der in plant.ders for _ in der.connections]
    radius, (v_min, v_max) = np.concatenate([ratings, ratings, largest]), plant.voltage_band(period)
    swing, slopes = np.abs(voltage) @ radius, voltage[:, 2 * count :]
    branches = loading[np.abs(flow.loading) + np.abs(loading) @ radius >= 1, 2 * count :]
    turns = np.exp(2j * np.pi * np.arange(_CURRENT_ANGLES) / _CURRENT_ANGLES)
    sides = [slopes[flow.voltage + swing >= v_max], -slopes[flow.voltage - swing <= v_min]]
    return np.vstack([*sides, *((turn * branches).real for turn in turns)])
