"""The paths for which a commitment is planned, and the real days on which it is tested."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.disturbances import USUAL_PERSISTENCE, draw_paths
from vppmodels.data.case.misses import miss_mw
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.vpp_misses import own_history, past_errors
from vppmodels.errors import InputError
from vppmodels.io.resampling import usual_step
from vppmodels.uncertainty.reduction import forward_selection

DEFAULT_PATHS = 10
_DRAWN = 1000  # before the reduction; their distances take 8 MB
# A deep shortage sheds load, at far above the cost of fuel. Without more weight on it, the
# reduction keeps only ordinary paths.
_DEEP, _DEEP_WEIGHT = 0.8, 10.0
_DAY = pd.Timedelta(days=1)


def planning_paths(system: PowerSystem, count: int | None) -> ErrorPaths | None:
    """The user's paths or the error model's, reduced to `count`; None if nothing is uncertain.

    By default all of the user's are kept, or `DEFAULT_PATHS` of the model's.
    """
    if count is not None and count < 1:
        raise InputError(f"paths: {count} must be at least 1")
    if (paths := system.given_paths) is None:
        if not system.mixtures:
            return None
        count = count or DEFAULT_PATHS
        paths = drawn_paths(system, max(_DRAWN, count))
    if count is None or count >= len(paths):
        return paths
    by_bus = errors_by_bus(system, paths)
    total = by_bus.sum(axis=1)
    deep = _DEEP_WEIGHT * (-total - np.quantile(-total, _DEEP, axis=0)).clip(min=0)
    points = np.hstack([total, deep, by_bus[:, by_bus.any(axis=(0, 2))].reshape(len(paths), -1)])
    return paths.chosen(*forward_selection(points, paths.probabilities, count))


def unseen_days(system: PowerSystem) -> ErrorPaths:
    """The forecast plus the errors of each whole day of the history that the fit has not seen.

    They are the held-out days and, if the history has it, the study's own.
    """
    uncertainty, times = system.data.uncertainty, system.horizon.times
    if uncertainty is None or system.history.empty or not system.mixtures:
        raise InputError("replay: it needs real errors; give a history under [uncertainty]")
    profiles = system.mixtures[0].profiles
    unseen = past_errors(uncertainty.split(system.history, times)[1], profiles)
    step = usual_step(pd.DatetimeIndex(system.history.index), _DAY)
    shifts = pd.DatetimeIndex(unseen.index).normalize().unique() - times[0].normalize()
    found = {shift: _rows_at(unseen, times + shift, step) for shift in shifts}
    days = {shift: rows for shift, rows in found.items() if np.isfinite(rows).all()}
    if not days:
        raise InputError(
            "replay: no held-out stretch of the history covers the horizon. Days are held out of "
            "a history of 30 days or more, by [uncertainty] holdout; the study's own days count too"
        )
    names = tuple(f"{times[0] + shift:%Y-%m-%d}" for shift in days)
    rng = np.random.default_rng([uncertainty.seed, times[0].toordinal()])
    paths = _with_errors(system, names, np.array(list(days.values())), rng)
    for vpp in system.data.vpps:
        plant = system.plants.get(vpp.name)
        if vpp.name in paths.misses_mw and plant and (own := own_history(plant)) is not None:
            own_step = usual_step(pd.DatetimeIndex(own.index), _DAY)
            rows = np.array([_rows_at(own, times + shift, own_step) for shift in days])
            if (known := np.isfinite(rows).all(axis=(1, 2))).any():
                real = [miss_mw(plant, t, rows[known, t]) for t in range(len(times))]
                paths.misses_mw[vpp.name][known] = vpp.count * np.transpose(real)
    return paths


def errors_by_bus(system: PowerSystem, paths: ErrorPaths) -> Floats:
    """MW injected above the forecast if nothing is curtailed, by path, bus and period."""
    errors = np.zeros((len(paths), *system.demand.shape))
    for element, size in system.followers():
        if (actual := paths.actual.get(str(element.profile))) is not None:
            change = actual - system.horizon.profile(element.profile)
            errors[:, system.bus_index(element.bus)] += size * change
    for vpp in system.data.vpps:
        errors[:, system.bus_index(vpp.bus)] += paths.misses_mw.get(vpp.name, 0.0)
    return errors


def drawn_paths(system: PowerSystem, count: int = _DRAWN) -> ErrorPaths:
    """Equally likely paths of the error model, with the VPPs' misses."""
    uncertainty, horizon = system.data.uncertainty, system.horizon
    assert uncertainty is not None
    fitted = None if system.history.empty else uncertainty.split(system.history, horizon.times)[0]
    rng, mixtures = np.random.default_rng(uncertainty.seed), system.mixtures
    errors = draw_paths(mixtures, mixtures, horizon, fitted, uncertainty.persistence, count, rng)
    return _with_errors(system, tuple(map(str, range(count))), errors, rng)


def _with_errors(
    system: PowerSystem, names: tuple[str, ...], errors: Floats, rng: np.random.Generator
) -> ErrorPaths:
    """Equally likely paths from errors by path, period and profile, with misses to match."""
    farms, actual = {farm.profile for farm in system.data.wind}, {}
    for j, name in enumerate(system.mixtures[0].profiles):
        if name in system.horizon.profiles:
            forecast = system.horizon.profile(name)
            values = forecast + errors[:, :, j]
            actual[name] = values.clip(0, np.maximum(forecast, 1)) if name in farms else values
    paths = ErrorPaths(names, np.full(len(names), 1 / len(names)), actual)
    kept = USUAL_PERSISTENCE**system.horizon.hours
    own, scores = rng.standard_normal(errors.shape[:2]), np.zeros(errors.shape[:2])
    for t, mixture in enumerate(system.mixtures):
        own[:, t] = kept * own[:, t - 1] + np.sqrt(1 - kept**2) * own[:, t] if t else own[:, t]
        weights = system.error_weights[:, t]
        if spread := np.sqrt(np.maximum(weights @ mixture.covariance @ weights, 0.0)):
            scores[:, t] = (errors[:, t] - mixture.mean) @ weights / spread
        else:
            scores[:, t] = rng.standard_normal(len(names))
    misses = {
        name: np.transpose([vpp.at(t, scores[:, t], own[:, t]) for t in range(own.shape[1])])
        for name, vpp in system.misses.items()
    }
    return replace(paths, misses_mw=misses)


def _rows_at(errors: pd.DataFrame, times: pd.DatetimeIndex, step: pd.Timedelta) -> Floats:
    """The rows whose periods hold `times`; NaN where there is none."""
    within = step - pd.Timedelta(milliseconds=1)
    return np.asarray(errors.sort_index().reindex(times, method="ffill", tolerance=within), float)
