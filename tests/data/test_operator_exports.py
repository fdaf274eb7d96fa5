"""Grid operators' exports, unedited. The expected values were read off the files' own rows."""

import pandas as pd
import pytest

from support.case_files import faults_of, write_case
from vppmodels import as_plant
from vppmodels.io import Dialect, read_series

HERTZ_FORECAST = "50hertz_Windenergie_Prognose_2023_Mar_Oct.csv"
HERTZ_ACTUAL = "50hertz_Windenergie_Hochrechnung_2023_Mar_Oct.csv"
SMARD = "smard_Prognostizierte_Erzeugung_Day-Ahead_2023_Mar-Jun_Oct.csv"
SMARD_WIND = "Wind Onshore [MWh] Berechnete Auflösungen"
FINLAND = "entsoe_Total_Load_FI_2022_Mar-Dec.csv"
FINLAND_FORECAST = "Day-ahead Total Load Forecast [MW] - BZN|FI"
ESTONIA_FORECAST = "entsoe_Wind_Solar_Forecast_EE_2023_Oct.csv"
ESTONIA_ACTUAL = "entsoe_Actual_Generation_EE_2023_Oct.csv"
ESTONIA_WIND = "Generation - Wind Onshore [MW] Day Ahead/ BZN|EE"
ELIA_SOLAR = "elia_SolarForecast_20221001-20221031.xls"
ELIA_LOAD = "elia_total_load_2022_Oct.csv"


@pytest.fixture
def raw(test_data):
    return test_data / "forecasts" / "raw"


def mapped_case(folder, raw, *, start, periods, step, file, forecast, base, **history):
    """A case whose one wind turbine follows a mapped profile."""
    keys = f"file = '{raw / file}'\nforecast = '{forecast}'\nbase_mw = {base!r}\n"
    text = (
        f"[time]\nstart = '{start}'\nperiods = {periods}\nstep_minutes = {step}\n"
        "timezone = 'Europe/Berlin'\n"
        "[[der]]\nname = 'w'\nkind = 'wind'\np_max_mw = 1\nprofile = 'x'\n"
        f"[profiles.columns.x]\n{keys}"
    )
    if history:
        text += f"[uncertainty]\nmax_components = 1\n[uncertainty.columns.x]\n{keys}"
        text += f"actual = '{history['actual']}'\n"
        text += f"actual_file = '{raw / history.get('actual_file', file)}'\n"
    return write_case(folder, text)


@pytest.mark.parametrize(
    ("file", "rows"),
    [
        (HERTZ_FORECAST, 62 * 96),
        (HERTZ_ACTUAL, 62 * 96),
        (SMARD, (31 + 30 + 31 + 30 + 31) * 24),
        (FINLAND, 306 * 24),
        (ESTONIA_FORECAST, 31 * 24),
        (ESTONIA_ACTUAL, 31 * 24),
        (ELIA_SOLAR, 31 * 96 + 4),
        (ELIA_LOAD, 31 * 96 + 4),
    ],
)
def test_row_counts(raw, file, rows):
    series = read_series(raw / file, dialect=Dialect(timezone="Europe/Berlin"))
    assert len(series) == rows
    assert series.index.is_monotonic_increasing
    assert series.index.is_unique


@pytest.mark.parametrize(
    ("file", "column", "start", "periods", "step", "expected"),
    [
        (HERTZ_FORECAST, "MW", "2023-03-26", 92, 15, {7: 12140.96, 8: 12044.34}),
        (HERTZ_FORECAST, "MW", "2023-10-29", 100, 15, {8: 5746.04, 12: 6315.54, 16: 6860.78}),
        (SMARD, SMARD_WIND, "2023-03-26", 23, 60, {1: 27316.75, 2: 25247.75}),
        (SMARD, SMARD_WIND, "2023-10-29", 25, 60, {2: 22270.5, 3: 23712.5, 4: 25014.0}),
        (SMARD, SMARD_WIND, "2023-10-29", 100, 15, {11: 22270.5, 12: 23712.5}),
        (FINLAND, FINLAND_FORECAST, "2022-03-27", 23, 60, {1: 9280, 2: 9341}),
        (ESTONIA_FORECAST, ESTONIA_WIND, "2023-10-01T00:00Z", 24, 60, {0: 130, 1: 153}),
    ],
)
def test_study_days_around_clock_changes(
    tmp_path, raw, file, column, start, periods, step, expected
):
    days = {"start": start, "periods": periods, "step": step}
    case = mapped_case(tmp_path, raw, **days, file=file, forecast=column, base=40_000)
    horizon = as_plant(case).horizon
    assert {t: 40_000 * horizon.profile("x")[t] for t in expected} == pytest.approx(expected)
    end = (horizon.times[-1] + pd.Timedelta(minutes=step)).tz_convert("Europe/Berlin")
    assert end.hour == (2 if start.endswith("Z") else 0)


@pytest.mark.parametrize(
    ("keys", "clean_file", "profile", "periods"),
    [
        (
            {"file": ELIA_SOLAR, "forecast": "Day-Ahead forecast [MW]"}
            | {"actual": "Corrected Upscaled Measurement [MW]", "base": "Monitored Capacity [MWp]"}
            | {"start": "2022-10-30", "step": 15},
            "belgium_2022_15min.csv",
            "pv",
            2980 - 4,  # the last rows have a capacity of 0
        ),
        (
            {"file": ELIA_LOAD, "forecast": "Day-ahead 6PM forecast", "actual": "Total Load"}
            | {"base": 13234.34, "start": "2022-10-30", "step": 15},
            "belgium_2022_15min.csv",
            "load",
            2980,
        ),
        (
            {"file": ESTONIA_FORECAST, "forecast": ESTONIA_WIND, "actual_file": ESTONIA_ACTUAL}
            | {"actual": "Wind Onshore - Actual Aggregated [MW]", "base": 356}
            | {"start": "2023-10-29", "step": 60},
            "estonia_2023_hourly.csv",
            "wind",
            744,
        ),
    ],
)
def test_mapped_histories_equal_the_cleaned_files(
    tmp_path, raw, keys, clean_file, profile, periods
):
    history = as_plant(mapped_case(tmp_path, raw, periods=4, **keys)).uncertainty.history
    clean = pd.read_csv(raw.parent / clean_file, index_col="time", parse_dates=True)
    expected = clean.loc[history.index, [f"{profile}_forecast", f"{profile}_actual"]]
    assert len(history) == periods
    assert history.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)


def test_a_history_in_two_files_is_averaged_to_hours(tmp_path, raw):
    keys = {"file": HERTZ_FORECAST, "forecast": "MW", "actual": "MW", "actual_file": HERTZ_ACTUAL}
    case = mapped_case(tmp_path, raw, start="2023-03-01", periods=1, step=60, base=2e4, **keys)
    history = as_plant(case).uncertainty.history
    assert len(history) == 62 * 24 - 1  # one quarter-hour of 30 March is "-"
    assert 4 * 2e4 * history.iloc[0].to_numpy() == pytest.approx(
        [1084.64 + 1075.12 + 1069.42 + 1072.59, 582.92 + 610.19 + 633.33 + 659.65]
    )


def test_gaps_are_counted_in_a_history_and_refused_in_the_study_day(tmp_path, raw):
    keys = {"file": FINLAND, "forecast": FINLAND_FORECAST, "base": 15_000, "periods": 2, "step": 60}
    keys["actual"] = "Actual Total Load [MW] - BZN|FI"
    dashes = sum('"-"' in line for line in (raw / FINLAND).read_text().splitlines())
    plant = as_plant(mapped_case(tmp_path, raw, start="2022-06-01", **keys))
    assert len(plant.uncertainty.history) == 306 * 24 - dashes
    assert f"{dashes:,} more with a gap were dropped" in plant.notes[0]
    (fault,) = faults_of(mapped_case(tmp_path, raw, start="2022-10-30", **keys))
    assert "2022-10-29 22:00 UTC" in fault
