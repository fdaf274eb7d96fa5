import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from support.calibration import CONFIDENCES, breaches, folds
from vppmodels import InputError, Uncertainty, as_plant, load_case
from vppmodels.data.case.bundled import BUNDLED_CASES
from vppmodels.uncertainty import fit_errors
from vppmodels.uncertainty.history import split_history

YEAR = pd.date_range("2021-01-01", periods=365 * 24, freq="h", tz="UTC")


def history_of(times=YEAR, **pairs):
    columns = {}
    for name, (forecast, error) in pairs.items():
        columns |= {f"{name}_forecast": forecast, f"{name}_actual": forecast + error}
    return pd.DataFrame(columns, times)


def forecast_at(hours, **levels):
    return pd.DataFrame(levels, pd.Timestamp("2022-06-21", tz="UTC") + pd.to_timedelta(hours, "h"))


def deviations(mixtures):
    return [np.sqrt(mixture.covariance[0, 0]) for mixture in mixtures]


def test_errors_follow_the_time_of_day():
    noise = np.random.default_rng(0).normal(size=len(YEAR))
    history = history_of(x=(0.5, np.where(YEAR.hour < 12, 0.01, 0.08) * noise))
    mixtures = fit_errors(history, forecast_at([5, 17], x=0.5))
    assert deviations(mixtures) == pytest.approx([0.01, 0.08], rel=0.12)


def test_errors_follow_the_forecast_level_within_one_hour():
    rng = np.random.default_rng(1)
    level = rng.uniform(0, 1, len(YEAR))
    history = history_of(x=(level, level * rng.normal(-0.1, 0.1, len(YEAR))))
    mixtures = fit_errors(history, forecast_at([12, 12.25], x=[0.2, 0.8]))
    assert deviations(mixtures) == pytest.approx([0.02, 0.08], rel=0.2)
    assert [mixture.mean[0] for mixture in mixtures] == pytest.approx([-0.02, -0.08], rel=0.2)


def test_two_modes_and_a_correlation_are_found():
    rng = np.random.default_rng(2)
    noise = rng.normal(0, 0.02, (2, len(YEAR)))
    first = np.where(rng.random(len(YEAR)) < 0.25, -0.3, 0.1) + noise[0]
    history = history_of(a=(0.5, first), b=(0.5, -0.5 * first + noise[1]))
    (mixture,), (single,) = (
        fit_errors(history, forecast_at([9], a=0.5, b=0.5), max_components=most) for most in (4, 1)
    )
    assert sorted(mixture.weights) == pytest.approx([0.25, 0.75], abs=0.06)
    assert mixture.quantile([[1, 0]], 0.1) == pytest.approx(-0.3 + 0.02 * norm.ppf(0.4), abs=0.01)
    assert mixture.covariance[0, 1] / mixture.covariance[0, 0] == pytest.approx(-0.5, abs=0.03)
    assert len(single.weights) == 1


def test_a_constant_column_has_exactly_no_error():
    noise = np.random.default_rng(3).normal(0, 0.05, len(YEAR))
    sun = np.clip(np.sin((YEAR.hour - 6) * np.pi / 12), 0, None).round(3)
    history = history_of(pv=(sun, sun * noise), load=(0.6, noise))
    (night,) = fit_errors(history, forecast_at([1], pv=0.0, load=0.6))
    assert night.quantile([[1, 0], [-1, 0]], 0.999).tolist() == [0, 0]
    assert night.quantile([[0, 1]], 0.9) == pytest.approx(0.05 * norm.ppf(0.9), rel=0.2)


@pytest.mark.parametrize("rows", [1, 2, 3, 10, 50])
def test_a_short_history_gives_its_own_moments(rows):
    errors = np.random.default_rng(rows).normal(0, 0.05, rows)
    history = history_of(YEAR[:rows], a=(0.5, errors), b=(0.5, 2 * errors))
    (mixture,) = fit_errors(history, forecast_at([12], a=0.5, b=0.5))
    assert mixture.mean == pytest.approx([errors.mean(), 2 * errors.mean()])
    assert mixture.covariance == pytest.approx(errors.var() * np.array([[1, 2], [2, 4]]), abs=1e-12)


def test_the_fit_is_repeatable_and_skips_gaps():
    errors = np.random.default_rng(4).laplace(0, 0.03, len(YEAR))
    history = history_of(x=(0.5, np.where(YEAR.day == 13, np.nan, errors)))
    first, again = (fit_errors(h, forecast_at([3], x=0.5))[0] for h in (history, history.dropna()))
    assert first.means.tolist() == again.means.tolist()
    with pytest.raises(InputError, match="no column 'y_forecast'"):
        fit_errors(history, forecast_at([3], y=0.5))


def test_whole_days_are_held_out_unless_there_are_few():
    history = history_of(x=(0.5, 0.0))
    fitted, held_out = split_history(history, 0.2)
    assert (len(fitted), len(held_out)) == (292 * 24, 73 * 24)
    assert set(fitted.index.date).isdisjoint(held_out.index.date)
    assert split_history(history[: 29 * 24], 0.2)[1].empty


def test_constraints_are_calibrated_on_held_out_belgian_days(test_data):
    """A year's days at one hour each. benchmarks/calibration.py has the full sample."""
    file = test_data / "forecasts" / "belgium_2022_15min.csv"
    update = {"uncertainty": Uncertainty(history=file)}
    plant = as_plant(load_case(BUNDLED_CASES["cigre15-paper"]).model_copy(update=update))
    splits = folds(plant.uncertainty.history, 5, hours_apart=24)
    broken = np.concatenate([breaches(plant, *split)[0] for split in splits])
    excess = broken.mean(axis=0) - (1 - CONFIDENCES)[:, None]
    sampling_error = np.sqrt(CONFIDENCES * (1 - CONFIDENCES) / len(broken))
    assert np.all(np.abs(excess.mean(axis=1)) <= 0.03)
    assert np.all(excess.max(axis=1) <= 0.03 + 2 * sampling_error)
