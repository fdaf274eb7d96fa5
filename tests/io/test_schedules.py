import pandas as pd
import pytest

from vppmodels.errors import InputError
from vppmodels.io import read_prices, read_schedule

TIMES = pd.date_range("2022-06-21", periods=2, freq="h", tz="UTC")


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file.csv").write_text(content, encoding="utf-8")
        return tmp_path / "file.csv"

    return write


@pytest.mark.parametrize(
    "content",
    [
        "period,p_mw,q_mvar\n0,-1.25,2\n1,1.5,0\n",
        "Plan for Tuesday\n\nPeriod;P (MW);Q [Mvar]\n1;1,500;0\n0;-1,250;2\n",
        "period\tp_mw\tq_mvar\n\tMW\tMvar\n0\t-1.250\t2\n1\t1.500\t0\n",
        "time,p_mw,q_mvar\n2022-06-21T02:00+02:00,-1.25,2\n2022-06-21T03:00+02:00,1.5,0\n",
    ],
)
def test_schedules(file, content):
    schedule = read_schedule(file(content), TIMES)
    assert schedule.to_dict() == {"p_mw": {0: -1.25, 1: 1.5}, "q_mvar": {0: 2, 1: 0}}


def test_reactive_power_is_optional(file):
    for content in ("period,p_mw\n0,1\n", "period,p_mw,q_mvar\n0,1,\n"):
        assert read_schedule(file(content), 1).columns.tolist() == ["p_mw"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("period,p_mw\n1,1\n2,1\n", "count from 0"),
        ("period,p_mw\n0,1\n", "no row for period 1"),
        ("period,p_mw\n0,1\n0,2\n1,1\n", "line 3.*given twice"),
        ("period,p_mw\n0,1\n1,1\n2,1\n", "line 4.*not one of"),
        ("period,p_mw\n0,1\n0.5,1\n", "0.5 is not one of"),
        ("period,p_mw\n0,1\n1,N/A\n", "line 3, column 'p_mw'.*missing"),
        ("period,p_kw\n0,1\n1,1\n", "no column 'p_mw'; did you mean 'p_kw'"),
        ("period,p_mw\n,kW\n0,1\n1,1\n", "has the unit 'kW'"),
        ("period,p_mw,q_kvar\n0,1,1\n1,1,1\n", "name it 'q_mvar'"),
        ("period,p_mw\n0,1,5\n1,2,5\n", "decimal comma"),
        ("0,1\n1,1\n", "no header"),
    ],
)
def test_faulty_schedules(file, content, message):
    with pytest.raises(InputError, match=message):
        read_schedule(file(content), 2)


@pytest.mark.parametrize(
    "content",
    [
        "period,price\n0,-5\n1,80\n",
        "period;Preis [ct/kWh]\n0;-0,5\n1;8\n",
        "period,volume [MWh],day-ahead [EUR/kWh]\n0,1,-0.005\n1,1,0.08\n",
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"\n'
        + "".join(
            f'"21.06.2022 {start} - 21.06.2022 {end}","{price}","EUR"\n'
            for start, end, price in [
                ("02:00", "02:30", -4),
                ("02:30", "03:00", -6),
                ("03:00", "03:30", 70),
                ("03:30", "04:00", 90),
            ]
        ),
    ],
)
def test_prices(file, content):
    assert read_prices(file(content), TIMES).tolist() == pytest.approx([-5, 80])


def test_several_price_columns_need_a_choice(file):
    path = file("period,DE [€/MWh],FR [€/MWh]\n0,1,2\n")
    with pytest.raises(InputError, match="cannot tell the price among 'DE"):
        read_prices(path, 1)
    assert read_prices(path, 1, column="FR [€/MWh]").tolist() == [2]
