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


@pytest.mark.parametrize(
    "body",
    [
        "new load.q bus1=mid kv=12.47 kw=0 kvar=500\nset year=4 %growth=8",
        "new load.q bus1=mid kv=12.47 kw=200 kvar=500 model=6\nset year=4 %growth=8",
        """new growthshape.g npts=2 year=[1 2] mult=[1.1 1.3]
        new load.q bus1=mid kv=12.47 kw=0 kvar=500 growth=g\nset year=3""",
        "new generator.g bus1=mid kv=12.47 dispmode=price dispvalue=30\nset pricesignal=20",
        "new generator.g bus1=mid kv=12.47 dispmode=price dispvalue=30\nset pricesignal=40",
        "new generator.g bus1=mid kv=14 model=4\nnew generator.h bus1=mid kv=12.47 model=5",
        "new pvsystem.p bus1=mid.1.2.3.4 kv=12.47",
        "new line.two phases=2 bus1=mid.1.3 bus2=two.1.3\nnew load.x bus1=two kv=12.47 kw=300",
    ],
)
def test_the_source_gives_what_it_does_in_opendss(tmp_path, body):
    feeder = read_feeder(write_circuit(tmp_path, f"{LOAD}\n{body}"))
    theirs = exported_power(solved_engine(tmp_path / "master.dss"))
    assert Grid(feeder, []).solve([1.0]).pcc == pytest.approx(theirs, abs=1e-5)
    assert ("Phase b of Load.x has no supply" in " ".join(feeder.notes)) == ("two" in body)


@pytest.mark.parametrize("bases", ["", "set voltagebases=[12.47]\ncalcv"])
def test_a_neutral_that_only_ground_feeds_is_the_return_too(tmp_path, bases):
    body = """new line.four phases=4 bus1=mid.1.2.3.0 bus2=end.1.2.3.4 r1=2 x1=1 r0=2 x0=1
        new load.l bus1=end.2.4 phases=1 kv=7.2 kw=400 vminpu=0.5"""
    path = write_circuit(tmp_path, body, bases=bases)
    feeder, engine = read_feeder(path), solved_engine(path)
    engine.Circuit.SetActiveElement("load.l")
    phase, neutral = np.array(engine.CktElement.Voltages()).view(complex)
    voltages = dict(zip(feeder.voltages.names, Grid(feeder, []).solve([1.0]).voltage, strict=True))
    assert voltages["bus end phase b"] == pytest.approx(abs(phase - neutral) * 3**0.5 / 12470)


def test_conductors_with_other_numbers_are_limited_and_named_by_their_wire(tmp_path):
    body = """new line.out bus1=mid.1.2.3 bus2=pole.13.11.12
        new line.two bus1=mid.1.2.3 bus2=shared.1.2.3
        new line.three bus1=pole.13.11.12 bus2=shared.5.6.7
        new generator.g bus1=pole.11 phases=1 kv=7.2 kw=50
        new generator.h bus1=shared.5.6.7 kv=12.47 kw=50"""
    feeder = read_feeder(write_circuit(tmp_path, body))
    assert (feeder.phases("pole"), feeder.phases("shared")) == ((), ("a", "b", "c"))
    assert {"bus pole phase 11", "bus shared phase 7"} <= set(feeder.voltages.names)
    assert [(unit.name, unit.phases) for unit in feeder.generators] == [("Generator.g", ("b",))]
    assert "No DER can stand for Generator.h" in " ".join(feeder.notes)


def test_ratings_are_stated_or_default_or_none(tmp_path):
    body = """new linecode.rated normamps=400
        new linecode.plain r1=0.2
        new wiredata.w rac=0.2 gmrac=0.01 radius=0.02 normamps=400
        new wiredata.bare rac=0.2 gmrac=0.01 radius=0.02
        new linegeometry.w nconds=1 nphases=1 cond=1 wire=w x=0 h=30
        new linegeometry.bare nconds=1 nphases=1 cond=1 wire=bare x=0 h=30
        new line.own bus1=mid bus2=b1
        ~ normamps=400
        new line.copy like=own bus1=mid bus2=b2
        new line.coded bus1=mid bus2=b3 linecode=rated
        new line.plain bus1=mid bus2=b4 linecode=plain
        new line.batch bus1=mid bus2=b5
        batchedit line.^bat normamps=400
        new line.zero bus1=mid bus2=b6 normamps=0
        new line.wire bus1=mid.1 bus2=b7.1 geometry=w
        new line.bare bus1=mid.1 bus2=b8.1 geometry=bare
        new reactor.free bus1=mid bus2=b9 r=0.1 x=1
        new reactor.rated bus1=mid bus2=b10 r=0.1 x=1 normamps=90
        new transformer.sized buses=[mid b11] kvs=[12.47 0.48] kvas=[1000 1000]
        new transformer.unsized buses=[mid b12] kvs=[12.47 0.48]
        new load.l bus1=b9 kv=12.47 kw=900 pf=1"""
    path = write_circuit(tmp_path, body)
    feeder = read_feeder(path)
    assert {r.names[0]: (round(r.amps, 0), r.stated) for r in feeder.ratings} == {
        "main": (300, True),
        **dict.fromkeys(["own", "copy", "coded", "batch", "wire"], (400, True)),
        "plain": (400, False),
        **dict.fromkeys(["zero", "bare", "free"], (np.inf, False)),
        "rated": (90, True),
        "sized": (51, True),
        "unsized": (51, False),
    }
    names = feeder.currents.names + feeder.unrated.names
    assert [name.split()[1] for name in names] == [rating.names[0] for rating in feeder.ratings]
    amps = abs(feeder.unrated.matrix @ Grid(feeder, []).solve([1.0]).state)
    engine = solved_engine(path)
    engine.Circuit.SetActiveElement("reactor.free")
    assert amps[-3:] == pytest.approx(engine.CktElement.CurrentsMagAng()[:6:2])


def test_a_bus_has_its_level_and_only_the_limits_that_the_file_states(tmp_path):
    plain = read_feeder(write_circuit(tmp_path, CENTRE_TAP)).bus_table
    assert [(b.kv, b.v_min_pu, b.v_max_pu) for b in plain[1:]] == [
        (12.47, None, None),
        (0.208, None, None),
    ]
    body = CENTRE_TAP + "set normvminpu=0.88 normvmaxpu=1.05\nedit load.lamps vminnorm=0.97"
    stated = read_feeder(write_circuit(tmp_path, body)).bus_table
    assert [(b.v_min_pu, b.v_max_pu) for b in stated[1:]] == [(0.88, 1.05), (0.97, 1.05)]


@pytest.mark.parametrize(
    ("data", "limits"),
    [
        ("pvsystem.u kva=800 pmpp=700 %pmpp=50 kvarmax=90", (0.35, 0.8, -0.09, 0.09)),
        ("pvsystem.u kva=300 pmpp=700 kvarmax=90 kvarmaxabs=40", (0.3, 0.3, -0.04, 0.09)),
        ("generator.u maxkvar=(7 10 *) minkvar=-30 kw=200 pf=0.9", (0.2, 0.24, -0.03, 0.07)),
        ("generator.u kw=200 pf=0.9 kva=150", (0.15, 0.15, None, None)),
        ("storage.u kwrated=200 kva=250 %kwrated=50 kvarmax=60", (0.1, 0.25, -0.06, 0.06)),
        ("generator.u kw=200 maxkvar=10 minkvar=20", None),
        ("storage.u %effcharge=120", None),
    ],
)
def test_a_generator_keeps_its_limits_or_is_no_der(tmp_path, data, limits):
    feeder = read_feeder(write_circuit(tmp_path, f"new {data} bus1=mid kv=12.47"))
    found = [(u.p_max_mw, u.s_max_mva, u.q_min_mvar, u.q_max_mvar) for u in feeder.generators]
    assert found == ([pytest.approx(limits)] if limits else [])
    assert ("No DER can stand for" in " ".join(feeder.notes)) == (limits is None)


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
