"""What reading an OpenDSS script accepts, refuses, and never does."""

import os
from pathlib import Path

import opendssdirect
import pytest

from support.circuits import BASES, HEAD, LOAD, write_circuit
from support.opendss import exported_power, solved_engine
from vppmodels import InputError, compute_powerflow
from vppmodels.network import read_feeder
from vppmodels.network.injections import VoltageLaw
from vppmodels.network.readers import dss_commands as known
from vppmodels.network.readers import dss_devices, dss_script

SPUR = "new line.spur phases=2 bus1=mid.1.3 bus2=spur.1.3\n"
SECOND_PART = """new vsource.east bus1=east basekv=12.47
new line.east bus1=east bus2=far
new load.far bus1=far kv=12.47 kw=200 pf=1
"""


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_feeder(path, **options)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "redirect",
    [
        r'Redirect "PARTS (x86)\My Loads.DSS"',
        r"redirect [.\parts (x86)\my loads]",
        r"Compile 'C:\Users\José\feeder\Parts (x86)\my loads.dss'",
        'cd "parts (X86)"\nredirect my loads.dss',
    ],
)
def test_files_from_windows(tmp_path, encoding, redirect):
    parts = tmp_path / "my feeder" / "Parts (x86)"
    parts.mkdir(parents=True)
    (parts / "Shape.csv").write_text("700\n900\n")
    loads = """/* Cañada
        */
        New LoadShape.s npts=2 interval=1 mult=(file=shape.CSV) useactual=yes ! déjà vu
        New Load.l bus1=mid kV = 12.47, kW=(2 5 *) pf=1 // 10 kW, but the shape's peak wins
        ~ yearly=s"""
    (parts / "my loads.dss").write_text(loads, encoding=encoding, newline="\r\n")
    master = parts.parent / "Master.DSS"
    master.write_text(f"{HEAD}{redirect}\n{BASES}", encoding=encoding, newline="\r\n")
    assert read_feeder(master).load_mva.real == pytest.approx(0.9)


def test_abbreviations_variables_and_positional_values(tmp_path):
    body = """var @size=250 @place=mid
        n object=load.l 1 @place.2 7.2 @size 1
        load.l.kw=300
        new load.z bus1=mid kw=0 kvar=0 enabled=no
        sel load.l
        solve
        pf=0.6
        batch load..* kw=150
        set loadmu=2"""
    assert read_feeder(write_circuit(tmp_path, body)).load_mva == pytest.approx(0.3 + 0.4j)


def test_a_second_definition_edits_the_first_and_names_may_have_accents(tmp_path):
    body = """new line.Öl bus1=mid bus2=MÜHLE_Straße
        new load.École bus1=MÜHLE_Straße kv=12.47 kw=100 pf=1
        new load.École kw=250"""
    feeder = read_feeder(write_circuit(tmp_path, body))
    assert feeder.load_mva == pytest.approx(0.25)
    assert feeder.phases("mühle_straße") == ("a", "b", "c")
    assert "load.École is defined again" in feeder.notes[0]


def test_reading_writes_nothing_and_starts_nothing(tmp_path, monkeypatch):
    folder, work = tmp_path / "feeder", tmp_path / "work"
    folder.mkdir()
    work.mkdir()
    monkeypatch.chdir(work)
    body = f"""{LOAD}
        new energymeter.m line.main 1 action=save
        new monitor.v line.main 1 action=save
        new loadshape.s npts=1 mult=[1] act=dblsave
        ~ action=sngsave
        new generator.g bus1=mid kv=12.47 kw=1 debug=yes
        set datapath="{folder}" recorder=yes tracecontrol=yes querylog=yes demandinterval=yes
        solve mode=daily number=24
        export voltages "{tmp_path}/voltages.csv"
        exp currents
        save circuit dir="{tmp_path}/saved"
        show voltages
        dump debug
        plot profile
        doscmd touch {tmp_path}/ran
        var @verb=export
        @verb powers "{tmp_path}/powers.csv"
        closedi"""
    path = write_circuit(folder, body)
    feeder = read_feeder(path)
    assert sorted(tmp_path.rglob("*")) == [folder, path, work]
    assert Path(os.getcwd()) == work.resolve()
    assert feeder.load_mva == pytest.approx(1.5 + 0.6j)
    assert "DOScmd" in " ".join(feeder.notes)
    assert "set recorder, set tracecontrol" in " ".join(feeder.notes)
    assert "export, save, show" in " ".join(feeder.notes)
    assert "mode=daily" in " ".join(feeder.notes)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("new generator.g bus1=mid userm=model.dll", ["line 4", "generator.g", "usermodel"]),
        ("new isource.i bus1=mid amps=5\nnew indmach012.m bus1=mid", ["Isource.i", "IndMach012.m"]),
        ("new load.lost bus1=nowhere kv=12.47", ["Load.lost", "'nowhere'", "connect"]),
        (f"{LOAD}\nopen line.main 2", ["Load.l", "'mid'"]),
        (SECOND_PART, ["Vsource.source", "Vsource.east", "pcc"]),
        ("redirect missing.dss", ["line 4", "missing.dss"]),
        ("new load.l bus1=mid colour=red", ["line 4", "load.l", "colour"]),
        ("new load.l bus1=mid kw=lots", ["line 4", "lots"]),
        ("new gadget.g", ["line 4", "gadget"]),
        (f"set allowduplicates=yes\n{LOAD}\n{LOAD}", ["2 elements are named Load.l"]),
        ("frobnicate", ["line 4", "frobnicate"]),
        ("rephase", ["rephase", "Save Circuit"]),
        ("new line.l bus1=mid bus2=x linecode=unknown", ["line 4", "unknown"]),
        ("new line.s bus1=mid bus2=x r1=0 x1=0 r0=0 x0=0", []),
        ("clear", ["master.dss"]),
        ("set cktmodel=positive", ["CktModel=Positive"]),
        ("makeposseq", ["MakePosSeq"]),
        ("solve mode=autoadd", ["line 4", "autoadd"]),
        ("set frequency=300", ["300 Hz", "DefaultBaseFrequency"]),
        ("set normvminpu=1.1 normvmaxpu=1", ["normvmaxpu"]),
        ("edit vsource.source pu=0", ["Vsource.source", "pu"]),
        (f"{LOAD}\nopen load.l 1 2", ["Load.l", "some conductors"]),
        (f"{LOAD}\nnew fuse.f monitoredobj=line.main ratedcurrent=5", ["Line.main at Fuse.f"]),
        ("new storage.s bus1=mid kv=12.47 controlmode=gfm", ["Storage.s", "GFM"]),
        (f"{SPUR}new load.x bus1=spur.2 phases=1 kv=7.2", ["Load.x", "phase b", "'spur'"]),
        (f"{SPUR}new load.x bus1=spur.1.2 phases=1 kv=12.47", ["Load.x", "phase b"]),
        (f"{SPUR}new load.x bus1=spur conn=delta kv=12.47", ["Load.x", "phase b"]),
    ],
)
def test_refusals_name_their_cause(tmp_path, body, words):
    message = refusal(write_circuit(tmp_path, body))
    assert all(word in message for word in ["master.dss", *words]), message


def test_pcc_picks_one_of_several_parts(tmp_path):
    path = write_circuit(tmp_path, f"{LOAD}\n{SECOND_PART}")
    east = compute_powerflow(path, pcc="EAST")
    assert east.flow.pcc.real == pytest.approx(-0.2, abs=1e-3)
    assert east.feeder.phases("mid") == ()
    assert "another source" in " ".join(east.feeder.notes)
    assert compute_powerflow(path, pcc="sourcebus").flow.pcc.real == pytest.approx(-1.51, abs=0.01)
    assert "no source at bus 'mid'" in refusal(path, pcc="mid")


def test_sources_in_parallel_are_refused_even_with_a_pcc(tmp_path):
    path = write_circuit(tmp_path, SECOND_PART + "new line.tie bus1=mid bus2=far")
    assert "also supplied by Vsource.east" in refusal(path, pcc="sourcebus")


def test_a_redirect_loop_is_named_but_a_repeat_is_not_one(tmp_path):
    (tmp_path / "a.dss").write_text("redirect B.dss")
    (tmp_path / "b.dss").write_text("! nothing")
    path = write_circuit(tmp_path, "redirect a.dss\nredirect a.dss")
    assert read_feeder(path).buses == ("sourcebus", "mid")
    (tmp_path / "b.dss").write_text("compile ./a.dss")
    assert "loop: a.dss -> b.dss -> a.dss" in refusal(path)


@pytest.mark.parametrize(
    ("limit", "words"), [("MAX_NODES", "5 nodes"), ("MAX_FILES", "5 redirects")]
)
def test_size_limits(tmp_path, monkeypatch, limit, words):
    monkeypatch.setattr(dss_script, limit, 5)
    (tmp_path / "empty.dss").write_text("")
    assert words in refusal(write_circuit(tmp_path, "redirect empty.dss\n" * 6))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("feeder.dss", None, "no such file"),
        ("feeder.dss", b"", "New Circuit"),
        ("feeder.dss", b"\x89PNG\x00\x01\x02", "not a text file"),
        ("feeder.xlsx", b"", "OpenDSS .dss"),
    ],
)
def test_files_that_are_no_feeder(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert words in refusal(tmp_path / name)


def test_a_model_that_is_not_reproduced_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(dss_devices, "IMPEDANCE", VoltageLaw(exponent=0.0))
    message = refusal(write_circuit(tmp_path, f"{LOAD} model=2 kv=9"))
    assert "at bus mid phase" in message
    assert "differs from OpenDSS" in message


def test_a_wrong_power_is_refused_where_the_voltages_agree(tmp_path, monkeypatch):
    monkeypatch.setattr(dss_devices, "IMPEDANCE", VoltageLaw(exponent=0.0))
    message = refusal(write_circuit(tmp_path, "new load.l bus1=mid kv=12.47 kw=100 pf=1 model=2"))
    assert "gives 0.1000" in message
    assert "but 0.1039" in message


def test_variables_count_within_arrays_and_not_within_names(tmp_path):
    body = """var @low=0.48 @lower=0.2 @at=shop
        new transformer.t buses=[mid @at.1.2.3] kvs=(12.47,@low) kvas=[500 500]
        new line.l bus1=shop bus2=x@low length=0.01"""
    feeder = read_feeder(write_circuit(tmp_path, body))
    assert feeder.bus("x@low").kv == 0.48


@pytest.mark.parametrize(
    "late", ["set defaultbasefreq=50", "set frequency=50", "edit vsource.source frequency=50"]
)
def test_a_frequency_that_is_set_late_counts_from_the_start(tmp_path, late):
    body = f"{LOAD}\nnew storage.s bus1=mid kv=12.47\n{late}"
    path = write_circuit(tmp_path, body, bases=BASES + "solve")
    found = compute_powerflow(path)
    path.write_text("set defaultbasefrequency=50\n" + path.read_text())
    assert found.flow.pcc == pytest.approx(exported_power(solved_engine(path)), abs=1e-6)
    assert "read at 50 Hz" in " ".join(found.feeder.notes)


@pytest.mark.parametrize(
    ("body", "same_as"),
    [
        ("solve\nopen load.x 1\nsolve", "disable load.x"),
        ("open generator.g 1", "disable generator.g"),
        ("open load.x\nsolve\nclose load.x", ""),
        ("new swtcontrol.s switchedobj=load.x normal=open action=open", "disable load.x"),
        (
            "new energymeter.m line.main\nedit load.x xfkva=900\nsolve\nallocateloads",
            "new energymeter.m line.main\nedit load.x xfkva=900\nsolve\nallocateloads\nbuildy",
        ),
    ],
)
def test_what_the_engine_gets_wrong_is_read_as_meant(tmp_path, body, same_as):
    devices = f"{LOAD}\nnew load.x bus1=mid kv=12.47 kw=300\nnew generator.g bus1=mid kv=12.47\n"
    found = compute_powerflow(write_circuit(tmp_path, devices + body, bases=""))
    engine = solved_engine(write_circuit(tmp_path, devices + same_as))
    assert found.flow.pcc == pytest.approx(exported_power(engine), abs=1e-5)


def test_every_command_of_the_engine_has_been_decided_on():
    words = opendssdirect.Executive
    commands = {words.Command(i + 1).lower() for i in range(words.NumCommands())}
    decided = known.PASSED_COMMANDS | known.SOLUTION_STEPS | known.SKIPPED_COMMANDS
    parsed = "new edit batchedit more m ~ // redirect compile cd set solve solveall var doscmd"
    refused = "capacity distribute estimate rephase newactor clone"
    parsed += " clear clearall buscoords latlongcoords setbusxy"
    assert commands - decided == known.words(f"{parsed} {refused}")
    assert decided <= commands


@pytest.mark.parametrize(
    ("command", "xy"),
    [
        ("buscoords XY.csv", (48.5, -9.0)),
        ("latlongcoords file=xy.csv", (-9.0, 48.5)),
        ("setbusxy Mid y=2 x=1", (1.0, 2.0)),
        ("buscoords missing.csv", None),
        ("buscoords picture.png", None),
        ("setbusxy mid left", None),
    ],
)
def test_coordinates_are_read_and_never_in_the_way(tmp_path, command, xy):
    (tmp_path / "xy.csv").write_text("bus,x,y\n// far\nMID, 48.5\t-9\nother 1 2\nsourcebus nan 1")
    (tmp_path / "picture.png").write_bytes(b"\x89PNG\x00\x01")
    feeder = read_feeder(write_circuit(tmp_path, command))
    assert [bus.xy for bus in feeder.bus_table] == [None, xy]
    assert len(feeder.notes) == (xy is None)
