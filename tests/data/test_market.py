"""The `[market]` table: the study's prices, and the days before it."""

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.case_files import faults_of, write_case

ENGINE = vm.Chp(name="engine", p_max_mw=1)
CASE = """
[time]
start = "2023-03-28T00:00"
periods = 2
timezone = "Europe/Berlin"
[[der]]
name = "engine"
kind = "chp"
p_max_mw = 1
[market]
"""


def local_clock(first="2023-03-24", last="2023-03-30", step="1h"):
    """Prices that spell their own day and hour in Berlin."""
    times = pd.date_range(first, last, freq=step, tz="Europe/Berlin")
    return pd.Series(100.0 * times.day + times.hour + times.minute / 60, times, name="price")


def market_of(periods=2, step_minutes=60, **keys):
    time = vm.Time(
        start="2023-03-28T00:00",
        periods=periods,
        step_minutes=step_minutes,
        timezone="Europe/Berlin",
    )
    return vm.as_plant(vm.Case(time=time, ders=[ENGINE], market=vm.Market(**keys))).market


def test_past_days_keep_the_local_clock_and_end_before_the_study(tmp_path):
    files = {"p.csv": local_clock().rename_axis("time").to_csv()}
    case = write_case(tmp_path, CASE + 'history = "p.csv"\nprices = "p.csv"', files)
    market = vm.as_plant(case).market
    assert market.prices.tolist() == [2800, 2801]
    assert market.past.tolist() == [[2400, 2401], [2500, 2501], [2600, 2601], [2700, 2701]]
    assert market.past_starts.hour.tolist() == [23, 23, 23, 22]


def test_a_long_horizon_takes_no_price_from_the_study():
    past = market_of(periods=18, step_minutes=120, history=local_clock()).past
    assert past[:, 0].tolist() == [2400.5, 2500.5, 2600.5]
    assert past.max() < 2800


def test_quarter_hours_are_averaged_and_days_with_a_gap_left_out():
    prices = local_clock(step="15min").drop(pd.Timestamp("2023-03-25 01:15+01:00"))
    market = market_of(history=prices, prices=prices.to_frame())
    assert market.past[:, 0].tolist() == [2400.375, 2600.375, 2700.375]
    assert market.prices.tolist() == [2800.375, 2801.375]


def test_a_history_after_the_start_is_not_used(caplog):
    assert market_of(history=local_clock("2023-03-28")).past.shape == (0, 2)
    assert "no whole day before" in caplog.text


@pytest.mark.parametrize("prices", [[3, 4], np.array([3.0, 4.0]), pd.Series([3, 4])])
def test_one_price_a_period(prices):
    assert market_of(prices=prices).prices.tolist() == [3, 4]


def test_both_files_are_reported(tmp_path):
    case = write_case(tmp_path, CASE + 'history = "old.csv"\nprices = [1, 2, 3]')
    first, second = faults_of(case)
    assert "each of 2 periods" in first
    assert "old.csv: no such file" in second
