"""The commands tell how they read a series, and accept the remedies that their errors offer."""

import re
import shlex

import pandas as pd
import pytest

import vppmodels as vm
from support.case_files import write_case
from vppmodels.cli import main

CASE = """
[time]
start = "2023-07-14T00:00Z"
periods = 2
[[der]]
name = "engine"
kind = "chp"
p_max_mw = 2
cost_per_mwh = 30
"""
LONG = "Hour,Date,Area,Bid (fils/kWh),Ask (fils/kWh)\n" + "".join(
    f"{hour},2023-07-14,{area},{price + hour},1\n"
    for hour in (1, 2)
    for area, price in (("Up north", 1.5), ("South", 7))
)
PV = """
[[der]]
name = "roof"
kind = "pv"
p_max_mw = 1
profile = "sun"
"""


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, "".join(capsys.readouterr())


def test_following_each_remedy_leads_to_the_prices(tmp_path, capsys):
    case = write_case(tmp_path, CASE, {"p.csv": LONG})
    command = ["schedule", case, tmp_path / "p.csv", "--model", "detailed", "--out", tmp_path]
    asked = []
    while (outcome := run(capsys, *command))[0] == 2 and len(asked) < 5:
        option, value = shlex.split(re.findall(r" (--[\w-]+ (?:'.*?'|[\w/]+))", outcome[1])[0])
        asked.append(option)
        command += [option, "ct/kWh" if option == "--unit" else value]
    assert asked == ["--column", "--time-marks", "--where", "--unit"]
    assert pd.read_csv(tmp_path / "schedule.csv")["price_per_mwh"].tolist() == [25, 35]
    for part in ("'Bid (fils/kWh)' where Area is 'Up north'", "UTC (assumed)", "ends of 60-minute"):
        assert part in outcome[1]
    assert "ct/kWh, times 10" in outcome[1]
    assert "first 25 at 2023-07-14 00:00 UTC, last 35" in outcome[1]


def test_the_cases_own_prices_and_keys(tmp_path, capsys):
    market = '[market]\nprices = "p.csv"\ntime_marks = "end"\nunit = "ct/kWh"\ncolumn = "Bid"\n'
    case = write_case(tmp_path, CASE + market, {"p.csv": LONG})
    code, said = run(capsys, "check", case)
    assert code == 2
    assert 'where = { "Area" = "Up north" } under [market]' in said
    result = vm.self_schedule(case, model="detailed", where={"Area": "South"})
    assert result.prices.tolist() == [80, 90]
    assert vm.self_schedule(case, [3, 4], model="detailed").prices.tolist() == [3, 4]
    with pytest.raises(vm.InputError, match=r"`prices` under \[market\]"):
        vm.self_schedule(write_case(tmp_path, CASE))


def test_a_schedule_has_the_same_options(tmp_path, capsys):
    case = write_case(tmp_path, CASE, {"s.csv": "Date,Hour,p_mw\n2023-07-14,1,1\n2023-07-14,2,2"})
    command = ["disaggregate", case, tmp_path / "s.csv", "--out", tmp_path]
    assert "set --time-marks end" in run(capsys, *command)[1]
    assert run(capsys, *command, "--time-marks", "end")[0] == 0
    assert pd.read_csv(tmp_path / "delivered.csv")["p_mw"].tolist() == pytest.approx([1, 2])


def test_check_tells_how_a_forecast_was_read(tmp_path):
    mapping = '[profiles.columns.sun]\nfile = "f.csv"\nforecast = "Roof"\nbase_mw = 0.5\n'
    table = "Values in kWh\nTime (CEST),Roof\n" + "".join(
        f"2023-07-14 0{2 + n // 2}:{n % 2 * 3}0,{25 * (n + 1)}\n" for n in range(4)
    )
    checked = vm.check_case(write_case(tmp_path, CASE + PV + mapping, {"f.csv": table}))
    assert checked.plant.horizon.profile("sun") == pytest.approx([0.15, 0.35])
    assert (
        "column 'Roof'; times from 'Time (CEST)' in +02:00, as starts of 30-minute intervals; kWh, "
        "in per unit of 0.5 MW; first 0.15 at 2023-07-14 00:00 UTC, last 0.35"
    ) in str(checked)


@pytest.mark.parametrize(("head", "unit"), [("time,sun (%)", "percent"), ("In kW\ntime,sun", "kW")])
def test_a_unit_is_not_taken_for_per_unit(tmp_path, head, unit):
    files = {"f.csv": f"{head}\n2023-07-14T00:00Z,0.5\n2023-07-14T01:00Z,1\n"}
    with pytest.raises(vm.InputError, match=f"gives it in {unit} where per unit"):
        vm.as_plant(write_case(tmp_path, CASE + PV + '[profiles]\nfile = "f.csv"', files))


@pytest.mark.parametrize(
    ("hour", "level", "said"),
    [
        (0, 0, "0 rows of the history have a forecast above 0"),
        (0, 0.05, "0 rows"),
        (12, 0.7, "0 rows"),
        (2, 0.6, ""),
    ],
)
def test_a_history_with_no_row_like_a_period_is_reported(caplog, hour, level, said):
    times = pd.date_range(f"2023-06-01 {hour}:00", periods=8, freq="D", tz="UTC")
    times = times.union(times + pd.Timedelta(hours=1))
    history = pd.DataFrame({"sun_forecast": level, "sun_actual": level / 2}, times)
    case = vm.Case(
        time=vm.Time(start="2023-07-14T00:00Z", periods=1),
        ders=[vm.Pv(name="roof", p_max_mw=1, profile="sun")],
        profiles=vm.Profiles(values={"sun": [0.7]}),
        uncertainty=vm.Uncertainty(history=history, max_components=1),
    )
    notes = " ".join(vm.as_plant(case).notes)
    assert said in caplog.text and said in notes
    assert ("not to be trusted" in notes) == bool(said)
