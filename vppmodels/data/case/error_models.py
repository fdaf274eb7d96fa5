"""The error model of each period: the one that `margins` names, or the formulation's."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.schema import Uncertainty
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.uncertainty import Empirical, ErrorModel, Mixture, MomentBound
from vppmodels.uncertainty.fitting import error_samples
from vppmodels.uncertainty.history import split_history


def named_models(
    uncertainty: Uncertainty | None, horizon: Horizon, mixtures: tuple[Mixture, ...]
) -> tuple[ErrorModel, ...]:
    """The models that `[uncertainty] margins` asks for."""
    if uncertainty is None or not mixtures or uncertainty.margins == "gmm":
        return mixtures
    if uncertainty.margins == "moment":
        return tuple(MomentBound(mixture) for mixture in mixtures)
    profiles = mixtures[0].profiles
    samples = past_errors(uncertainty, horizon, profiles) or []
    return tuple(Empirical(profiles, sample) for sample in samples)


def past_errors(
    uncertainty: Uncertainty | None, horizon: Horizon, profiles: tuple[str, ...]
) -> list[Floats] | None:
    """For each period, the errors of the past periods most like it; None without a history."""
    if uncertainty is None or not isinstance(uncertainty.history, pd.DataFrame):
        return None
    fitted, _ = split_history(uncertainty.history, uncertainty.holdout)
    forecast = pd.DataFrame({name: horizon.profile(name) for name in profiles}, horizon.times)
    hours = error_samples(fitted, forecast, uncertainty.drift_window)
    return [sample for _, samples in hours for sample in samples]


def given_models(given: Any, plant: Any) -> tuple[ErrorModel, ...]:
    """The models of `Formulation.errors`, checked against the plant."""
    place, periods = "formulation: errors:", len(plant.horizon)
    if not plant.mixtures:
        raise InputError(f"{place} the case has no forecast errors to replace; add [uncertainty]")
    if isinstance(given, Sequence):
        models = tuple(given)
    elif callable(given) and (isinstance(given, type) or not hasattr(given, "quantile")):
        models = tuple(given(plant, period) for period in range(periods))
    else:
        models = (given,) * periods
    if len(models) != periods:
        raise InputError(f"{place} {len(models)} models for {periods} periods")
    for model, own in zip(models, plant.mixtures, strict=True):
        if lacks := [key for key in ("profiles", "quantile", "sample") if not hasattr(model, key)]:
            raise InputError(f"{place} {type(model).__name__} has no {' and no '.join(lacks)}")
        if tuple(model.profiles) != own.profiles:
            raise InputError(f"{place} its profiles must be {own.profiles}, not {model.profiles}")
    return models
