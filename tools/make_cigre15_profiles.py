"""Writes forecast.csv and history.csv of the bundled cigre15 cases from the simbench package.

Run from the repository's root: python tools/make_cigre15_profiles.py [FOLDER]
"""

import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

SOURCE = "simbench/networks/1-complete_data-mixed-all-0-sw"
TARGET = Path(__file__).parents[1] / "case_studies" / "bundled" / "cigre15"
SERIES = {
    "wind": ("RESProfile.csv", "WP4"),
    "pv": ("RESProfile.csv", "PV3"),
    "load": ("LoadProfile.csv", "mv_semiurb_pload"),
}
STUDY_DAY = pd.Timestamp("2016-07-26", tz="UTC")
HISTORY_DAYS = 168
STEPS_PER_DAY = 96


def read_actual(file: str, column: str) -> pd.Series:
    """One series of 2016, in whole UTC days."""
    path = metadata.distribution("simbench").locate_file(f"{SOURCE}/{file}")
    table = pd.read_csv(path, sep=";", usecols=["time", column])
    local = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
    times = local.tz_localize("Europe/Berlin", ambiguous="infer").tz_convert("UTC")
    return table[column].set_axis(times)["2016-01-01":"2016-12-30"]


def days_before(actual: pd.Series, days: range) -> pd.Series:
    """The mean value at the same time on each of some earlier days."""
    return sum(actual.shift(day * STEPS_PER_DAY) for day in days) / len(days)


def forecast_wind(actual: pd.Series) -> pd.Series:
    """The last 3 hours before midnight, decaying to the mean of the last 28 days."""
    midnight = actual.index.normalize()
    recent = actual.rolling(12).mean().shift()[midnight].to_numpy()
    usual = actual.rolling(28 * STEPS_PER_DAY).mean().shift()[midnight].to_numpy()
    kept = np.exp(-np.asarray((actual.index - midnight) / pd.Timedelta(hours=12)))
    return pd.Series(kept * recent + (1 - kept) * usual, index=actual.index)


def forecast_pv(actual: pd.Series) -> pd.Series:
    """A third of yesterday and two thirds of the mean of the last 14 days."""
    return (days_before(actual, range(1, 2)) + 2 * days_before(actual, range(1, 15))) / 3


def forecast_load(actual: pd.Series) -> pd.Series:
    """The mean of the same weekday in the last 4 weeks."""
    return days_before(actual, range(7, 29, 7))


def write(table: pd.DataFrame, path: Path) -> None:
    table.round(3).to_csv(
        path,
        index_label="time",
        date_format="%Y-%m-%dT%H:%MZ",
        float_format="%g",
        lineterminator="\n",
    )


def main(folder: Path) -> None:
    actual = pd.DataFrame({name: read_actual(*source) for name, source in SERIES.items()})
    day = (actual.index.normalize() - STUDY_DAY).days
    past = (day >= -HISTORY_DAYS) & (day < 0)
    actual["load"] /= actual.loc[past, "load"].max()
    methods = {"wind": forecast_wind, "pv": forecast_pv, "load": forecast_load}
    forecast = pd.DataFrame({name: method(actual[name]) for name, method in methods.items()})
    history = {
        f"{name}_{part}": table.loc[past, name]
        for name in SERIES
        for part, table in (("forecast", forecast), ("actual", actual))
    }
    write(forecast[day == 0], folder / "forecast.csv")
    write(pd.DataFrame(history), folder / "history.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else TARGET)
