import copy
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from support.case_files import faults_of, write_case
from support.spur import spur
from vppmodels import (
    Case,
    Chp,
    InputError,
    Load,
    Profiles,
    Pv,
    Storage,
    Time,
    Uncertainty,
    as_plant,
    compute_pfr,
    disaggregate,
    load_case,
)
from vppmodels.data.case.bundled import BUNDLED

TIME = '[time]\nstart = "2022-06-21T00:00:00Z"\nperiods = 2\n'
NETWORK = f"[network]\nfile = '{BUNDLED / 'cigre15' / 'feeder.dss'}'\n"
PV = '[[der]]\nname = "roof"\nkind = "pv"\np_max_mw = 1\nprofile = "pv"\n'
PROFILES = '[profiles]\nfile = "forecast.csv"\n'
FORECAST = "time,pv\n2022-06-21T00:00Z,0.5\n2022-06-21T01:00Z,0.25\n"
HISTORY = "time,pv_forecast,pv_actual\n" + "".join(
    f"2022-06-{day:02}T{hour:02}:00Z,0.5,{0.4 + day / 100}\n"
    for day in (1, 2, 3)
    for hour in (0, 1)
)
FILES = {"forecast.csv": FORECAST, "history.csv": HISTORY}
UNCERTAINTY = '[uncertainty]\nhistory = "history.csv"\n'


def chp(**keys):
    keys = {"name": "g", "kind": "chp", "p_max_mw": 1} | keys
    return "[[der]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_equals_the_same_objects_built_in_python(tmp_path, encoding):
    text = (
        f'name = "Süd"\n{TIME}[profiles.values]\npv = [0.5, 0.25]\n{PV}{chp(ramp_mw_per_hour=0.2)}'
    )
    text += '[[load]]\nname = "site"\np_mw = 1\n'
    built = Case(
        name="Süd",
        time=Time(start=pd.Timestamp("2022-06-21", tz="UTC"), periods=2),
        profiles=Profiles(values={"pv": np.array([0.5, 0.25])}),
        ders=[
            Pv(name="roof", p_max_mw=1, profile="pv"),
            Chp(name="g", p_max_mw=1, ramp_mw_per_hour=0.2),
        ],
        loads=[Load(name="site", p_mw=1)],
    )
    read = load_case(write_case(tmp_path, text.replace("\n", "\r\n"), encoding=encoding))
    assert pickle.loads(pickle.dumps(read)) == built
    assert as_plant(read).horizon.profile("pv").tolist() == [0.5, 0.25]


def test_a_history_may_be_a_table_in_python(tmp_path):
    path = write_case(tmp_path, TIME + PROFILES + UNCERTAINTY + PV, FILES)
    table = pd.read_csv(tmp_path / "history.csv")
    case = load_case(path).model_copy(update={"uncertainty": Uncertainty(history=table)})
    for plant in (as_plant(case), as_plant(path)):
        assert plant.mixtures[0].mean == pytest.approx([-0.08])


def test_all_faults_are_reported_at_once(tmp_path):
    text = (
        f"{TIME}{NETWORK}{PROFILES}[uncertainty]\nconfidence = 80\n"
        'gmm = { profiles = ["pv"], weights = [0.9], means = [[0.0]], covariances = [[[-1.0]]] }\n'
        + chp(name="typo", bus="5", p_min_mw=2, ramp_mw_per_hr=1)
        + chp(name="lost", bus="bus12")
        + chp(name="twin", bus="5", phases=["d"])
        + chp(name="twin", bus="5", cost_per_mw2h=-1)
        + chp(name="dent", bus="5", chart=[[0, -1], [1, -1], [0.2, 0], [1, 1], [0, 1]])
        + chp(name="void", bus="99x", cost_per_mwh=0).replace("mwh = 0", "mwh = nan")
        + chp(name="odd", bus="5", kind="windd")
        + PV.replace('"pv"\np_max', '"pv"\nbus = "5"\np_max').replace(
            'profile = "pv"', 'profile = "pvv"'
        )
    )
    faults = faults_of(write_case(tmp_path, text, FILES))
    expected = [
        r"\[uncertainty\]: confidence: must be below 1, not 80",
        r"\[uncertainty\]: gmm.weights: they sum to 0.9",
        r"gmm.covariances\[0\]: not positive semidefinite",
        "der 'typo': ramp_mw_per_hr: unknown key; did you mean 'ramp_mw_per_hour'",
        "der 'typo': p_min_mw: 2 is above p_max_mw = 1",
        "der 'lost': bus: .* no bus 'bus12'.*'12'",
        r"der 'twin': phases\[0\]: must be 'a', 'b'",
        "der 'twin': cost_per_mw2h: .*not convex",
        "der 'twin': name: duplicate",
        "der 'dent': chart: not convex",
        "der 'void': cost_per_mwh: must be a finite number",
        "der 'void': bus: .* no bus '99x'",
        "der 'odd': kind: 'windd' is unknown; did you mean 'wind'",
        "der 'roof': profile: there is no profile 'pvv' in .*forecast.csv; did you mean 'pv'",
    ]
    for pattern in expected:
        assert sum(bool(re.search(pattern, fault)) for fault in faults) == 1, pattern
    assert len(faults) == len(expected)
    assert all(fault.startswith(str(tmp_path / "case.toml")) for fault in faults)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"format = 2\nnovelty = 1\n{TIME}", "format: 2 is newer.*upgrade"),
        ("", "empty"),
        (TIME + "step_minutes = 7,5\n", "line 4.*decimal point"),
        (TIME + '[network]\nfile = "C:\\data\\x.dss"\n', "path with /"),
        (TIME + "[netwrok]\n", "unknown key; did you mean 'network'"),
        (f'timezone = "UTC"\n{TIME}', r"belongs under \[time\]"),
        (f'{TIME}der_file = "x.csv"\n', "belongs at the top"),
        (TIME + 'timezone = "Europe/Berln"\n', "did you mean 'Europe/Berlin'"),
        (TIME.replace("= 2", "= 100000000"), "periods: must be at most 10,000"),
        (TIME.replace('"2022-06-21T00:00:00Z"', "2022"), "start: 2022 is not a time"),
        ("[time]\nstart = 2022-10-30T02:30:00\nperiods = 1\ntimezone = 'CET'\n", "skip or repeat"),
        (TIME + '[der]\nname = "g"\n', "double brackets"),
        (TIME + chp(p_max_mw=True), "p_max_mw: must be a number, not true"),
        (TIME + NETWORK + chp(), "bus: this key is required"),
        (TIME + NETWORK + "v_min_pu = 1.1\n", "v_min_pu: 1.1 is above"),
        (TIME + PV, r"no profile 'pv'; give a file under \[profiles\]"),
        (TIME + "[profiles.values]\npv = [1]\n", "1 values for 2 periods"),
        (TIME + "[uncertainty]\n", "give a history or a gmm"),
        (TIME + PROFILES + UNCERTAINTY + "risk = { voltag_low = 0.1 }\n", "mean 'voltage_low'"),
        (TIME.replace("= 2", "= 3") + PROFILES + PV, r"no value at 2022-06-21 02:00 UTC"),
        (TIME.replace("2022", "2023") + PROFILES + PV, "values run from 2022-06-21 00:00"),
    ],
)
def test_single_faults(tmp_path, text, message):
    (fault,) = faults_of(write_case(tmp_path, text, FILES))
    assert re.search(message, fault), fault


def test_a_profile_without_a_history_is_certain_but_a_slip_is_refused(tmp_path, caplog):
    load = '[[load]]\nname = "site"\np_mw = 1\nprofile = "demand"\n'
    text = f"{TIME}{PROFILES}values.demand = [1, 1]\n{UNCERTAINTY}{PV}{load}"
    assert as_plant(write_case(tmp_path, text, FILES)).mixtures[0].profiles == ("pv",)
    assert "no history of 'demand'" in caplog.text
    slip = HISTORY.replace("\n", ",1,1\n").replace("1,1", "demnd_forecast,demnd_actual", 1)
    assert (
        "did you mean 'demnd_forecast'"
        in faults_of(write_case(tmp_path, text, {"history.csv": slip}))[0]
    )


def test_a_load_without_a_bus_is_at_the_pcc(tmp_path):
    network = f"[network]\nfile = '{spur(tmp_path).file}'\n"
    load = '[[load]]\nname = "site"\np_mw = 1.0\nq_mvar = 0.3\n'
    plants = [as_plant(write_case(tmp_path, TIME + network + more)) for more in ("", load)]
    without, loaded = (compute_pfr(plant).polygon(0).vertices for plant in plants)
    np.testing.assert_allclose(loaded - without, [[-1.0, -0.3]], atol=1e-6)
    assert "Loads without a bus are at the PCC, bus grid." in plants[1].notes


def test_times_without_a_zone(tmp_path):
    files = {"forecast.csv": FORECAST.replace("Z", "")}
    assert "read as UTC" in as_plant(write_case(tmp_path, TIME + PROFILES + PV, files)).notes[0]
    local = TIME.replace("Z", "+02:00")
    assert "set timezone" in faults_of(write_case(tmp_path, local + PROFILES + PV))[0]
    zone = 'timezone = "Europe/Berlin"\n'
    naive = TIME.replace("Z", "")
    for head in (local + zone + PROFILES, naive + zone + PROFILES, naive + PROFILES + zone):
        horizon = as_plant(write_case(tmp_path, head + PV)).horizon
        assert horizon.times[0] == pd.Timestamp("2022-06-20 22:00", tz="UTC")
        assert horizon.profile("pv").tolist() == [0.5, 0.25]


def test_a_schedule_is_in_the_zone_of_its_case(tmp_path):
    rows = "".join(f"2022-06-21 0{hour}:00,0.{hour}\n" for hour in range(4))
    text = TIME + 'timezone = "Europe/Berlin"\n' + chp()
    path = write_case(tmp_path, text, {"schedule.csv": f"time,p_mw\n{rows}"})
    assert disaggregate(path, tmp_path / "schedule.csv").asked.ravel().tolist() == [0.2, 0.3]


@pytest.mark.parametrize(
    ("header", "values"), [("P [kW]", (5000, 5000)), ("E (MWh)", (2.5, 2.5)), ("P", (4, 6))]
)
def test_units_in_a_mapped_header(tmp_path, header, values):
    rows = "".join(f"2022-06-21T00:{30 * i:02}Z,{value}\n" for i, value in enumerate(values))
    mapping = f'columns.pv = {{ forecast = "{header}", base_mw = 10 }}\n'
    text = TIME.replace("= 2", "= 1") + PROFILES + mapping + PV
    plant = as_plant(write_case(tmp_path, text, {"forecast.csv": f"time,{header}\n{rows}"}))
    assert plant.horizon.profile("pv") == pytest.approx([0.5])


def test_a_heading_in_mw_is_not_taken_for_per_unit(tmp_path):
    text = TIME + PROFILES + PV
    files = {"forecast.csv": FORECAST.replace("pv\n", "pv\n,MW\n")}
    assert "gives it in MW" in faults_of(write_case(tmp_path, text, files))[0]
    files = {"forecast.csv": FORECAST.replace("pv", "PV [p.u.]")}
    assert as_plant(write_case(tmp_path, text, files)).horizon.profile("pv")[0] == 0.5


def test_a_table_of_ders(tmp_path):
    table = (
        "Our fleet\n\n"
        "Name;Kind;Bus;Phases;Balanced;P max (MW);e_max_mwh;e_initial_mwh;chart;Notes\n"
        "007;CHP;5.0;AB, BC, AC;FALSCH;1,250;-;;;old\n"
        "NA;storage;12;abc;yes;0,5;2;1;;\n"
        "tri;chp;8;;;;;;[[0, 0], [0.5, 0.25], [0.5, -0.25]];\n"
    )
    text = f'der_file = "ders.csv"\n{TIME}{NETWORK}{chp(bus="3", phases="A")}'
    wye, chart = ("a", "b", "c"), [[0, 0], [0.5, 0.25], [0.5, -0.25]]
    assert as_plant(write_case(tmp_path, text, {"ders.csv": table})).ders == (
        Chp(name="g", bus="3", phases=["a"], p_max_mw=1),
        Chp(name="007", bus="5", phases=["ab", "bc", "ca"], balanced=False, p_max_mw=1.25),
        Storage(name="NA", bus="12", phases=wye, p_max_mw=0.5, e_max_mwh=2, e_initial_mwh=1),
        Chp(name="tri", bus="8", phases=wye, chart=chart),
    )


def test_faults_of_a_table_name_their_line(tmp_path):
    table = (
        "name,kind,bus,p_max_mw,p_min_mw,cost_per_mhw\n"
        "a,chp,5,big,,\nb,chp,77,1,,\nc,chp,5,1,NaN,\n"
    )
    text = f'der_file = "ders.csv"\n{TIME}{NETWORK}'
    faults = faults_of(write_case(tmp_path, text, {"ders.csv": table}))
    assert [fault.split("ders.csv: ")[1][:44] for fault in faults] == [
        "column 'cost_per_mhw': unknown key; did you ",
        "line 2: der 'a': p_max_mw: 'big' is not a nu",
        "line 4: der 'c': p_min_mw: must be a finite ",
        "line 3: der 'b': bus: feeder.dss has no bus ",
    ]


@pytest.mark.parametrize(
    ("text", "refused"),
    [
        (NETWORK + chp(bus="5", p_max_mw=600), True),
        (NETWORK + chp(bus="11", p_max_mw=80, phases=["a"]), True),
        (NETWORK + '[[load]]\nname = "l"\nbus = "5"\np_mw = 250\n', True),
        (NETWORK + chp(bus="5", p_max_mw=30), False),
        (chp(p_max_mw=1500), True),
        (chp(p_max_mw=400), False),
        (chp(p_max_mw=600) + chp(name="b", p_max_mw=0.5), True),
        (chp(p_max_mw=0.6, s_max_mva=750), True),
        (chp(kind="storage", e_max_mwh=2000, e_initial_mwh=1), True),
        (chp(kind="storage", e_max_mwh=1e6, e_initial_mwh=1), False),
        ("[profiles.values]\npv = [0, 45]\n" + PV, True),
        ("[profiles.values]\npv = [-0.01, 1.1]\n" + PV, False),
        ("[profiles.values]\nx = [4.2, 3.6]\n" + NETWORK + 'load_profile = "x"\n', True),
        ("[profiles.values]\nx = [1, 2.5]\n" + NETWORK + 'load_profile = "x"\n', False),
    ],
)
def test_slips_of_unit(tmp_path, text, refused):
    if refused:
        (fault,) = faults_of(write_case(tmp_path, TIME + text))
        assert re.search("looks like [kM].*check_units = false", fault)
    waiver = "check_units = false\n" if refused else ""
    assert len(as_plant(write_case(tmp_path, waiver + TIME + text)).horizon) == 2


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml_value(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def mutated_cases(count):
    gmm = {"profiles": ["pv"], "weights": [1.0], "means": [[0.0]], "covariances": [[[0.01]]]}
    columns = {"pv": {"forecast": "pv_forecast", "actual": "pv_actual", "base_mw": 1.0}}
    battery = {"e_max_mwh": 2, "e_initial_mwh": 1, "charge_efficiency": 0.9, "phases": ["a"]}
    valid = {
        "format": 1,
        "name": "x",
        "der_file": "ders.csv",
        "time": {"start": "2022-06-21", "periods": 2, "step_minutes": 60, "timezone": "UTC"},
        "profiles": {"file": "forecast.csv", "decimal": ".", "values": {"flat": [1, 1]}},
        "der": [
            {"name": "a", "kind": "pv", "bus": "5", "p_max_mw": 1, "profile": "pv"},
            {"name": "b", "kind": "storage", "bus": "5", "p_max_mw": 1} | battery,
            {"name": "c", "kind": "chp", "bus": "5", "chart": [[0, 0], [1, 1], [1, -1]]},
        ],
        "load": [{"name": "l", "bus": "5", "p_mw": 1, "profile": "flat"}],
    }
    odd = [
        0,
        -1,
        1e308,
        1e-300,
        10**30,
        float("nan"),
        float("inf"),
        True,
        "",
        "pv",
        "a\0b",
        ".",
        "é" * 300,
    ]
    odd += [[], [[]], [1, "a"], {}, {"file": 1}, "history.csv", "case.toml"]
    for seed in range(count):
        rng = np.random.default_rng(seed)
        errors = {"gmm": gmm} if seed % 2 else {"history": "history.csv", "columns": columns}
        case = valid | {"uncertainty": errors | {"risk": {"power": 0.1}, "seed": 1}}
        if seed % 8 < 2:
            case["network"] = {"file": str(BUNDLED / "cigre15" / "feeder.dss"), "v_min_pu": 0.9}
        case = copy.deepcopy(case)
        for _ in range(rng.integers(1, 3)):
            places = list(slots(case))
            node, key = places[rng.integers(len(places))]
            node[key] = copy.deepcopy(odd[rng.integers(len(odd))])
            if rng.random() < 0.2:
                del node[key]
        yield "\n".join(f"{key} = {toml_value(value)}" for key, value in case.items())


def test_any_case_gives_a_plant_or_a_message(tmp_path):
    write_case(tmp_path, "", FILES | {"ders.csv": "name,kind,bus,p_max_mw\nd,chp,5,1\n"})
    refused = 0
    for text in mutated_cases(120):
        try:
            assert as_plant(write_case(tmp_path, text)).horizon.hours > 0
        except InputError as error:
            assert all(fault.startswith(str(tmp_path)) for fault in error.faults), error
            refused += 1
    assert 60 < refused < 120
