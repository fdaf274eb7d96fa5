import json

import highspy
import numpy as np
import pytest

from support.fleets import batteries
from support.offers import (
    awkward_ders,
    exact_points,
    extreme_points,
    price_days,
    single_bus_day,
)
from support.single_bus import normal_errors, plant_of
from support.spur import spur
from vppmodels import (
    Chp,
    InfeasibleError,
    InputError,
    OfferBlock,
    Pv,
    Storage,
    as_plant,
    compute_offer,
    load_offer,
    plant_block,
)
from vppmodels.case_studies.dispatch.schedule import PriceTaker
from vppmodels.validators.dispatch import DispatchValidator


def assert_deliverable(result, count):
    validator = DispatchValidator(result.plant)
    points = [*extreme_points(result, count, mixes=count // 3), *exact_points(result, count // 4)]
    assert np.ptp([schedule[:, 0] for schedule, _, _ in points], axis=0).max() > 0.05
    for schedule, set_points, claimed in points:
        assert validator.violations(set_points, schedule[:, 0]) == []
        # On a feeder, pooled batteries draw slightly unlike reactive losses in the two directions.
        pooled = result.plant.feeder and any(unit.pooled for unit in result.offer.units)
        assert validator.pcc(set_points) == pytest.approx(schedule, abs=1e-3 if pooled else 1e-6)
        assert validator.cost(set_points) <= claimed + 1e-8 * abs(claimed) + 1e-9


def profits(block, days, hours=1.0):
    taker = PriceTaker(block, hours)
    plans = [taker.best(prices) for prices in days]
    return np.array(
        [hours * d @ pcc[:, 0] - cost for d, (pcc, cost) in zip(days, plans, strict=True)]
    )


@pytest.mark.parametrize("seed", range(8))
def test_extreme_points_of_random_fleets_are_deliverable_at_no_more_than_their_cost(seed):
    errors = normal_errors(0.9, load=0.03, pv=0.1, wind=0.1) if seed % 2 else None
    plant = as_plant(single_bus_day(awkward_ders(14, seed), periods=6, uncertainty=errors))
    result = compute_offer(plant, units=1 + seed % 6)
    assert len(result.offer.units) <= 1 + seed % 6
    assert_deliverable(result, 24)


@pytest.mark.parametrize("seed", range(3))
def test_extreme_points_are_deliverable_where_the_network_binds(tmp_path, seed):
    phases = [("a",), ("b", "c"), ("ab", "bc", "ca"), ("a", "b", "c")]
    ders = [
        der.model_copy(update={"bus": "end", "phases": phases[n % 4], "balanced": n % 3 == 0})
        for n, der in enumerate(awkward_ders(9, seed))
    ]
    network = spur(tmp_path, amps=130, v_min_pu=0.96, v_max_pu=1.03)
    errors = normal_errors(0.9, load=0.03, pv=0.05, wind=0.05)
    case = single_bus_day(ders, periods=4, network=network, uncertainty=errors)
    assert_deliverable(compute_offer(case.model_copy(update={"loads": ()}), units=3 + seed), 16)


def test_with_a_unit_for_each_der_nothing_is_lost():
    ders = [der.model_copy(update={"cost_per_mw2h": 0.0}) for der in awkward_ders(8, 3)]
    plant = as_plant(single_bus_day(ders, periods=8))
    days = price_days(3, 8)
    offer, detailed = (
        profits(plant_block(plant, m, exact=True), days, 3.0) for m in ("offer", "detailed")
    )
    np.testing.assert_allclose(offer, detailed, rtol=1e-5)


def test_a_battery_is_not_a_free_generator_and_cannot_burn_energy():
    efficiencies = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    battery = Storage(name="b", p_max_mw=5, e_max_mwh=3, e_initial_mwh=1, **efficiencies)
    taker = PriceTaker(plant_block(plant_of(battery, periods=3), exact=True), 1.0)
    assert taker.best(np.ones(3))[0][:, 0].sum() == pytest.approx(1 * 0.5)
    # Fill it, empty it and fill it again.
    assert taker.best(-np.ones(3))[0][:, 0].sum() == pytest.approx(-2 / 0.8 + 3 * 0.5 - 3 / 0.8)


def test_an_offer_exists_where_only_unequal_phases_meet_the_limits(tmp_path):
    at = {"bus": "end", "q_min_mvar": 0, "q_max_mvar": 0}
    ders = [
        Chp(name="fixed", p_min_mw=0.9, p_max_mw=0.9, phases=["a"], **at),
        Chp(name="free", p_max_mw=2.7, balanced=False, **at),
    ]
    network = spur(tmp_path, load_kw=2700, v_min_pu=0.99, v_max_pu=1.01)
    result = compute_offer(plant_of(*ders, network=network, profiles={"load": (1, 1)}))
    assert_deliverable(result, 10)


def test_pv_alone_has_an_offer_through_the_night(tmp_path):
    pv = Pv(name="pv", bus="end", p_max_mw=1, profile="pv")
    profiles = {"load": (1, 1, 1), "pv": (0, 0.01, 0.8)}
    errors = normal_errors(0.9, load=0.03, pv=0.05)
    plant = plant_of(pv, network=spur(tmp_path), profiles=profiles, uncertainty=errors)
    assert_deliverable(compute_offer(plant), 12)


def test_a_plant_without_ders_offers_its_load():
    result = compute_offer(single_bus_day([], periods=2))
    pcc, cost = PriceTaker(OfferBlock(offer=result.offer), 12.0).best(np.ones(2))
    np.testing.assert_allclose(pcc, -np.outer(result.plant.horizon.profile("load"), [1, 0.3]))
    assert cost == 0
    assert "offer.mps" in result.files()


def test_a_battery_that_cannot_reach_its_final_energy_is_named():
    slow = Storage(name="slow", p_max_mw=0.1, e_max_mwh=1, e_initial_mwh=0, e_final_mwh=1)
    others = batteries(4)
    with pytest.raises(InfeasibleError, match="der 'slow' is infeasible"):
        compute_offer(plant_of(slow, *others, periods=3), units=2)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offer")
    ders = [
        Chp(
            name="secret_chp",
            p_max_mw=2,
            ramp_mw_per_hour=1,
            p_initial_mw=0,
            cost_per_mwh=40,
            cost_per_hour=3,
        ),
        Storage(name="secret_store", p_max_mw=1, e_max_mwh=1, e_initial_mwh=0.25),
    ]
    result = compute_offer(plant_of(*ders, periods=2, step_minutes=30))
    result.save(folder)
    return result, folder


def test_the_mps_file_alone_gives_the_hand_computed_cost(saved):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(saved[1] / "offer.mps"))
    columns = {name: at for at, name in enumerate(highs.getLp().col_names_)}
    for name, value in {"p_0": 0.5, "p_1": 1.0, "q_0": 0.0, "q_1": 0.0}.items():
        highs.changeColBounds(columns[name], value, value)
    highs.run()
    # Of 0.75 MWh the battery gives 0.25; the CHP makes the rest, and stands by for an hour.
    assert highs.getObjectiveValue() == pytest.approx(0.5 * 40 + 3)
    highs.changeColBounds(columns["p_0"], 1.01, 1.01)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def test_the_files_name_no_device_and_load_without_the_case(saved):
    result, folder = saved
    for name in ("offer.json", "offer.mps"):
        assert "secret" not in (folder / name).read_text()
    assert load_offer(folder / "offer.json").to_json() == result.offer.to_json()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda keys: keys.update(format=3), "upgrade vppmodels"),
        (lambda keys: keys.pop("units"), "not an offer"),
        (lambda keys: keys["limits"].pop(), "fixed_cost_per_hour"),
        (lambda keys: keys["units"][0]["cost"].pop(), r"units\[0\].*cost"),
        (lambda keys: keys["limits"][0].update(pcc_offset=[0, "x"]), "pcc_offset"),
    ],
)
def test_a_damaged_offer_is_refused_by_field(saved, tmp_path, change, message):
    keys = json.loads(saved[0].offer.to_json())
    change(keys)
    (tmp_path / "offer.json").write_text(json.dumps(keys))
    with pytest.raises(InputError, match=message):
        load_offer(tmp_path / "offer.json")
