import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from support.case_files import write_case
from vppmodels import (
    Case,
    Chp,
    Gmm,
    InputError,
    Load,
    Network,
    Profiles,
    Pv,
    Storage,
    Time,
    Uncertainty,
    as_plant,
    compute_pfr,
    disaggregate,
    verify,
)
from vppmodels.case_studies.dispatch.headroom import coupled_limits
from vppmodels.cli import main

SAMPLES = 100_000
LOAD = Load(name="site", p_mw=1, profile="load")
FEEDER = """New Circuit.two bus1=source basekv=10 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.only bus1=source bus2=end r1=2 x1=0 r0=2 x0=0 c1=0 c0=0 length=1 normamps={amps}
Set VoltageBases=[10]
CalcVoltageBases
"""


def gaussian(profile, deviation, confidence=0.9):
    gmm = Gmm(profiles=[profile], weights=[1], means=[[0]], covariances=[[[deviation**2]]])
    return Uncertainty(confidence=confidence, gmm=gmm)


def case(ders, *, periods=1, loads=(), **tables):
    profiles = Profiles(values={"load": [1] * periods, "pv": [0.5] * periods})
    time = Time(start="2022-06-21", periods=periods)
    return Case(time=time, profiles=profiles, ders=ders, loads=loads, **tables)


def rates(result, source="gmm", period=0):
    table = result.table.query("source == @source and period == @period")
    return table.set_index("limit")["rate"].to_dict()


def near(rate):
    return pytest.approx(rate, abs=4 * np.sqrt(rate * (1 - rate) / SAMPLES))


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_a_binding_power_margin_is_broken_at_the_rate_asked(confidence):
    gmm = Gmm(
        profiles=["pv"],
        weights=[0.3, 0.7],
        means=[[-0.2], [0.1]],
        covariances=[[[0.002]], [[0.004]]],
    )
    pv = Pv(name="pv", p_max_mw=2, profile="pv")
    plant = as_plant(case([pv], uncertainty=Uncertainty(confidence=confidence, gmm=gmm)))
    edge = compute_pfr(plant).table["p_mw"].max()
    found = rates(verify(plant, [edge], samples=SAMPLES))
    assert set(found) == {"upward power margin", "any limit", "schedule not held"}
    assert list(found.values()) == [near(1 - confidence)] * 3


def test_both_margins_by_hand_and_any_as_their_sum():
    plant = case([Chp(name="g", p_max_mw=1)], loads=[LOAD], uncertainty=gaussian("load", 0.3, 0.8))
    found = rates(verify(plant, [-0.4], samples=SAMPLES))
    assert found["upward power margin"] == near(norm.sf(0.4 / 0.3))
    assert found["downward power margin"] == near(norm.sf(0.6 / 0.3))
    assert found["any limit"] == near(norm.sf(0.4 / 0.3) + norm.sf(0.6 / 0.3))


def test_a_ramp_keeps_the_schedule_from_being_held_though_the_margins_hold():
    slow = Chp(name="g", p_max_mw=4, ramp_mw_per_hour=0.1)
    result = verify(
        case([slow], periods=2, loads=[LOAD], uncertainty=gaussian("load", 0.1)),
        [1, 1],
        samples=SAMPLES,
    )
    assert rates(result) == {"any limit": 0, "schedule not held": 0}
    assert rates(result, period=1) == {"any limit": 0, "schedule not held": near(2 * norm.sf(1))}


def test_stored_energy_limits_the_headroom():
    efficiencies = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    battery = Storage(name="b", p_max_mw=9, e_max_mwh=4, e_initial_mwh=2, **efficiencies)
    limits = coupled_limits(as_plant(case([battery], periods=2)), np.array([[0.5, 0]]))
    assert limits[:, 0] == pytest.approx(np.array([[-2 / 0.8, -3 / 0.8], [1, 0.5]]))


@pytest.mark.parametrize(
    ("amps", "kind", "most_mw"),
    # With 2 ohm at 10 kV: P = V (V - 1) 50 MW, and I = (V - 1) 2887 A.
    [
        (1000, "voltage_high", 1.05 * 0.05 * 50),
        (100, "current", (1 + 100 / 2886.75) * 100 / 57.735),
    ],
)
def test_a_binding_network_limit_against_its_closed_form(tmp_path, amps, kind, most_mw):
    (tmp_path / "two.dss").write_text(FEEDER.format(amps=amps))
    pv = Pv(name="pv", bus="end", p_max_mw=8, q_min_mvar=0, q_max_mvar=0, profile="pv")
    network = Network(file=tmp_path / "two.dss")
    plant = as_plant(case([pv], network=network, uncertainty=gaussian("pv", 0.02)))
    result = verify(plant, disaggregate(plant, [5.0]), samples=SAMPLES)
    output = result.dispatch.table["p_mw"].sum()
    rows = result.table.query("kind == @kind")
    assert len(rows) == 3
    assert rows["rate"].tolist() == [near(norm.sf((most_mw - output) / (8 * 0.02)))] * 3
    assert rows["rate"].tolist() == pytest.approx(rows["allowed"].tolist(), abs=0.01)


def test_a_collapse_counts_as_a_broken_limit(tmp_path):
    (tmp_path / "two.dss").write_text(FEEDER.format(amps=1e4))
    load = Load(name="site", bus="end", p_mw=10, profile="load")
    network = Network(file=tmp_path / "two.dss", v_min_pu=0)
    tables = {"network": network, "uncertainty": gaussian("load", 0.2, 0.5)}
    plant = case([Chp(name="g", bus="source", p_max_mw=1)], loads=[load], **tables)
    found = rates(verify(plant, [-13.3], samples=400))
    # The line carries at most 12.5 MW.
    assert found["the load flow has a solution"] == pytest.approx(norm.sf(1.25), abs=0.05)
    assert (
        min(found["any limit"], found["schedule not held"]) >= found["the load flow has a solution"]
    )


def test_held_out_days_are_replayed_and_never_fitted():
    times = pd.date_range("2021-01-01", periods=50 * 24, freq="h", tz="UTC")
    day = np.arange(len(times)) // 24
    # Of the ten held-out days, three have a surge at 01:00; no other day has any error.
    surge = np.isin(day, [4, 19, 49]) & (times.hour == 1)
    history = pd.DataFrame({"load_forecast": 1.0, "load_actual": 1 + 0.75 * surge}, times)
    tables = {"loads": [LOAD], "uncertainty": Uncertainty(history=history)}
    result = verify(case([Chp(name="g", p_max_mw=1)], periods=2, **tables), [-0.5, -0.5])
    assert rates(result, "gmm", 1)["any limit"] == rates(result, "history", 0)["any limit"] == 0
    (row,) = result.table.query("kind == 'power'").itertuples()
    assert (row.source, row.period, row.samples, row.rate) == ("history", 1, 10, 0.3)
    assert row.worst == pytest.approx(0.25)
    assert result.summary()["verify"]["history"]["any_limit"] == {"mean": 0.15, "max": 0.3}


def test_the_seed_decides_the_samples():
    plant = as_plant(
        case([Chp(name="g", p_max_mw=1)], loads=[LOAD], uncertainty=gaussian("load", 0.3))
    )
    first, again, other = (verify(plant, [-0.5], seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(InputError, match="samples"):
        verify(plant, [-0.5], samples=0)


def test_the_command_reports_the_nearest_schedule_with_status_3(tmp_path):
    text = (
        '[time]\nstart = 2022-06-21\nperiods = 1\n[[der]]\nname = "g"\nkind = "chp"\np_max_mw = 1\n'
    )
    path = write_case(tmp_path, text, {"schedule.csv": "period,p_mw\n0,2\n"})
    with pytest.raises(SystemExit) as stop:
        main(["verify", str(path), str(tmp_path / "schedule.csv"), "--out", str(tmp_path / "out")])
    assert stop.value.code == 3
    table = pd.read_csv(tmp_path / "out" / "violations.csv")
    assert table[["source", "kind", "rate"]].to_numpy().tolist() == [
        ["forecast", "any", 0],
        ["forecast", "schedule", 0],
    ]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["dispatch"]["residual_mw"] == pytest.approx(1)
