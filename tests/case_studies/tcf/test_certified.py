"""The certified set: sound for any block, and checked by code that it does not share."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from support.coupling import Nearest, assert_rule_delivers, extreme_trajectories, vertices_of
from support.offers import awkward_ders, single_bus_day
from support.single_bus import plant_of
from vppmodels import Chp, Der, DerData, Market, Storage, compute_tcf, register_der
from vppmodels.case_studies.tcf import pools
from vppmodels.case_studies.tcf.certificate import Draft, check
from vppmodels.case_studies.tcf.decomposition import Decomposition


@pytest.mark.parametrize("case", ["cigre15", "cigre15-15min"])
def test_a_thousand_extreme_trajectories_disaggregate(case):
    result = compute_tcf(case)
    assert result.status == "proved"
    assert (result.bounds.p_max - result.bounds.p_min).min() > 0.5
    assert_rule_delivers(result, extreme_trajectories(result.bounds, 1000))


@pytest.mark.parametrize("seed", range(8))
def test_fleets_with_every_option(seed):
    result = compute_tcf(single_bus_day(awkward_ders(1 + seed % 5, seed), (3, 6, 12)[seed % 3]))
    assert result.status == "proved"
    assert_rule_delivers(result, extreme_trajectories(result.bounds, 40))


@pytest.mark.parametrize("filled", [0.0, 0.5])
def test_pools_of_like_batteries_lose_next_to_nothing(monkeypatch, filled):
    rng = np.random.default_rng(0)
    lossy = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    ders = [Chp(name="chp", p_max_mw=1, ramp_mw_per_hour=0.2, cost_per_mwh=40)]
    for k, size in enumerate(rng.uniform(0.1, 1, 22)):
        energy = size * (2 + k % 2) * rng.uniform(0.998, 1.002)
        stored = {"e_max_mwh": energy, "e_initial_mwh": filled * energy}
        ders.append(Storage(name=f"b{k}", p_max_mw=size, **stored, **lossy))
    case = single_bus_day(ders, 12)
    pooled = compute_tcf(case)
    assert len(pools.Pools.of(Decomposition(pooled.plant)).rows) < 6 * 12
    assert pooled.status == "proved"
    assert_rule_delivers(pooled, extreme_trajectories(pooled.bounds, 40))
    monkeypatch.setattr(pools, "_POOLS", len(ders))
    widths = [(one.e_max - one.e_min).sum() for one in (pooled.bounds, compute_tcf(case).bounds)]
    assert widths[0] == pytest.approx(widths[1], rel=0.02)


class Odd(Der):
    """A DER whose coupling is written by hand, in the way that `rows` names."""

    kind: str = "odd_coupling"
    rows: str


@register_der(Odd)
class OddBlockData(DerData):
    def couple_periods(self, der, horizon):
        block, p, periods = self.coupling, self.total_p, self.periods
        block.rows = pyo.ConstraintList()
        add = block.rows.add
        if der.rows == "budget":
            add(sum(p.values()) <= 1.5)
        elif der.rows == "neutral":
            add(sum(p.values()) == 0)
        elif der.rows == "window":
            for t in periods[2:]:
                add((-1, p[t] + p[t - 1] + 0.5 * p[t - 2], 1))
        elif der.rows == "throughput":
            block.size = pyo.Var(periods)
            for t in periods:
                add(block.size[t] >= p[t])
                add(block.size[t] >= -p[t])
            add(sum(block.size.values()) <= 2)
        elif der.rows == "peak":
            block.peak = pyo.Var(bounds=(0, 0.6))
            for t in periods:
                add(p[t] <= block.peak)
                add(p[t] >= block.peak - 1.2)
        else:
            block.level = pyo.Var([-1, *periods], bounds=(0, 2))
            for t in reversed(periods):
                add(2 * block.level[t] == 2 * block.level[t - 1] - 2 * p[t])
                if der.rows == "fading":
                    add(p[t] <= 0.5 * block.level[t - 1])
            start = block.level[periods[-1]] if der.rows == "cyclic" else 1
            add(block.level[-1] == start)


def odd(rows):
    return Odd(name="odd", rows=rows, p_min_mw=-1, p_max_mw=1)


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize(
    "rows", ["budget", "neutral", "window", "throughput", "peak", "tank", "fading", "cyclic"]
)
def test_coupling_that_a_user_writes(rows, alone):
    chp = Chp(name="chp", p_max_mw=0.3, ramp_mw_per_hour=0.1, cost_per_mwh=40)
    plant = plant_of(odd(rows), *([] if alone else [chp]), periods=4)
    result, nearest = compute_tcf(plant), Nearest(plant)
    vertices = vertices_of(result.bounds)
    assert result.status == "proved"
    assert max(nearest(vertex)[0] for vertex in vertices) < 1e-6
    assert np.ptp(vertices, axis=0).min() > 0.15


def test_a_store_written_by_hand_loses_nothing():
    declared = Storage(name="battery", p_max_mw=1, e_max_mwh=2, e_initial_mwh=1)
    tables = [compute_tcf(plant_of(der, periods=6)).table for der in (declared, odd("tank"))]
    np.testing.assert_allclose(*(table.iloc[:, 2:] for table in tables), atol=1e-6)


def test_batteries_that_are_alike_add_up():
    fleet = [Storage(name=f"b{k}", p_max_mw=k, e_max_mwh=2 * k, e_initial_mwh=k) for k in (1, 2)]
    bounds = compute_tcf(plant_of(*fleet, periods=6)).bounds
    assert np.r_[bounds.p_max, -bounds.p_min, bounds.e_max] == pytest.approx(3, abs=1e-6)


def test_given_prices_move_the_stored_energy_to_their_peak():
    battery = Storage(name="b", p_max_mw=1, e_max_mwh=1, e_initial_mwh=1)
    plant = plant_of(battery, Chp(name="chp", p_max_mw=5, cost_per_mwh=50), periods=4)
    for peak in (0, 3):
        days = np.outer([20, 60], 1 + 4 * (np.arange(4) == peak))
        assert compute_tcf(plant, prices=days).bounds.p_max[peak] == pytest.approx(6, abs=1e-6)


def test_the_check_finds_a_false_certificate():
    battery = Storage(name="b", p_max_mw=1, e_max_mwh=2, e_initial_mwh=1)
    decomposed = Decomposition(plant_of(battery, periods=2))
    ends = [
        [region.nearest(np.full(2, p))[0].x for region in decomposed.regions] for p in (-1.0, 1.0)
    ]
    sides = np.outer([-1, 1], [1, 1, 2, 1, 1.0])
    true = Draft(sides, np.empty(0), np.array([-1.0, -1.0]), np.empty(0), 0.0)
    assert check(decomposed, true, ends).residual < 1e-9
    assert check(decomposed, replace(true, sides=sides * [1, 1, 1, 1, 1.3]), ends).residual == (
        pytest.approx(0.3)
    )
    assert check(
        decomposed, replace(true, multipliers=np.zeros(2)), ends
    ).residual == pytest.approx(1)
    assert check(
        decomposed, true, [[1.5 * x for x in end] for end in ends]
    ).mismatch == pytest.approx(1)


def test_a_price_history_moves_the_stored_energy_to_its_peak():
    battery = Storage(name="b", p_max_mw=1, e_max_mwh=1, e_initial_mwh=1)
    times, found = pd.date_range(end="2024-05-31T23:00Z", periods=24 * 60, freq="h"), {}
    for peak in (0, 3):
        market = Market(history=pd.Series(40 * (1 + 4.0 * (times.hour == peak)), times))
        ders = battery, Chp(name="chp", p_max_mw=5, cost_per_mwh=50)
        found[peak] = compute_tcf(plant_of(*ders, periods=4, market=market)).bounds.p_max
        assert found[peak][peak] == pytest.approx(6, abs=1e-6)
    assert not np.allclose(found[0], found[3], atol=0.01)
