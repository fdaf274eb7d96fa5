"""The load flow of OpenDSS files, against OpenDSS."""

import numpy as np
import pandas as pd
import pytest

from support.circuits import CENTRE_TAP, FEATURES, LOAD, write_circuit
from support.feeders import cached_feeder
from support.opendss import exported_power, node_voltages, solved_engine
from vppmodels import compute_powerflow
from vppmodels.data.case.bundled import BUNDLED
from vppmodels.network import Grid, Port, read_feeder

MASTERS = [
    *(f"4Bus/4Bus-{kind}-Bal.DSS" for kind in ("YY", "DY", "GrdYD", "YD")),
    "4Bus/4bus-OYOD-UnBal.dss",
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
    "LVTestCase/Master.dss",
    "8500-Node/Master.dss",
    "8500-Node/Master-unbal.dss",
    "ckt5/Master_ckt5.dss",
]


def assert_agrees(path, tolerance=1e-6):
    result, engine = compute_powerflow(cached_feeder(path)), solved_engine(path)
    ours = result.table.set_index(["bus", "phase"])["vm_pu"].to_dict()
    assert ours == pytest.approx(node_voltages(engine), abs=tolerance)
    assert result.flow.pcc == pytest.approx(exported_power(engine), rel=1e-5, abs=1e-7)
    return result, engine


def test_cigre15_has_its_published_check_values():
    result, _ = assert_agrees(BUNDLED / "cigre15" / "feeder.dss")
    assert -1000 * result.flow.pcc == pytest.approx(5100.10 + 2563.45j, abs=0.01)
    lowest = result.table.loc[result.table["vm_pu"].idxmin()]
    assert lowest.tolist() == ["11", "a", pytest.approx(0.90639, abs=5e-6)]


@pytest.mark.parametrize("master", MASTERS)
def test_public_feeders(test_data, master):
    result, _ = assert_agrees(test_data / "feeders" / master)
    stored = pd.read_csv(test_data / "feeders" / "reference_results.csv", index_col="master")
    assert -1000 * result.flow.pcc.real == pytest.approx(stored.p_kw[master], abs=0.02)
    assert result.flow.voltage.min() == pytest.approx(
        stored.vmin_ll_pu[master]
        if "D-" in master or "37" in master
        else stored.vmin_ln_pu[master],
        abs=1e-4,
    )


@pytest.mark.parametrize("feature", FEATURES)
def test_one_feature(tmp_path, feature):
    result, engine = assert_agrees(write_circuit(tmp_path, FEATURES[feature]))
    percents = dict(zip(engine.PDElements.AllNames(), engine.PDElements.AllPctNorm(), strict=True))
    for name, percent in percents.items():
        prefix = name.lower().replace(".", " ", 1) + " phase"
        ours = result.currents[result.currents["branch"].str.startswith(prefix)]
        if name.startswith(("Line", "Transformer")) and percent > 0.01:
            assert ours["loading_percent"].max() == pytest.approx(percent, abs=0.11)
    assert 0.9 < result.flow.voltage.min() <= result.flow.voltage.max() < 1.06


@pytest.mark.parametrize("rated_kv", [12.47, 11.0, 14.5, 30.0], ids=["in", "over", "under", "low"])
@pytest.mark.parametrize("model", range(1, 9))
def test_load_models_inside_and_outside_their_voltage_range(tmp_path, model, rated_kv):
    extra = "cvrwatts=0.7 cvrvars=2.6 zipv=[0.2 0.3 0.5 0.6 -0.1 0.5 0.4]"
    assert_agrees(write_circuit(tmp_path, f"{LOAD} model={model} kv={rated_kv} {extra}"))


def test_a_floating_delta_is_limited_and_connected_line_to_line(tmp_path):
    feeder = read_feeder(write_circuit(tmp_path, FEATURES["wye-delta transformer"]))
    assert feeder.phases("LOW") == ("ab", "bc", "ca")
    assert "bus low phase ab" in feeder.voltages.names
    assert "bus low phase a" not in feeder.voltages.names
    assert "no neutral" in feeder.check_port(Port("low", "a"))


def test_a_neutral_wire_is_the_return_of_wye_ports_and_has_no_limit(tmp_path):
    feeder = read_feeder(write_circuit(tmp_path, FEATURES["neutral wire"]))
    assert [name for name in feeder.voltages.names if "end" in name] == [
        f"bus end phase {phase}" for phase in "abc"
    ]
    grid = Grid(feeder, [Port("end", "b")])
    cancelled = grid.solve([-feeder.injections.power[0].real, -feeder.injections.power[0].imag, 1])
    assert cancelled.voltage == pytest.approx(grid.solve([0, 0, 0]).voltage, abs=1e-7)


@pytest.mark.parametrize("bases", ["", "set voltagebases=[12.47 0.24]\ncalcv"])
def test_missing_or_unfitting_bases_come_from_the_windings(tmp_path, bases):
    right = compute_powerflow(write_circuit(tmp_path, CENTRE_TAP))
    found = compute_powerflow(write_circuit(tmp_path, CENTRE_TAP, bases=bases))
    assert found.flow.voltage == pytest.approx(right.flow.voltage, abs=1e-3)
    assert any("voltage base" in note for note in found.feeder.notes)


def test_a_four_wire_delta_is_limited_line_to_line(tmp_path):
    body = """new transformer.light phases=1 windings=3 buses=[mid.1 shop.1.0 shop.0.2]
        ~ kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
        new transformer.power phases=1 buses=[mid.2 shop.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2
        new load.motor bus1=shop conn=delta kv=0.24 kw=15"""
    path = write_circuit(tmp_path, body, bases="set voltagebases=[12.47 0.24]\ncalcv")
    result, _ = assert_agrees(path)
    assert result.feeder.phases("shop") == ("ab", "bc", "ca")
    assert result.flow.voltage == pytest.approx(1.01, abs=0.02)


def test_dead_buses_and_a_stiff_source_have_no_limits(tmp_path):
    body = FEATURES["open switch"] + "\nedit vsource.source mvasc3=1e9 mvasc1=1e9"
    feeder = read_feeder(write_circuit(tmp_path, body))
    assert {name.split()[1] for name in feeder.voltages.names} == {"mid"}
    assert "not supplied" in feeder.check_port(Port("dead", "a"))
    assert "Buses dead have no supply." in feeder.notes


def test_generators_can_be_taken_out(tmp_path):
    feeder = read_feeder(write_circuit(tmp_path, FEATURES["generation"]))
    assert [(unit.kind, unit.phases, unit.p_max_mw) for unit in feeder.generators] == [
        ("chp", ("ab", "bc", "ca"), 0.4),
        ("chp", ("b",), 0.1),
        ("pv", ("c",), pytest.approx(0.16)),
        ("storage", ("a", "b", "c"), 0.3),
    ]
    assert feeder.generators[3].e_initial_mwh == pytest.approx(0.36)
    plain = compute_powerflow(write_circuit(tmp_path, LOAD))
    assert compute_powerflow(feeder.without_generators()).flow.pcc == pytest.approx(plain.flow.pcc)


def test_the_load_scale_moves_loads_and_not_generators(tmp_path):
    feeder = read_feeder(write_circuit(tmp_path, FEATURES["generation"]))
    engine = solved_engine(write_circuit(tmp_path, FEATURES["generation"] + "\nset loadmult=0.3"))
    assert Grid(feeder, []).solve(np.array([0.3])).pcc == pytest.approx(
        exported_power(engine), 1e-5
    )
