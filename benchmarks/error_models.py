"""Where the mixture earns its place: pinball loss of quantiles for days that lay ahead of the fit.

    VPPMODELS_TEST_DATA=... python benchmarks/error_models.py [EVERY]

One day in EVERY from April to December is fitted from the days before it. The errors scored are
those of wind, PV and load alone, and of their net power at equal ratings; PV counts by day only.
The loss is the mean over both tails at each confidence, in thousandths of a per unit.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from backtest import HISTORIES

from vppmodels.uncertainty import Empirical, ErrorModel, fit_errors
from vppmodels.uncertainty.fitting import error_samples

PROFILES = ("wind", "pv", "load")
DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, -1]], dtype=float)
CONFIDENCES = (0.8, 0.9, 0.95, 0.99)


def models(past: pd.DataFrame, forecast: pd.DataFrame) -> dict[str, list[ErrorModel]]:
    hours = error_samples(past, forecast, 60)
    return {
        "Gaussian, no drift": list(fit_errors(past, forecast, max_components=1)),
        "Gaussian": list(fit_errors(past, forecast, max_components=1, drift_days=60)),
        "mixture, BIC": list(fit_errors(past, forecast, drift_days=60)),
        "mixture, AIC": list(fit_errors(past, forecast, drift_days=60, criterion="aic")),
        "empirical": [Empirical(PROFILES, one) for _, samples in hours for one in samples],
    }


def losses(model: ErrorModel, errors: np.ndarray, by_day: bool) -> np.ndarray:
    """By confidence."""
    rows = DIRECTIONS if by_day else DIRECTIONS[[0, 2, 3]] * [1, 0, 1]
    levels = np.repeat(CONFIDENCES, 2 * len(rows))
    rows = np.tile(np.vstack([rows, -rows]), (len(CONFIDENCES), 1))
    beyond = rows @ errors - model.quantile(rows, levels)
    loss = np.maximum(levels * beyond, (levels - 1) * beyond)
    return 1000 * loss.reshape(len(CONFIDENCES), -1).mean(axis=1)


def study(name: str, every: int) -> None:
    file, year = HISTORIES[name]
    path = Path(os.environ["VPPMODELS_TEST_DATA"], "forecasts", file)
    history = pd.read_csv(path, index_col=0, parse_dates=True).resample("h").mean().dropna()
    found: dict[str, list[np.ndarray]] = {}
    for day in pd.date_range(f"{year}-04-01", f"{year}-12-30", freq=f"{every}D", tz="UTC"):
        rows = history[history.index.normalize() == day]
        forecast = pd.DataFrame({profile: rows[f"{profile}_forecast"] for profile in PROFILES})
        actual = rows[[f"{profile}_actual" for profile in PROFILES]]
        errors = actual.to_numpy() - forecast.to_numpy()
        for label, own in models(history[history.index < day], forecast).items():
            periods = zip(own, errors, forecast["pv"] > 0, strict=True)
            found.setdefault(label, []).append(np.mean([losses(*one) for one in periods], axis=0))
    days = {label: np.array(rows) for label, rows in found.items()}
    table = pd.DataFrame({label: rows.mean(axis=0) for label, rows in days.items()}, CONFIDENCES).T
    table["mean"] = table.mean(axis=1)
    apart = [(rows - days["mixture, BIC"]).mean(axis=1) for rows in days.values()]
    table["standard error of the gap to BIC"] = [gap.std() / np.sqrt(len(gap)) for gap in apart]
    print(f"{name}, {len(apart[0])} days\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    for history_name in HISTORIES:
        study(history_name, int(sys.argv[1]) if sys.argv[1:] else 7)
