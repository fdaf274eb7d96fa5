"""From a feeder file to a first plot: `powerflow`, `init`, `check` and `pfr`."""

import json
import tomllib

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from support.circuits import FEATURES, LOAD, write_circuit
from support.feeders import MASTERS
from vppmodels import InputError, as_plant, compute_pfr, compute_powerflow, init_case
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
    assert "line 650632 phase c at 148%" in said
    assert "bus rg60 phase a at 1.0560" in said
    assert "line 650632" in case.read_text()
    case.write_text(case.read_text().replace("v_max_pu = 1.07", "v_max_pu = 1.05"))
    assert run("check", case) == 0
    said = capsys.readouterr().out
    assert "upper voltage limit of 1.05 p.u.: bus rg60" in said
    assert "line 650632 phase c at 148%" in said

    assert run("pfr", case, "--out", tmp_path / "none") == 3
    assert "upper voltage limit at bus rg60" in capsys.readouterr().err
    assert run("init", master, case.parent) == 2
    assert run("init", master, case.parent, "--force") == 0
    assert run("pfr", case, "--out", tmp_path / "range") == 0
    assert (tmp_path / "range" / "pfr.png").stat().st_size > 10_000
    assert len(pd.read_csv(tmp_path / "range" / "pfr.csv")) > 3


def assert_first_range(feeder, folder):
    """The range has room, and holds the file's own operating point."""
    polygon = compute_pfr(init_case(feeder, folder).path).polygon(0)
    own = compute_powerflow(feeder).flow.pcc
    width = polygon.p_range[1] - polygon.p_range[0]
    assert polygon.area > 0.2 * width**2 > 0
    assert polygon.excess([own.real, own.imag]) < 0.02 * width


@pytest.mark.parametrize(
    "master",
    ["4Bus/4Bus-YD-Bal.DSS", "4Bus/4bus-OYOD-UnBal.dss", MASTERS["ieee34"], MASTERS["ieee37"]],
)
def test_feeders_that_break_their_limits_need_no_editing(test_data, tmp_path, master):
    assert_first_range(test_data / "feeders" / master, tmp_path)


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
