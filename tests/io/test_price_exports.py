"""Prices in the layouts that market operators publish. All numbers are invented."""

import zipfile

import pandas as pd
import pytest

from vppmodels.errors import InputError
from vppmodels.io import Dialect, read_prices
from vppmodels.io.prices import prices_of_periods

CHICAGO = "America/Chicago"
PRICES = [17.5, -2.25]


@pytest.fixture
def read(tmp_path):
    def read_text(text, start="2023-07-14T00:00Z", zone=None, step="1h", count=2, **keys):
        path = tmp_path / "export.csv"
        path.write_text(text, encoding="utf-8")
        times = pd.date_range(pd.Timestamp(start).tz_convert("UTC"), periods=count, freq=step)
        column, unit = keys.pop("column", None), keys.pop("unit", None)
        return prices_of_periods(path, times, column, unit, Dialect(**keys), zone).values.tolist()

    return read_text


def lines(head, *patterns, foot=""):
    """A file of two intervals: `{a}` and `{b}` are the hours at which one starts and ends."""
    rows = [
        pattern.format(a=at, b=at + 1, n=at + 5, m=at + 6, p=price, c=str(price).replace(".", ","))
        for at, price in enumerate(PRICES)
        for pattern in patterns
    ]
    return "\n".join([head, *rows, foot])


BERLIN, EAST, CENTRAL = ({"start": f"2023-07-14T00:00{o}"} for o in ("+02:00", "-04:00", "-05:00"))
EXPORTS = {
    "entsoe_old": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"',
        ['"14.07.2023 0{a}:00 - 14.07.2023 0{b}:00","{p}","EUR"'],
        BERLIN,
    ),
    "entsoe_unquoted": (
        "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|AT",
        ["14.07.2023 0{a}:00 - 14.07.2023 0{b}:00,{p},EUR"],
        BERLIN,
    ),
    "entsoe_new": (
        '"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (UTC)",'
        '"Intraday Price (EUR/MWh)"',
        [
            f'"14/07/2023 0{{a}}:00:00 - 14/07/2023 0{{b}}:00:00","BZN|AT","Seq. {n}","{p}","",""'
            for n, p in ((1, "{p}"), (2, 99))
        ],
        {"where": {"Sequence": "Seq. 1"}, "zone": "Europe/Vienna"},
    ),
    "smard": (
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;"
        "∅ Anrainer DE/LU [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] Originalauflösungen",
        ["14.07.2023 0{a}:00;14.07.2023 0{b}:00;{c};1,00;-"],
        BERLIN | {"zone": "Europe/Berlin", "column": "Deutschland/Luxemburg"},
    ),
    "netztransparenz": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in €/MWh",
        ["14.07.2023;0{a}:00;UTC;0{b}:00;UTC;{c}"],
        {"zone": "Europe/Berlin"},
    ),
    "nord_pool": (
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)",
        ["14.07.2023 0{a}:00:00;14.07.2023 0{b}:00:00;3.5;{p}"],
        BERLIN | {"zone": "Europe/Helsinki", "column": "NO2"},
    ),
    "nord_pool_old": (
        "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2023;;;\n;Hours;SYS;Oslo",
        ["14-07-2023;0{a}\xa0-\xa00{b};9,1;{c}"],
        BERLIN | {"zone": "Europe/Oslo", "column": "Oslo"},
    ),
    "energinet": (
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
        [
            f"2023-07-14 0{{a}}:00;2023-07-14 0{{n}}:00;{z};1,5;{c}"
            for z, c in (("DK1", 7), ("DK2", "{c}"))
        ],
        {"zone": "Europe/Copenhagen", "column": "SpotPriceEUR", "where": {"PriceArea": "dk2"}},
    ),
    "aemo": (
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        ["SA1,2023/07/14 0{b}:00:00,1400.5,{p},TRADE"],
        {"start": "2023-07-14T00:00+10:00", "zone": "Australia/Adelaide"},
    ),
    "aemo_tagged": (
        "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2023/07/14,02:00:09\n"
        'I,DISPATCH,CASE,2,SETTLEMENTDATE,RUNNO\nD,DISPATCH,CASE,2,"2023/07/14 01:00:00",1\n'
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,RRP,EEP,RAISE6SECRRP,LASTCHANGED",
        [
            f'D,DISPATCH,PRICE,5,"2023/07/14 0{{b}}:00:00",1,{z},{p},0,3,"2023/07/14 0{{a}}:55:06"'
            for z, p in (("SA1", 4), ("VIC1", "{p}"))
        ],
        {"start": "2023-07-14T00:00+10:00", "column": "VIC1"},
    ),
    "pjm": (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,type,"
        "system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da,"
        "row_is_current,version_nbr",
        ["7/14/2023 {n}:00:00 AM,7/14/2023 {b}:00:00 AM,1,RTO,,ZONE,20.5,{p},1.5,0.5,True,1"],
        CENTRAL | {"zone": "America/New_York"},
    ),
    "pjm_local": ("datetime_beginning_ept,total_lmp_rt", ["2023-07-14T0{a}:00:00,{p}"], EAST),
    "nyiso": (
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)",'
        '"Marginal Cost Congestion ($/MWHr)"',
        ['"07/14/2023 0{a}:00","N.Y.C.",61761,3,1,2', '"07/14/2023 0{a}:00","WEST",61752,{p},1,2'],
        EAST | {"zone": "America/New_York", "column": "WEST"},
    ),
    "nyiso_zone_column": (
        "Time Stamp,Time Zone,Name,LBMP",
        ["07/14/2023 0{a}:00,EDT,WEST,{p}"],
        EAST,
    ),
    "iso_new_england": (
        '"C","Day-Ahead Hourly LMP Report"\n"C","Report generated: 07/13/2023 13:07:54 EST"\n'
        '"H","Date","Hour Ending","Location ID","Locational Marginal Price","Energy Component"\n'
        '"H","Date","HE","String","Number","Number"',
        ['"D","07/14/2023","0{b}","4000",{p},3.5'],
        EAST | {"zone": "America/New_York", "foot": '"T","2 lines"'},
    ),
    "caiso": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,POS,MW",
        [
            f"2023-07-14T0{{a}}:00:00-00:00,2023-07-14T0{{b}}:00:00-00:00,2023-07-13,1{{n}},0,N,{t},1,{p}"
            for t, p in (("MCC", 1.5), ("LMP", "{p}"), ("MCE", 9))
        ],
        {"zone": "America/Los_Angeles"},
    ),
    "ercot": (
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        ["07/14/2023,0{b}:00,HB_WEST, {p},N", "07/14/2023,0{b}:00,HB_NORTH, 8,N"],
        CENTRAL | {"zone": CHICAGO, "where": {"SettlementPoint": "HB_WEST"}},
    ),
    "spp": (
        "Interval,GMTIntervalEnd,Settlement Location,LMP,MLC,MCC,MEC",
        ["07/14/2023 0{b}:00:00,07/14/2023 0{m}:00:00,HUB,{p},0.1,0.2,5.5"],
        CENTRAL,
    ),
    "elexon": (
        "SettlementDate,SettlementPeriod,StartTime,CreatedDateTime,SystemSellPrice,SystemBuyPrice",
        ["2023-07-14,{b},2023-07-14T0{a}:00:00Z,2023-07-15T0{a}:44:10Z,{p},7"],
        {"column": "SystemSellPrice"},
    ),
    "elexon_index": (
        "Settlement Date,Settlement Period,Market Index Data Provider Id,"
        "Market Index Volume(MWh),Market Index Price(£/MWh)",
        ["14 July 2023,{b},APXMIDP,800.5,{p}", "14 July 2023,{b},N2EXMIDP,0,0"],
        {"start": "2023-07-14T00:00+01:00", "zone": "Europe/London", "step": "30min"}
        | {"column": "APXMIDP"},
    ),
    "omie": (
        "MARGINALPDBC;",
        ["2023;07;14;{b};5.25;{p};"],
        BERLIN | {"zone": "Europe/Lisbon", "column": "Spain", "interval_minutes": 60, "foot": "*"},
    ),
    "gme": (
        "Data;Ora;PUN;NORD",
        ["20230714;{b};{c};4,5"],
        BERLIN | {"zone": "Europe/Rome", "time_marks": "end"},
    ),
    "smard_english": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;France [€/MWh]",
        ["Jul 14, 2023 {n}:00 AM;Jul 14, 2023 {m}:00 AM;{p};1,200.50"],
        {"start": "2023-07-14T05:00+02:00", "zone": "Europe/Berlin", "column": "Germany"},
    ),
    "entsoe_marked_row": (
        "MTU (CET/CEST),Day-ahead Price (EUR/MWh)\n"
        "26/03/2023 01:00:00 (CET) - 26/03/2023 03:00:00 (CEST),17.5\n"
        "26/03/2023 03:00:00 - 26/03/2023 04:00:00,-2.25",
        [],
        {"start": "2023-03-26T00:00Z"},
    ),
    "ember": (
        "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
        ["Estonia,EST,2023-07-14 0{a}:00:00,2023-07-14 0{n}:00:00,{p}"],
        {},
    ),
    "two_header_rows": (
        'Date (GMT+2),Load,Day Ahead Auction (DE-LU)\n,Power (MW),"Price (EUR/MWh, EUR/tCO2)"',
        ["2023-07-14T0{a}:00+02:00,40000,{p}"],
        BERLIN,
    ),
    "unix_milliseconds": (
        "start_timestamp,end_timestamp,marketprice,unit\n"
        "1689292800000,1689296400000,17.5,Eur/MWh\n1689296400000,1689300000000,-2.25,Eur/MWh",
        [],
        {},
    ),
    "aeso": (
        "Pool Price\n\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)",
        ['"07/14/2023 0{b}","{p}","60.1","9000.0"'],
        {"start": "2023-07-14T00:00-06:00", "zone": "America/Edmonton"},
    ),
    "ieso": (
        "\\\\Yearly HOEP OR Predispatch Report,,,\nDate,Hour,HOEP,Hour 1 Predispatch",
        ["2023-07-14,{b},{p},12"],
        CENTRAL | {"timezone": "-05:00", "time_marks": "end"},
    ),
    "new_zealand": (
        "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
        ["2023-07-14,{b},BEN2201,{p}"],
        {"start": "2023-07-14T00:00+12:00", "zone": "Pacific/Auckland", "step": "30min"},
    ),
    "hours_with_a_point": ("Date,Hour Ending,LMP", ["2023-07-14,{b}.0,{p}"], {}),
    "serial_dates": ("Delivery Start,price\n45121,17.5\n45121.0416666667,-2.25", [], {}),
    "date_in_title": ("Date;14.07.2023\nFrom;To;Price", ["0{a}:00;0{b}:00;{c}"], {}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(read, name):
    head, patterns, keys = EXPORTS[name]
    text = lines(head, *patterns, foot=keys.get("foot", ""))
    assert read(text, **{key: keys[key] for key in keys if key != "foot"}) == PRICES


def test_hours_as_columns_with_date_and_zone_in_the_title(read):
    text = (
        "Day Ahead Market ExPost LMPs\n07/14/2023\n\n"
        ",,,All Hours-Ending are Eastern Standard Time (EST)\nNode,Type,Value,HE 1,HE 2,HE 3\n"
        "A.HUB,Hub,LMP,1,2,3\nB.HUB,Hub,LMP,17.5,-2.25,4\nB.HUB,Hub,MCC,.1,.2,.3\n"
    )
    assert read(text, **CENTRAL, zone="America/Detroit", column="B.HUB") == PRICES
    with pytest.raises(InputError, match=r"column 'Node' has 'A\.HUB', 'B\.HUB'"):
        read(text, **CENTRAL)


def test_hours_as_columns_on_the_long_day(read):
    hours = ["1", "2", "3A", "3B", *range(4, 25)]
    text = "# Prices - EPEX Spot auction\nDelivery day," + ",".join(f"Hour {h}" for h in hours)
    text += ",Baseload\n29/10/2023," + ",".join(map(str, range(25))) + ",12\n"
    assert read(text, "2023-10-28T22:00Z", "Europe/Berlin", count=25) == list(range(25))


def test_real_time_intervals(read):
    ercot = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointPrice,DSTFlag\n" + "".join(
        f"11/05/2023,{hour},{n},{base + n},{flag}\n"
        for hour, base, flag in ((1, 10, "N"), (2, 30, "Y"), (2, 20, "N"), (3, 40, "N"))
        for n in (1, 2, 3, 4)
    )
    assert read(ercot, "2023-11-05T05:00Z", CHICAGO, count=4) == [12.5, 22.5, 32.5, 42.5]
    nyiso = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n" + "".join(
        f"07/04/2023 00:{minute:02}:00,WEST,1,{minute}\n" for minute in (5, 10, 15)
    )
    assert read(nyiso, "2023-07-04T04:00Z", "America/New_York", "5min") == [5, 10]


def test_a_zip_of_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "period,price\n0,3\n")
    assert read_prices(tmp_path / "a.zip", 1).tolist() == [3]


@pytest.mark.parametrize(
    ("head", "factor"),
    [
        *(
            (f"time,Price ({unit})", 10)
            for unit in ("øre/kWh", "öre/kWh", "cents per kWh", "p/kWh")
        ),
        *((f"time,Preis [{unit}]", 10) for unit in ("ct./kWh", "Rp./kWh", "Cent je kWh", "c€/kWh")),
        *((f"time,{name}", 10) for name in ("price_ct_kwh", "PriceOrePerKWh", "hinta snt/kWh")),
        ("time,Price in pence per kilowatt-hour", 10),
        ("time,Price (€ct/kWh)", 10),
        ("time,Price (GBp/kWh)", 10),
        ("time,Price (GBP/kWh)", 1000),
        ("time,SEK_per_kWh", 1000),
        ("time,Price per kWh", 1000),
        ("time,Price (cents/MWh)", 0.01),
        ("time,CT price ($/MWh)", 1),
        ("time,Price GR", 1),
        ("Prices in ct/kWh\ntime,price", 10),
        ("# unit: EUR/kWh\ntime,price", 1000),
        ("Unit,ct/kWh\ntime,price", 10),
        ("time,price\n,ct/kWh", 10),
        ("time,price\n,cents per kWh", 10),
        ("Volumes in kWh\ntime,price", 1),
        ("Grid fees in ct/kWh\ntime,price (EUR/MWh)", 1),
    ],
)
def test_units(read, head, factor):
    assert read(lines(head, "2023-07-14T0{a}:00Z,{p}")) == pytest.approx(
        [factor * p for p in PRICES]
    )


def test_units_in_a_column_a_footnote_or_a_key(read):
    expected, row = pytest.approx([175, -22.5]), "2023-07-14T0{a}:00Z,{p}"
    assert read(lines("time,price,unit", row + ",ct/kWh")) == expected
    assert read(lines("time,price", row, foot="All prices in ct/kWh")) == expected
    assert read(lines("time,value", row), unit="c/kWh") == expected
    assert read(lines("time,Price (fils/kWh)", row), unit="cents/kWh") == expected


@pytest.mark.parametrize(
    ("head", "cells", "keys", "message"),
    [
        ("Price (fils/kWh)", "", {}, "'fils'.*unit = "),
        ("Price (cents)", "", {}, "hundredths, but not of what"),
        ("Price (p/therm)", "", {}, "'/therm'"),
        ("Price (EUR/MW)", "", {}, "'/mw'"),
        ("Price (kEUR/MWh)", "", {}, "'k ?eur'"),
        ("Price (EUR/MWh)", "", {"unit": "ct/kWh"}, "another unit"),
        ("price", "", {"unit": "euros"}, "not a price per energy"),
        ("Congestion ($/MWh)", "", {}, "cannot tell the price"),
        ("Spot,Imbalance price", ",1", {}, "'Imbalance price', 'Spot'"),
        ("North [EUR/MWh],South [EUR/MWh]", ",1", {}, r'column = "North \[EUR/MWh\]"'),
        ("North [EUR/MWh],South [EUR/MWh]", ",1", {"column": "Suoth [EUR/MWh]"}, "mean 'South"),
        ("MW,LMP_TYPE", ",MCC", {}, "'MCC'.*only a part"),
        ("price,Area", ",DK1", {"where": {"Area": "DK3"}}, "no row has 'DK3'.*'DK1'"),
    ],
)
def test_refusals(read, head, cells, keys, message):
    with pytest.raises(InputError, match=message):
        read(lines(f"time,{head}", "2023-07-14T0{a}:00Z,{p}" + cells), **keys)


def test_a_part_of_the_price_is_not_the_price(read):
    text = lines("time,Losses ($/MWh),LMP,Congestion ($/MWh)", "2023-07-14T0{a}:00Z,1,{p},2")
    assert read(text) == PRICES


def test_the_study_settles_the_order_of_day_and_month(read):
    text = lines("time,price", "03/08/2023 0{a}:00,{p}")
    assert read(text, "2023-03-08T00:00Z") == read(text, "2023-08-03T00:00Z") == PRICES
    with pytest.raises(InputError, match="date_order"):
        read(text)


@pytest.mark.parametrize("hourly", [2, 7])
def test_hours_and_then_quarter_hours(read, hourly):
    minutes = [*range(0, 60 * hourly, 60), *range(60 * hourly, 60 * hourly + 60, 15)]
    text = "time,price\n" + "".join(f"2023-07-14T{m // 60:02}:{m % 60:02}Z,{m}\n" for m in minutes)
    assert read(text, count=hourly + 1) == [*minutes[:hourly], 60 * hourly + 22.5]


def test_a_row_lasts_as_long_as_it_says(read):
    rows = [
        ("00:00", "01:00", 8),
        ("01:00", "01:30", 1),
        ("01:30", "02:00", 2),
        ("02:00", "02:30", 3),
    ]
    ranges = "time,price\n" + "".join(f"2023-07-14 {a} - {b},{p}\n" for a, b, p in rows)
    assert read(ranges) == [8, 1.5]
    with pytest.raises(InputError, match=r"no value at 2023-07-14 00:30 UTC.*holds for 30 minutes"):
        read("time,price\n" + "".join(f"2023-07-14 {a},{p}\n" for a, _, p in rows))
    with pytest.raises(InputError, match="no complete period"):
        read("time,price\n2023-07-14 00:00 - 00:15,1\n2023-07-14 01:00 - 01:15,2\n")
