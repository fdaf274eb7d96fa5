"""The shapes of OpenDSS files, against OpenDSS's own time series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.circuits import LOAD, write_circuit
from support.feeders import cached_feeder
from support.opendss import exported_power, solved_engine
from vppmodels import InputError
from vppmodels.network import Grid, read_feeder
from vppmodels.network.feeder import Conditions

SHAPES = """new loadshape.day npts=4 interval=1 mult=[0.3 0.9 1.1 0]
new loadshape.both npts=3 interval=1 mult=[0.5 1 0.7] qmult=[1 0.2 -0.4]
new loadshape.kw npts=4 interval=1 mult=[200 0 700 450] useactual=yes
new loadshape.kva npts=3 interval=1 mult=[200 700 450] qmult=[90 0 -60] useactual=yes
new loadshape.sun npts=8 interval=1 mult=[0 0.12 0.3 0.8 1.2 0.6 0.12 0.02]
new tshape.heat npts=4 interval=1 temp=[5 30 60 90]
new xycurve.eff npts=3 xarray=[0.2 0.5 1] yarray=[0.86 0.93 0.97]
new xycurve.hot npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
"""
PV = "new pvsystem.p bus1=mid kv=12.47 pmpp=1000 kva=950 daily=sun %cutin=20 %cutout=10"
ENGINE = "new generator.g bus1=mid kv=12.47 kw=600 pf=0.9"
DAILY = {
    "plain": f"{LOAD} daily=day",
    "qmult": f"{LOAD} daily=both\nset loadmult=0.7 year=3",
    "actual": f"{LOAD} daily=kw\nset loadmult=0.7",
    "actual at a power factor": f"{LOAD} pf=-0.9 daily=kw kw=50",
    "actual kvar that is none at the peak": f"{LOAD} daily=kva",
    "actual kvar or power factor": f"{LOAD} pf=0.9\n~ daily=kva",
    "fixed": f"{LOAD} daily=day status=fixed\nnew load.m bus1=mid kv=12.47 daily=day",
    "exempt": f"{LOAD} daily=day status=exempt\nset loadmult=0.5",
    "fixed kvar": f"{LOAD} daily=day model=7",
    "hours": f"new loadshape.h npts=3 interval=0 hour=[0 2 6] mult=[0.2 1 0.4]\n{LOAD} daily=h",
    "edges": f"""new loadshape.h npts=3 interval=0 hour=[0 3 9] mult=[0.2 1 0.4] qmult=[1 0 2]
        ~ interpolation=edge\n{LOAD} daily=h""",
    "source": f"""new loadshape.v npts=2 interval=1 mult=[0.99 1.03]
        edit vsource.source daily=v\n{LOAD}""",
    "source in kV": f"""new loadshape.v npts=2 interval=1 mult=[7.1 7.4] useactual=yes
        edit vsource.source daily=v\n{LOAD}""",
    "generator": f"{ENGINE} daily=both\nset genmult=0.8",
    "actual generator": f"{ENGINE} daily=kva",
    "fixed generator": f"{ENGINE} daily=day status=fixed",
    "generator of fixed kvar": f"{ENGINE} daily=day model=5",
    "pv": PV,
    "pv curves": f"{PV} effcurve=eff p-tcurve=hot tdaily=heat irradiance=0.9 %pmpp=85",
    "pv power factor": f"{PV} pf=-0.9 kvarmaxabs=300",
    "pv kvar": f"{PV} kvar=400 varfollowinverter=yes",
    "pv watt priority": f"{PV} kvar=400 wattpriority=yes",
    "pv pf priority": f"{PV} pf=0.85 pfpriority=yes",
    "pv pf priority and few kvar": f"{PV} pf=0.85 pfpriority=yes kvarmax=300",
    "pv few kvar at low power": f"{PV} kvar=400 kvarmax=500 %pminnovars=20 %pminkvarmax=70",
}
YEARLY = {
    "both kinds": f"{LOAD} daily=day yearly=both\n{ENGINE} daily=day\n{PV}",
    "exempt": f"{LOAD} yearly=day status=exempt\nset loadmult=0.5",
}


def our_series(feeder, steps, minutes=60, start="2023-01-01"):
    """The PCC power with every element on its shapes."""
    starts = pd.date_range(start, periods=steps, freq=f"{minutes}min")
    means = {name: shape.means(starts, minutes / 60) for name, shape in feeder.shapes.items()}
    means[None], table = np.ones(steps), feeder.injections
    for step in range(steps):
        p, q = np.array([[means[name][step] for name in e[2:]] for e in table.elements]).T
        power = table.power.real * p + 1j * table.power.imag * q
        drive = feeder.drive * means[feeder.source_shape][step]
        now = replace(feeder, injections=replace(table, power=power), drive=drive)
        yield Grid(now, ()).solve([1.0]).pcc


def their_series(path, mode, steps, minutes=60, hour=0):
    engine = solved_engine(path)
    engine.Text.Command(f"set mode={mode} number=1 stepsize={minutes}m hour={hour}")
    for _ in range(steps):
        engine.Solution.Solve()
        yield exported_power(engine)


@pytest.mark.parametrize(
    ("mode", "name"), [*(("daily", x) for x in DAILY), *(("yearly", x) for x in YEARLY)]
)
def test_each_step_is_that_of_opendss(tmp_path, mode, name):
    body = DAILY[name] if mode == "daily" else YEARLY[name] + "\nset mode=yearly"
    path = write_circuit(tmp_path, SHAPES + body)
    ours = list(our_series(read_feeder(path), 8))
    assert ours == pytest.approx(list(their_series(path, mode, 8)), abs=2e-5)


@pytest.mark.parametrize(
    "data",
    [
        "minterval=15 csvfile=p.csv",
        "sinterval=900 sngfile=p.sng",
        "interval=0.25 dblfile=p.dbl",
        "minterval=15 pqcsvfile=pq.csv",
        "minterval=15 mult=(sngfile=p.sng) qmult=(file=pq.csv, col=2)",
        "minterval=15 mult=(dblfile=p.dbl) action=normalize",
        "interval=0 csvfile=timed.csv",
    ],
)
def test_shapes_in_files(tmp_path, data):
    values = np.array([0.25, 0.75, 1.25, 0.5])
    np.savetxt(tmp_path / "p.csv", values)
    np.savetxt(tmp_path / "pq.csv", np.c_[values, values[::-1]], delimiter=",")
    np.savetxt(tmp_path / "timed.csv", np.c_[[0.25, 0.5, 1, 1.5], values], delimiter=",")
    values.astype("<f4").tofile(tmp_path / "p.sng")
    values.astype("<f8").tofile(tmp_path / "p.dbl")
    path = write_circuit(tmp_path, f"new loadshape.s npts=4 {data}\n{LOAD} daily=s")
    ours = list(our_series(read_feeder(path), 5, 15))
    assert ours == pytest.approx(list(their_series(path, "daily", 5, 15)), abs=2e-5)


@pytest.mark.parametrize(
    ("master", "minutes", "hour"),
    [("LVTestCase/Master.dss", 1, 9), ("ckt5/Master_ckt5.dss", 60, 4000)],
)
def test_public_feeders_on_their_yearly_shapes(test_data, master, minutes, hour):
    path, start = test_data / "feeders" / master, pd.Timestamp("2023") + pd.Timedelta(hours=hour)
    feeder = cached_feeder(path)
    assert "are not used" not in " ".join(feeder.notes)
    theirs = list(their_series(path, "yearly", 3, minutes, hour))
    ours = list(our_series(feeder, 3, minutes, start))
    if feeder.controls:  # its capacitors switch in OpenDSS
        ours, theirs = np.real(ours), np.real(theirs)
    assert ours == pytest.approx(theirs, rel=5e-3 if feeder.controls else 1e-5)


@pytest.mark.parametrize(
    ("mode", "followed", "unused"),
    [
        ("", ["day", "both"], ["yearly shapes of Load.l ", "duty shapes of Load.m "]),
        ("set mode=daily", ["day", None], ["yearly shapes of Load.l, Load.m "]),
        ("solve mode=y\nset mode=snap", ["both", "both"], ["daily shapes of Load.l "]),
    ],
)
def test_the_mode_chooses_the_shapes_and_a_note_names_the_rest(tmp_path, mode, followed, unused):
    body = f"{LOAD} daily=day yearly=both\nnew load.m bus1=mid kv=12.47 yearly=both duty=day"
    feeder = read_feeder(write_circuit(tmp_path, f"{SHAPES}{body}\n{mode}"))
    elements = list(dict.fromkeys(feeder.injections.elements))
    assert elements[0][:2] == ("Load.l", ("l", "Load.l"))
    assert [e.p_shape for e in elements] == followed
    assert all(words in " ".join(feeder.notes) for words in unused)


@pytest.mark.parametrize("body", [DAILY["pv curves"], f"{ENGINE} daily=day", f"{ENGINE} daily=kw"])
def test_a_der_can_give_what_its_generator_does(tmp_path, body):
    path = write_circuit(tmp_path, SHAPES + body)
    feeder, engine = read_feeder(path), solved_engine(path)
    (unit,) = feeder.generators
    hours = pd.date_range("2023-05-01", periods=8, freq="h")
    engine.Text.Command("set mode=daily number=1 stepsize=1h")
    for share in feeder.shapes[unit.profile].means(hours, 1.0):
        engine.Solution.Solve()
        engine.Circuit.SetActiveElement(unit.name)
        assert share <= 1
        assert share * unit.p_max_mw == pytest.approx(
            -engine.CktElement.TotalPowers()[0] / 1000, abs=1e-6
        )


@pytest.mark.parametrize("data", ["", "npts=2 interval=0 hour=[3 1] mult=[1 2]", "npts=2"])
def test_a_shape_without_usable_points_is_named(tmp_path, data):
    feeder = read_feeder(write_circuit(tmp_path, f"new loadshape.bad {data}\n{LOAD} daily=bad"))
    assert not feeder.shapes
    assert "LoadShape.bad is not used" in " ".join(feeder.notes)


@pytest.mark.parametrize(
    ("content", "values", "note"),
    [
        ("0.5\n2\n1\n\n".encode("utf-8-sig"), [0.5, 2, 1], ""),
        ("0.5\r\n2\r\n1".encode("utf-16"), [0.5, 2, 1], ""),
        (b"0.5,7\r2,7\r1,7\r", [0.5, 2, 1], ""),
        (b"0.5\n \n2\n1\n", [0.5, 0, 2], "Line 2 of s.csv is empty"),
        (b"0,5\n1\n0,25\n", [0, 1, 0], "decimal"),
        (b"0.5\n2\n", [0.5, 2], "has 2 points"),
        (b"0,5;7\n2;7\n1;7\n", None, "s.csv, line 1: .* semicolons"),
    ],
)
def test_shape_files_as_spreadsheets_save_them(tmp_path, content, values, note):
    (tmp_path / "s.csv").write_bytes(content)
    body = f"""new loadshape.s npts=3 interval=1 mult=(file=s.csv)\n{LOAD} daily=s
        new capacitor.c bus1=mid\nnew capcontrol.k capacitor=c element=line.main"""
    if values is None:
        with pytest.raises(InputError, match=note):
            read_feeder(write_circuit(tmp_path, body))
        return
    feeder = read_feeder(write_circuit(tmp_path, body))
    assert feeder.shapes["s"].values.tolist() == values
    assert len(feeder.notes) == 1 + bool(note)
    assert note in " ".join(feeder.notes)
    assert feeder.controls.settle([Conditions({}, {})])[0].settled
