"""What an offer keeps on a feeder, where losses and limits stand between it and its DERs."""

import numpy as np
import pytest

import vppmodels as vm
from support.offers import awkward_ders, single_bus_day
from support.opendss import Replay
from support.single_bus import plant_of
from support.spur import spur
from vppmodels.case_studies.common.price_days import price_days
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.connections import within_connections
from vppmodels.case_studies.offer.der_form import der_forms
from vppmodels.data.offer.network import PeriodNetwork


def test_one_unit_has_the_baseline_that_it_cannot_follow_by_itself(tmp_path):
    phases = [("a",), ("b", "c"), ("ab", "bc", "ca"), ("a", "b", "c")]
    ders = [
        der.model_copy(update={"bus": "end", "phases": phases[n % 4], "balanced": n % 3 == 0})
        for n, der in enumerate(awkward_ders(9, 2))
    ]
    case = single_bus_day(ders, 4, network=spur(tmp_path, amps=130, v_min_pu=0.96, v_max_pu=1.03))
    plant = vm.as_plant(case.model_copy(update={"loads": ()}))
    vm.compute_offer(plant, units=1).save(tmp_path)
    offer, flat = vm.load_offer(tmp_path / "offer.json"), np.full(4, price_days(plant).flat)
    best = PriceTaker(vm.plant_block(plant, "detailed", exact=True), 6.0).profit(flat)
    assert offer.baseline is not None
    schedule, claimed = PriceTaker(vm.OfferBlock(offer=offer, exact=True), 6.0).best(flat)
    assert 6 * flat @ schedule[:, 0] - claimed == pytest.approx(best, abs=0.01)
    dispatch = vm.disaggregate(plant, schedule)
    assert dispatch.met
    assert dispatch.cost <= claimed + 0.01


def test_a_generator_sells_what_reaches_the_pcc_in_opendss(tmp_path):
    ders = [vm.Chp(name=f"g{n}", bus="end", p_max_mw=1, cost_per_mwh=10) for n in range(2)]
    plant = plant_of(*ders, network=spur(tmp_path), profiles={"load": (1,)}, periods=1)
    result = vm.self_schedule(plant, [100.0])
    ((_, rows),) = result.dispatch.table.groupby("period")
    assert rows["p_mw"].sum() == pytest.approx(2, abs=0.008)
    assert Replay(plant)(0, rows).pcc.real == pytest.approx(result.planned[0, 0], abs=1e-4)


def test_the_detailed_model_balances_a_feeder_at_no_made_up_cost(tmp_path):
    at = {"bus": "end", "q_min_mvar": 0, "q_max_mvar": 0}
    fixed = vm.Chp(name="fixed", p_min_mw=0.6, p_max_mw=0.6, phases=["a"], **at)
    engine = {"name": "free", "p_max_mw": 3, "cost_per_mw2h": 32, **at}
    found = {}
    for balanced in (True, False):
        ders = fixed, vm.Chp(**engine, balanced=balanced)
        plant = plant_of(*ders, network=spur(tmp_path), profiles={"load": (1,)}, periods=1)
        result = vm.self_schedule(plant, [96.0], model="detailed")
        assert result.dispatch.met
        found[balanced] = 96 * result.planned[0, 0] - result.claimed_cost
        assert found[balanced] <= result.profit + 0.01
    assert found[False] > found[True] + 0.01


def test_a_der_is_narrowed_to_a_limit_that_it_has_to_itself(tmp_path):
    ders = [vm.Chp(name=name, bus="end", p_max_mw=1) for name in "xy"]
    plant = plant_of(*ders, network=spur(tmp_path), profiles={"load": (1,)}, periods=1)
    # The first limit is on x alone; the second is shared, so either DER may use all of it.
    matrix = np.hstack([np.repeat([[1.0, 0.0], [1.0, 1.0]], 3, axis=1), np.zeros((2, 6))])
    limits = PeriodNetwork(pcc=0 * matrix, pcc_offset=np.zeros(2), matrix=matrix, bounds=[0.5, 0.8])
    x, y = within_connections(plant, der_forms(plant), [limits], steady=True)
    assert 0.47 < x.most[0] <= 0.5
    assert y.most[0] == pytest.approx(1)
