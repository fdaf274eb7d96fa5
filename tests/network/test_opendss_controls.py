"""Regulators and switched capacitors, against OpenDSS on a file with the load written into it."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from support.circuits import BASES, LOAD, write_circuit
from support.feeders import cached_feeder
from support.opendss import exported_power, solved_engine
from vppmodels import InputError
from vppmodels.network import Grid, Port, read_feeder
from vppmodels.network.feeder import Conditions

REGULATED = """new transformer.reg buses=[mid low] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.5
new regcontrol.c transformer=reg winding=2 vreg=122 band=1.5 ptratio=60 r=2 x=2 ctprim=200 {}
new line.on bus1=low bus2=end length=3 r1=0.3 x1=0.5 r0=0.9 x0=1.5
new load.town bus1=end kv=12.47 kw=2500 kvar=1300
new capacitor.bank bus1=end kv=12.47 {}
new capcontrol.k capacitor=bank element=line.on {}
"""
BY_KVAR = "type=kvar ptratio=1 ctratio=1 onsetting=350 offsetting=-200"
REVERSIBLE = "reversible=yes revneutral=yes revthreshold=50"
SOLAR = "new pvsystem.p bus1=end kv=12.47 pmpp=1500 kva=1700 pf=-0.95\n"
CIRCUITS = {
    "one step": REGULATED.format("", "kvar=500", BY_KVAR),
    "three steps": REGULATED.format("", "kvar=1200 numsteps=3 states=[1 0 0]", BY_KVAR),
    "off at first": REGULATED.format("tapnum=9", "kvar=500 states=[0]", BY_KVAR),
    "ungrounded": REGULATED.format("", "kvar=500 bus2=end.4.4.4", BY_KVAR),
    "reversible": REGULATED.format(REVERSIBLE, "kvar=500", BY_KVAR) + SOLAR,
    "cogen": REGULATED.format("cogen=yes revr=-4 revx=-4", "kvar=500", BY_KVAR) + SOLAR,
    "volt-var": REGULATED.format("", "kvar=500", BY_KVAR)
    + SOLAR
    + """new xycurve.v npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
    new invcontrol.i mode=voltvar vvc_curve1=v
    set maxcontroliter=100""",
    "a switch that its control opens": REGULATED.format("", "kvar=500", BY_KVAR)
    + """new line.tie bus1=sourcebus bus2=end
    new swtcontrol.s switchedobj=line.tie switchedterm=1 normal=open action=open""",
}


def loaded(feeder, level, injections=None, **others):
    table = feeder.injections
    levels = np.where(table.is_load, level, 1.0)
    multiples = {e.label: (x, x) for e, x in zip(table.elements, levels, strict=True)}
    return Conditions(multiples, injections or {}, **others)


def their_positions(engine):
    taps = {f"Transformer.{c.Transformer()}": c.TapNumber() for c in engine.RegControls}
    for name in [control.Capacitor() for control in engine.CapControls]:
        engine.Capacitors.Name(name)
        taps[f"Capacitor.{name}"] = sum(engine.Capacitors.States())
    return taps


def in_setting(feeder, setting):
    return replace(feeder, matrix=setting.matrix, currents=setting.currents)


@pytest.mark.parametrize("name", CIRCUITS)
def test_each_loading_settles_as_the_file_with_that_load(tmp_path, name):
    feeder = read_feeder(write_circuit(tmp_path, CIRCUITS[name], bases=BASES + "solve"))
    levels = [1.0, 0.1, 0.6, 1.3, 0.1, 0.35]
    settings = feeder.controls.settle([loaded(feeder, level) for level in levels])
    assert settings[0].positions == feeder.positions != settings[1].positions
    assert settings[1] is settings[4]
    for level, setting in zip(levels, settings, strict=True):
        ending = f"{BASES}set loadmult={level}\nsolve"
        path = write_circuit(tmp_path, CIRCUITS[name], bases=ending, name="written.dss")
        engine = solved_engine(path)
        assert setting.settled
        assert setting.positions == their_positions(engine)
        if name != "volt-var":  # whose kvar the feeder holds
            flow = Grid(in_setting(feeder, setting), ()).solve([level])
            assert flow.pcc == pytest.approx(exported_power(engine), abs=2e-5)
            there = Grid(read_feeder(path), ()).solve([1.0])
            assert flow.loading == pytest.approx(there.loading, abs=1e-5)


@pytest.mark.parametrize("master", ["123Bus/IEEE123Master.dss", "34Bus/ieee34Mod1.dss"])
def test_public_feeders_from_light_load_to_peak(test_data, tmp_path, master):
    feeder, levels = cached_feeder(test_data / "feeders" / master), [0.3, 1.0, 0.45, 0.6, 0.8]
    settings = feeder.controls.settle([loaded(feeder, level) for level in levels])
    for level, setting in zip(levels, settings, strict=True):
        path = tmp_path / "written.dss"
        path.write_text(f'redirect "{test_data / "feeders" / master}"\nset loadmult={level}')
        engine = solved_engine(path)
        assert setting.positions == their_positions(engine)
        pcc = Grid(in_setting(feeder, setting), ()).solve([level]).pcc
        assert pcc == pytest.approx(exported_power(engine), rel=1e-5)


def test_injections_generators_the_source_and_the_clock_count(tmp_path):
    clocked = REGULATED.format("", "kvar=500", "type=time onsetting=7 offsetting=20")
    feeder = read_feeder(write_circuit(tmp_path, clocked + SOLAR))
    town = {"Load.town": (0.8, 0.2)}
    extra = {Port("END", "a"): -0.7 - 0.2j, Port("end", "bc"): 0.4j}
    cases = [
        (Conditions(town, extra, hour=22), "disable pvsystem.p\nset hour=22"),
        (Conditions(town | {"PVSystem.p": (0.5, 0.5)}, {}, 0.97, 9), "set hour=9"),
        (Conditions(town | {"PVSystem.p": (1, 1)}, {}, hour=9), "set hour=9"),
    ]
    edits = [
        """new load.a bus1=end.1 phases=1 kv=7.2 kw=700 kvar=200 vminpu=0.5
        new load.bc bus1=end.2.3 phases=1 kv=12.47 kw=0 kvar=-400 vminpu=0.5 vmaxpu=2""",
        f"edit pvsystem.p irradiance=0.5\nedit vsource.source pu={1.02 * 0.97}",
        "",
    ]
    settings = feeder.controls.settle([conditions for conditions, _ in cases])
    assert len(set(settings)) == 3
    for setting, (_, options), edit in zip(settings, cases, edits, strict=True):
        body = f"{clocked}{SOLAR}edit load.town kw=2000 kvar=260\n{edit}\n{options}"
        engine = solved_engine(write_circuit(tmp_path, body, name="written.dss"))
        assert setting.positions == their_positions(engine)


@pytest.mark.parametrize("name", ["one step", "three steps", "off at first"])
@pytest.mark.parametrize("levels", [(1.3, 0.45), (0.1, 0.7)])
def test_they_can_move_on_from_other_positions(tmp_path, name, levels):
    path = write_circuit(tmp_path, CIRCUITS[name], bases=f"{BASES}set loadmult={levels[0]}")
    engine = solved_engine(path)
    engine.Solution.LoadMult(levels[1])
    engine.Solution.Solve()
    feeder = read_feeder(write_circuit(tmp_path, CIRCUITS[name]))
    (before,) = feeder.controls.settle([loaded(feeder, levels[0])])
    (after,) = feeder.controls.settle([loaded(feeder, levels[1], start=before.positions)])
    assert after.positions == their_positions(engine)


def test_controls_that_hunt_are_not_settled(tmp_path):
    hunting = "type=kvar ptratio=1 ctratio=1 onsetting=100 offsetting=-100"
    feeder = read_feeder(write_circuit(tmp_path, REGULATED.format("", "kvar=900", hunting)))
    settings = feeder.controls.settle([loaded(feeder, 0.3), loaded(feeder, 1.0)])
    assert [setting.settled for setting in settings] == [False, True]


@pytest.mark.parametrize("body", [LOAD, CIRCUITS["one step"] + "set controlmode=off"])
def test_without_acting_controls_there_are_none(tmp_path, body):
    assert read_feeder(write_circuit(tmp_path, body)).controls is None


def test_controls_travel_without_the_engine_and_notice_a_changed_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    feeder = read_feeder(write_circuit(tmp_path, CIRCUITS["one step"]).name)
    monkeypatch.chdir(tmp_path.parent)
    content = pickle.dumps(feeder)
    assert len(content) < len(pickle.dumps(replace(feeder, controls=None))) + 5000
    code = "import pickle, sys; pickle.load(sys.stdin.buffer); print('dss' in sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code], input=content, capture_output=True, check=True
    )
    assert run.stdout.strip() == b"False"
    controls, peak = pickle.loads(content).controls, [loaded(feeder, 1.0)]
    assert controls.settle(peak)[0].positions == feeder.positions
    write_circuit(tmp_path, CIRCUITS["three steps"])
    with pytest.raises(InputError, match="changed since"):
        controls.settle(peak)
