"""From a feeder file to a first plot: `powerflow`, `init`, `check` and `pfr`."""

import json
import tomllib

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from support.circuits import FEATURES, LOAD, write_circuit
from support.feeders import MASTERS
from support.real_days import PROMISED, OpenDssReplay, SimbenchReplay, worst_excess
from vppmodels import InputError, as_plant, compute_pfr, compute_powerflow, evaluate, init_case
from vppmodels.cli import main


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_the_commands_on_ieee13(test_data, tmp_path, capsys):
    master, case = test_data / "feeders" / MASTERS["ieee13"], tmp_path / "my case" / "case.toml"
    assert run("powerflow", master, "--out", tmp_path / "flow") == 0
    voltages = pd.read_csv(tmp_path / "flow" / "voltages.csv")
    assert (list(voltages), len(voltages)) == (["bus", "phase", "vm_pu"], 41)
    summary = json.loads((tmp_path / "flow" / "summary.json").read_text())["powerflow"]
    assert (summary["p_mw"], summary["q_mvar"]) == pytest.approx((-3.56705, -1.73644), abs=1e-5)

    assert run("init", master, case.parent) == 0
    said = capsys.readouterr().err
    assert "line 650632 phase c (default rating, 400 A) is broken" in said
    assert "upper voltage limit of 1.05 p.u. at bus rg60 phase a is broken" in said
    assert "line 650632" in case.read_text()
    assert run("check", case) == 0
    assert "at worst at 148%; it is relaxed" in capsys.readouterr().out
    case.write_text(case.read_text().replace("relax_broken_limits = true", ""))
    assert run("check", case) == 0
    said = capsys.readouterr().out
    assert "upper voltage limit of 1.05 p.u.: bus rg60" in said
    assert "line 650632 phase c (default rating, 400 A) at 148%" in said

    assert run("pfr", case, "--out", tmp_path / "none") == 3
    assert "relax_broken_limits = true" in capsys.readouterr().err
    assert run("init", master, case.parent) == 2
    assert run("init", master, case.parent, "--force") == 0
    assert run("pfr", case, "--out", tmp_path / "range") == 0
    assert (tmp_path / "range" / "pfr.png").stat().st_size > 10_000
    assert len(pd.read_csv(tmp_path / "range" / "pfr.csv")) > 3
    relaxed = pd.read_csv(tmp_path / "range" / "relaxed_limits.csv")
    assert set(relaxed.kind) == {"current", "voltage_high"}


def assert_first_range(feeder, folder):
    """The range has room, and holds the file's own operating point."""
    polygon = compute_pfr(init_case(feeder, folder).path).polygon(0)
    own = compute_powerflow(feeder).flow.pcc
    width = polygon.p_range[1] - polygon.p_range[0]
    assert polygon.area > 0.2 * width**2 > 0
    assert polygon.excess([own.real, own.imag]) < 0.02 * width


def every_feeder(data):
    masters = [data / "feeders" / master for master in MASTERS.values()]
    return [*masters, *(data / "feeders" / "4Bus").iterdir(), *(data / "simbench").glob("*.json")]


def test_every_public_feeder_gets_a_case_that_is_feasible_with_its_ratings(test_data, tmp_path):
    for number, feeder in enumerate(sorted(every_feeder(test_data))):
        plant = as_plant(init_case(feeder, tmp_path / str(number)).path)
        assert plant.grid.current_names and plant.ders, feeder
        for period in range(len(plant.horizon)):
            idle = plant.inputs(period, np.zeros(2 * len(plant.der_phases)))
            flow, (low, high) = plant.grid_at(period).solve(idle), plant.voltage_band(period)
            assert (low <= flow.voltage).all() and (flow.voltage <= high).all(), feeder
            assert np.abs(flow.loading).max() <= 1, feeder


@pytest.mark.parametrize(
    "master", ["4Bus/4bus-OYOD-UnBal.dss", MASTERS["ieee34"], MASTERS["ieee37"]]
)
def test_feeders_that_break_their_limits_need_no_editing(test_data, tmp_path, master):
    result = evaluate(init_case(test_data / "feeders" / master, tmp_path).path)
    own = compute_powerflow(test_data / "feeders" / master).flow.pcc
    polygon = result.pfr.polygon(0)
    assert not result.faults and result.offer and result.tcf
    assert polygon.area > 0.05 * np.ptp(polygon.p_range) ** 2 > 0
    assert polygon.excess([own.real, own.imag]) < 0.02 * np.ptp(polygon.p_range)
    assert "Relaxed limits" in result.report()


def test_a_file_with_profiles_gives_its_first_whole_day_or_the_one_asked_for(test_data, tmp_path):
    grid = test_data / "simbench" / "1-LV-rural1--2-sw.json"
    keys = tomllib.loads(init_case(grid, tmp_path).path.read_text())
    assert keys["time"] == {"start": "2016-05-23T00:00:00", "periods": 24, "step_minutes": 60}
    assert keys["network"]["file_profiles"] and keys["network"]["file_voltage_limits"]
    assert {(der["kind"], "profile" in der) for der in keys["der"]} == {
        ("pv", True),
        ("storage", False),
    }

    options = ["--start", "2016-05-25T12:00", "--periods", 2, "--step-minutes", 15]
    assert run("init", grid, tmp_path / "noon", *options) == 0
    result = compute_pfr(tmp_path / "noon" / "case.toml")
    replay = SimbenchReplay(grid, result.plant.horizon.times, minutes=15)
    worst = worst_excess(result.table[result.table.vertex % 3 == 0], result.dispatch, replay)
    assert all(worst[name] <= PROMISED[name] for name in worst), worst

    with pytest.raises(InputError, match="run from 2016-05-23 00:00 to 2016-05-30 00:00"):
        init_case(grid, tmp_path / "late", start="2016-05-29T12:00")
    assert not (tmp_path / "late").exists()


def test_the_european_lv_feeder_follows_its_shapes_as_in_opendss(test_data, tmp_path):
    master = test_data / "feeders" / MASTERS["european-lv"]
    result = compute_pfr(init_case(master, tmp_path).path, periods=[18])
    assert len(result.plant.horizon) == 24
    replay = OpenDssReplay(master, {der.name: der.bus for der in result.plant.ders})
    worst = worst_excess(result.table, result.dispatch, replay)
    assert all(worst[name] <= PROMISED[name] for name in worst), worst


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"periods": 0}, "periods: must be at least 1"),
        ({"step_minutes": 0}, "step_minutes: must be at least"),
        ({"start": "noon"}, "start: 'noon' is not a time"),
    ],
)
def test_a_time_that_is_none_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        init_case(write_circuit(tmp_path, LOAD), tmp_path / "case", **options)


@pytest.mark.parametrize(
    "feature", ["no load", "generation", "neutral wire", "centre tap", "odd names"]
)
def test_tiny_circuits_need_no_editing(tmp_path, feature):
    assert_first_range(write_circuit(tmp_path, FEATURES[feature], name='it\'s "é".dss'), tmp_path)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_generation_and_storage_become_ders_and_count_once(tmp_path):
    net = pn.create_cigre_network_mv(with_der="all")
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_first_range(tmp_path / "net.json", tmp_path / "case")
    plant = as_plant(tmp_path / "case" / "case.toml")
    kinds = pd.Series([der.kind for der in plant.ders]).value_counts().to_dict()
    assert kinds == {"pv": 8, "chp": 4, "storage": 2, "wind": 1}
    as_in_file = [*net.sgen.p_mw, *-net.storage.p_mw, *net.sgen.q_mvar, *-net.storage.q_mvar, 1]
    assert plant.grid.solve(as_in_file).pcc == pytest.approx(-43.44 - 15.78j, abs=0.01)


def test_a_case_beside_its_feeder_moves_with_it_and_keeps_the_pcc(tmp_path):
    path = write_circuit(tmp_path, f"{LOAD}\nnew vsource.other bus1=east basekv=12.47")
    with pytest.raises(InputError, match="--pcc"):
        init_case(path, tmp_path / "case")
    assert not (tmp_path / "case").exists()
    keys = tomllib.loads(init_case(path, tmp_path / "case", pcc="sourcebus").path.read_text())
    assert (keys["network"]["file"], keys["network"]["pcc"]) == ("../master.dss", "sourcebus")
