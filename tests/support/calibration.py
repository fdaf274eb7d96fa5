"""How often a plant's chance constraints, were they binding, are broken on days not fitted to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vppmodels.case_studies.common.operating import linear_model
from vppmodels.data.case.constraints import CURRENT_SIDES
from vppmodels.data.case.power_margins import PowerMargins
from vppmodels.data.horizon import Horizon
from vppmodels.uncertainty import fit_errors

CONFIDENCES = np.array([0.8, 0.9, 0.95])
EVERY_ROW = 10.0  # p.u. of spare room, so that no row is screened out


def error_rows(plant, period):
    """The errors' coefficients in every voltage and current row, then in the two power margins."""
    network = linear_model(plant, period, spare=EVERY_ROW).errors[3:]
    return np.vstack([network, PowerMargins.of(plant, period, None).errors])


def row_kinds(plant):
    """The kind of each of `error_rows`."""
    counts = [2 * len(plant.grid.voltage_names), CURRENT_SIDES * len(plant.grid.current_names), 2]
    return np.repeat(["voltage", "current", "power"], counts)


def breaches(plant, fitted, tested, components=(4,)):
    """Whether each row is broken, by `components`, row of `tested`, confidence and constraint.

    Each tested row is taken as a period of the plant, with its own forecast and linear model.
    """
    names = list(plant.mixtures[0].profiles)
    forecast, actual = (
        pd.DataFrame({name: tested[f"{name}_{part}"] for name in names})
        for part in ("forecast", "actual")
    )
    fits = [fit_errors(fitted, forecast, max_components=most) for most in components]
    profiles = {name: forecast[name].to_numpy() for name in names}
    days = replace(
        plant, horizon=Horizon(tested.index, plant.horizon.hours, profiles), mixtures=fits[0]
    )
    broken = []
    for period, errors in enumerate((actual - forecast).to_numpy()):
        rows = error_rows(days, period)
        limits = [[fit[period].quantile(rows, level) for level in CONFIDENCES] for fit in fits]
        broken.append(rows @ errors > np.array(limits) + 1e-9)
    return np.stack(broken, axis=1)


def folds(history, count, hours_apart):
    """Each day is tested once, at every `hours_apart` hours from an hour that moves on daily."""
    day = pd.factorize(history.index.normalize())[0]
    chosen = ((history.index.hour + day) % hours_apart == 0) & (history.index.minute == 0)
    for fold in range(count):
        yield history[day % count != fold], history[(day % count == fold) & chosen]
