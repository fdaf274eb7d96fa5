"""The bundled cases, and the commands `check` and `example`."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from vppmodels import (
    InputError,
    as_plant,
    check_case,
    compute_pfr,
    evaluate,
    load_case,
    write_example,
)
from vppmodels.cli import main
from vppmodels.data.case.bundled import BUNDLED, BUNDLED_CASES

FOLDER = BUNDLED / "cigre15"


@pytest.fixture(scope="module")
def cigre15():
    return as_plant("cigre15")


def test_the_two_resolutions_describe_one_plant():
    hourly, fine = (load_case(BUNDLED_CASES[name]) for name in ("cigre15-paper", "cigre15-15min"))
    assert (fine.time.periods, fine.time.step_minutes, hourly.time.periods) == (96, 15, 24)
    assert fine.model_copy(update={"name": hourly.name, "time": hourly.time}) == hourly
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 1_000_000


@pytest.mark.parametrize(
    ("table", "prefix"),
    [("generators", "chp"), ("pv", "pv"), ("wind", "wind"), ("storage", "battery")],
)
def test_ratings_are_those_of_the_origin(cigre15, test_data, table, prefix):
    ders = {der.name: der for der in cigre15.ders if der.name.startswith(prefix)}
    origin = pd.read_csv(test_data / "paper15bus" / f"{table}.csv")
    assert len(ders) == len(origin)
    for row in origin.itertuples():
        der = ders[f"{prefix}{row.GenBus}"]
        names = ("ab", "bc", "ca") if row.connectionType else "abc"
        used = (row.genStatus1, row.genStatus2, row.genStatus3)
        assert list(der.phases) == [name for name, on in zip(names, used, strict=True) if on]
        assert (der.bus, der.p_max_mw) == (str(row.GenBus), row.Pgen_max / 1000)
        expected = (row.Qgen_min / 1000, row.Qgen_max / 1000)
        assert der.capability().q_range == pytest.approx(expected, abs=1e-4)


def test_the_profiles_are_what_the_script_writes(tmp_path):
    script = Path(__file__).parents[2] / "tools" / "make_cigre15_profiles.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    for name in ("forecast.csv", "history.csv"):
        assert (tmp_path / name).read_text() == (FOLDER / name).read_text()


def test_the_demo_is_the_papers_case_with_a_joint_confidence_and_a_real_mixture(cigre15):
    demo, paper = (load_case(BUNDLED_CASES[name]) for name in ("cigre15", "cigre15-paper"))
    assert demo.model_copy(update={"uncertainty": paper.uncertainty}) == paper
    assert len(cigre15.mixtures[12].weights) > 1
    assert cigre15.reserves.have(0.8)


def test_every_period_is_feasible_at_high_confidence():
    result = compute_pfr("cigre15-paper", confidences=[0.99], model="linear")
    assert not result.faults
    assert result.table["period"].nunique() == 24


def test_the_case_runs_with_the_belgian_history(tmp_path, test_data):
    case = write_example("cigre15", tmp_path)
    history = test_data / "forecasts" / "belgium_2022_15min.csv"
    case.write_text(case.read_text().replace('"history.csv"', f"'{history}'"))
    checked = check_case(case)
    # The source gives these means of actual - forecast.
    means = checked.errors.set_index("profile")["history_mean"].to_dict()
    assert means == pytest.approx({"wind": -0.0378, "pv": 0.0019, "load": -0.0063}, abs=1e-4)
    result = compute_pfr(checked.plant, periods=[0, 6, 12, 18], model="linear")
    assert not result.faults
    assert result.table["period"].nunique() == 4
    whole = evaluate(checked.plant)
    assert not whole.faults
    assert (whole.pfr.table["period"].nunique(), whole.tcf.status) == (24, "proved")


def test_check_describes_the_case(cigre15):
    text = str(check_case(cigre15))
    for part in (
        "24 period(s) of 60 minutes",
        "15 buses",
        "DERs (13)",
        "battery12",
        "4,032 periods",
    ):
        assert part in text


def test_an_example_never_replaces_edits_unasked(tmp_path):
    case = write_example("cigre15-15min", tmp_path)
    assert load_case(case).time.periods == 96
    assert [path.name for path in tmp_path.glob("*.toml")] == ["case.toml"]
    case.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        write_example("cigre15", tmp_path)
    assert case.read_text() == "mine"
    assert load_case(write_example("cigre15", tmp_path, overwrite=True)).time.periods == 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["example", "cigre", "x"], "did you mean 'cigre15'"),
        (["check", "none.toml"], "no such file"),
    ],
)
def test_bad_input_exits_with_status_2(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
