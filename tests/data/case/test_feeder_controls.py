"""Taps that settle in each period, against OpenDSS with that period's load in the file."""

import json

import pandas as pd
import pytest

import vppmodels as vm
from support.circuits import write_circuit
from support.real_days import PROMISED, OpenDssReplay, worst_excess

REGULATED = """new transformer.reg buses=[mid up] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
new regcontrol.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60
new line.tail bus1=up bus2=end r1=0.3 x1=0.3 r0=0.8 x0=1 length=1 normamps=400
new load.town bus1=end kv=12.47 kw=4200 kvar=2300 vminpu=0.8"""
LOAD = (0.2, 0.6, 1.0, 0.2)


def regulated(folder, **network):
    return vm.Case(
        time={"start": "2024-03-01T00:00:00Z", "periods": len(LOAD)},
        network=vm.Network(file=write_circuit(folder, REGULATED), load_profile="load", **network),
        profiles=vm.Profiles(values={"load": LOAD}),
        ders=[vm.Storage(name="b", bus="end", p_max_mw=0.9, e_max_mwh=8, e_initial_mwh=4)],
    )


def test_taps_settle_on_each_periods_load_and_the_range_holds_in_opendss(tmp_path):
    result = vm.compute_pfr(regulated(tmp_path))
    result.save(tmp_path / "out")
    replay, taps = OpenDssReplay(result.plant.network.file, {"b": "end"}, LOAD), []
    for period in range(len(LOAD)):
        replay(period, result.dispatch.iloc[:0])
        replay.engine.RegControls.First()
        taps.append(replay.engine.RegControls.TapNumber())
    assert len(set(taps)) == 3
    assert pd.read_csv(tmp_path / "out" / "controls.csv").position.tolist() == taps
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["network"]["positions"] == {"Transformer.reg": taps}
    worst = worst_excess(result.table, result.dispatch, replay)
    assert all(worst[name] <= PROMISED[name] for name in worst), worst


def test_periods_with_the_same_positions_share_a_factorisation(tmp_path):
    plant = vm.as_plant(regulated(tmp_path))
    factors = [plant.grid_at(t)._load_flow.network for t in range(len(LOAD))]
    assert factors[0] is factors[3] is not factors[1]


def test_held_taps_are_named_as_the_cause(tmp_path):
    faults = vm.compute_pfr(regulated(tmp_path, controls="held")).faults
    assert faults[0].startswith("period 0 ")
    assert "taps and switched capacitors are held" in faults[0]
    assert 'controls = "period" they would move: Transformer.reg from' in faults[0]


def test_verify_lets_the_controls_answer_the_set_points(tmp_path):
    plant = vm.as_plant(regulated(tmp_path, v_max_pu=1.06))
    ranges = vm.compute_pfr(plant)
    # Idle in the first period, and well toward the most reactive export in the others.
    points = [
        ranges.polygon(t).vertices[ranges.polygon(t).vertices[:, 1].argmax()] for t in range(4)
    ]
    schedule = [0.9 * point + 0.1 * ranges.polygon(t).centre for t, point in enumerate(points)]
    idle = plant.feeder_day.idle_flows[0].pcc
    schedule[0] = [idle.real, idle.imag]
    result = vm.verify(plant, pd.DataFrame(schedule, columns=["p_mw", "q_mvar"]))
    acting = result.files()["controls_acting.csv"].set_index("period")
    replay = OpenDssReplay(plant.network.file, {"b": "end"}, LOAD)
    for period, rows in result.dispatch.table.groupby("period"):
        replay(period, rows)
        replay.engine.Text.Command("set controlmode=static")
        pcc, *_ = replay(period, rows)
        assert complex(*acting.loc[period, ["acting_p_mw", "acting_q_mvar"]]) == pytest.approx(
            pcc, abs=1e-5
        )
        highest = max(replay.engine.Circuit.AllBusMagPu())
        assert acting.acting_v_max_pu[period] == pytest.approx(highest, abs=1e-5)
    moved = result.summary()["verify"]["controls_acting"]["periods_moved"]
    assert moved and 0 not in moved
    positions = result.files()["controls.csv"]
    assert positions.period[positions.position_acting < positions.position].tolist() == moved
