"""Unlike DERs in few units: delivery by the validator, and value against the textbook optimum."""

import json
import logging
from functools import cache

import highspy
import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.fleets import batteries, cars, coolers, digesters, heat_led_chps
from support.offers import awkward_ders, exact_points, extreme_points, price_days, single_bus_day
from support.single_bus import normal_errors, plant_of
from support.spur import spur
from support.textbook import best_schedules
from vppmodels.case_studies.common.price_days import price_days as days_of
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.der_form import der_forms
from vppmodels.case_studies.offer.responses import best_days
from vppmodels.validators.dispatch import DispatchValidator

PERIODS, HOURS = 12, 2.0
FLEETS = {
    "batteries": batteries(12),
    "cars": cars(20),
    "cars to grid": cars(12, to_grid=True),
    "coolers": coolers(8, PERIODS),
    "heat-led": heat_led_chps(6, PERIODS),
    "digesters": digesters(5),
    "mix": [
        *batteries(4, seed=1),
        *cars(5, seed=1, to_grid=True),
        *coolers(2, PERIODS, seed=1),
        *heat_led_chps(2, PERIODS, seed=1),
    ],
}
# With a day in three that has negative prices.
DAYS = price_days(6, PERIODS) * 2 - np.array([0, 0, 90, 0, 0, 90])[:, None]


@cache
def offered(name, units=3):
    return vm.compute_offer(
        single_bus_day(FLEETS[name], PERIODS).model_copy(update={"loads": ()}), units=units
    )


def profits(offer, days, *, exact=True):
    taker = PriceTaker(vm.OfferBlock(offer=offer, exact=exact), offer.hours)
    return np.array([taker.profit(prices) for prices in days])


def textbook_profits(ders, days, hours):
    p, cost = best_schedules(ders, days, hours)
    return hours * (days * p).sum(axis=1) - cost


def assert_wide_and_deliverable(result, count=9):
    validator, plant = DispatchValidator(result.plant), result.plant
    points = [*extreme_points(result, count, mixes=count), *exact_points(result, count)]
    for schedule, set_points, claimed in points:
        assert validator.violations(set_points, schedule[:, 0], tolerance=1e-7) == []
        assert validator.cost(set_points) <= claimed + 1e-7
    swing = np.ptp([schedule[:, 0] for schedule, _, _ in points], axis=0)
    assert swing.sum() > 0.25 * np.ptp(plant.power_limits, axis=0).sum()


@pytest.mark.parametrize("name", FLEETS)
def test_random_points_are_delivered_with_exact_losses_at_no_more_than_their_cost(name):
    assert_wide_and_deliverable(offered(name))


def test_stores_share_a_unit_in_a_single_period():
    result = vm.compute_offer(single_bus_day(cars(3), 1), units=1)
    validator = DispatchValidator(result.plant)
    for schedule, set_points, _ in extreme_points(result, 12):
        assert validator.violations(set_points, schedule) == []


def test_one_unit_holds_every_kind():
    result = offered("mix", 1)
    assert (len(result.offer.units), result.held) == (1, ())
    assert_wide_and_deliverable(result)
    assert result.value_kept > result.value.kept_by_fixed_plan + 0.1


def test_unlike_ders_keep_network_and_chance_constraints_and_hold_in_ac(tmp_path):
    fleet = [*cars(4, to_grid=True), *coolers(3, 8), *batteries(3), *heat_led_chps(2, 8)]
    ders = [
        der.model_copy(update={"bus": "end", "phases": ("abc"[n % 3],)})
        for n, der in enumerate(fleet)
    ]
    keys = {
        "network": spur(tmp_path, load_kw=150, amps=17),
        "uncertainty": normal_errors(0.9, load=0.03),
    }
    result = vm.compute_offer(
        single_bus_day(ders, 8, **keys).model_copy(update={"loads": ()}), units=3
    )
    assert sum(len(period.bounds) for period in result.offer.limits)
    assert_wide_and_deliverable(result, 4)
    schedule, claimed = PriceTaker(vm.OfferBlock(offer=result.offer, exact=True), 3.0).best(
        price_days(1, 8)[0]
    )
    dispatch = vm.disaggregate(result.plant, schedule[:, 0])
    assert dispatch.met
    assert dispatch.cost <= claimed + 1e-3


@pytest.mark.parametrize("name", ["batteries", "cars", "coolers", "heat-led"])
def test_three_units_keep_most_of_the_true_value_and_say_so(name):
    result, flat = offered(name), np.full((1, PERIODS), DAYS.mean())
    p, cost = best_schedules(FLEETS[name], flat + 1e-3 * np.arange(PERIODS), HOURS)
    baseline, best = HOURS * DAYS @ p[0] - cost, textbook_profits(FLEETS[name], DAYS, HOURS)
    found = profits(result.offer, DAYS)
    assert (found <= best + 1e-6).all()
    kept = (found - baseline).sum() / (best - baseline).sum()
    assert kept > 0.85
    assert result.summary()["offer"]["value_kept"] == pytest.approx(kept, abs=0.07)


@pytest.mark.parametrize("name", ["batteries", "cars to grid", "coolers", "mix"])
def test_it_contains_the_best_plan_at_a_flat_price(name):
    result = offered(name)
    flat = np.full((1, PERIODS), days_of(result.plant).flat)
    best = textbook_profits(FLEETS[name], flat, HOURS)
    assert profits(result.offer, flat) == pytest.approx(best, abs=1e-4)
    assert profits(result.offer, flat, exact=False) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("name", ["batteries", "mix"])
def test_the_lp_is_the_mip_with_given_binaries(name):
    offer = offered(name).offer
    taker = PriceTaker(vm.OfferBlock(offer=offer, exact=True), HOURS)
    found = [taker.profit(prices, taker.block.lp_values()) for prices in DAYS]
    assert found == pytest.approx(profits(offer, DAYS, exact=False), abs=1e-5)


def test_more_units_keep_more():
    kept = [offered("mix", units).value_kept for units in (1, 3, 6, 13)]
    assert kept == sorted(kept)
    assert kept[-1] == pytest.approx(1, abs=1e-3)


def test_two_cars_with_disjoint_stays_share_one_unit_without_loss():
    car = {"p_min_mw": -1, "e_max_mwh": 1, "e_initial_mwh": 0, "e_final_mwh": 1}
    ders = [vm.Ev(name=f"car{n}", arrival_hour=n, departure_hour=n + 2, **car) for n in (0, 2)]
    for prices, charged in (([1, 2, 9, 3], [-1, 0, 0, -1]), ([5, 2, 3, 9], [0, -1, -1, 0])):
        result = vm.self_schedule(plant_of(*ders, periods=4), prices, units=1)
        assert result.planned[:, 0] == pytest.approx(charged)


@pytest.mark.parametrize("model", ["offer", "detailed"])
def test_a_battery_keeps_its_capacity_from_cycle_to_cycle(model):
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.75}
    battery = vm.Storage(name="b", p_max_mw=3, e_max_mwh=2, e_initial_mwh=0, **losses)
    result = vm.self_schedule(plant_of(battery, periods=6), [20, 200] * 3, model=model)
    assert result.profit == pytest.approx(3 * (1.5 * 200 - 2.5 * 20))


@pytest.mark.parametrize("model", ["offer", "detailed"])
def test_at_negative_prices_batteries_earn_the_true_optimum_and_deliver_it(model):
    plant = vm.as_plant(single_bus_day(batteries(3), PERIODS).model_copy(update={"loads": ()}))
    prices = DAYS[2] - 20
    result = vm.self_schedule(plant, prices, model=model)
    assert result.dispatch.met
    assert (
        DispatchValidator(plant).violations(result.dispatch.set_points, result.planned[:, 0], 1e-5)
        == []
    )
    assert result.profit == pytest.approx(
        textbook_profits(plant.ders, prices[None], HOURS)[0], rel=1e-4
    )


def test_the_stores_own_answers_are_the_textbook_optimum():
    ders, days = (
        [*batteries(3), *cars(4, to_grid=True), *cars(3)[2:], *coolers(2, PERIODS)],
        DAYS[:2],
    )
    plant = vm.as_plant(
        single_bus_day([d.model_copy(update={"name": str(n)}) for n, d in enumerate(ders)], PERIODS)
    )
    for der, own in zip(ders, best_days(plant, der_forms(plant), days, "highs"), strict=True):
        earned = HOURS * (days * own.p - own.cost()).sum(axis=1)
        assert earned == pytest.approx(textbook_profits([der], days, HOURS), abs=1e-7)


def test_the_mip_file_has_the_same_columns_and_keeps_more(tmp_path):
    result, found = offered("batteries"), {}
    result.save(tmp_path)
    for name in ("offer.mps", "offer_mip.mps"):
        assert "battery" not in (tmp_path / name).read_text()
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / name))
        columns, costs = highs.getLp().col_names_, highs.getLp().col_cost_
        assert any(highs.getLp().integrality_) == ("mip" in name)
        for t, price in enumerate(DAYS[2]):
            highs.changeColCost(at := columns.index(f"p_{t}"), costs[at] - HOURS * price)
        highs.run()
        found[name] = -highs.getObjectiveValue()
    loaded = vm.load_offer(tmp_path / "offer.json")
    assert found["offer_mip.mps"] == pytest.approx(profits(loaded, DAYS[2:3])[0], rel=2e-4)
    assert found["offer.mps"] < found["offer_mip.mps"] - 0.01
    assert "offer_mip.mps" not in offered("coolers").files()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda unit: unit["level"]["cost"].pop(), "level.*cost"),
        (lambda unit: unit["trajectories"]["exclusive"].pop(), "exclusive"),
        (lambda unit: unit["trajectories"]["joints"].append([0, 1e6, 1]), "joints"),
        (lambda unit: unit.pop("trajectories"), "pcc"),
    ],
)
def test_a_damaged_unit_is_refused_by_field(tmp_path, change, message):
    keys = json.loads(offered("coolers").offer.to_json())
    change(next(unit for unit in keys["units"] if "joints" in unit.get("trajectories", {})))
    (tmp_path / "offer.json").write_text(json.dumps(keys))
    with pytest.raises(vm.InputError, match=message):
        vm.load_offer(tmp_path / "offer.json")


def test_a_poor_offer_warns_and_says_what_would_help(caplog):
    with caplog.at_level(logging.WARNING):
        result = vm.compute_offer(single_bus_day(awkward_ders(12, 0), 8), units=1)
    assert result.value_kept < 0.9
    assert "--units 4" in caplog.text and "[market] history" in caplog.text
    assert result.summary()["offer"]["warnings"] == caplog.messages
    assert not offered("mix", 13).warnings


def test_it_is_tuned_to_the_history_and_measured_on_other_days():
    # Power is cheap in two periods that differ from day to day, which no usual day foresees.
    rng, case = np.random.default_rng(0), single_bus_day(FLEETS["cars"], PERIODS)
    days = (
        100
        + rng.normal(size=(60, PERIODS))
        - 60 * (np.arange(PERIODS) % 3 == rng.integers(3, size=(60, 1)))
    )
    times = pd.date_range(end="2022-06-20T22:00Z", periods=days.size, freq="2h")
    tuned = case.model_copy(update={"market": vm.Market(history=pd.Series(days.ravel(), times))})
    known = days_of(vm.as_plant(tuned))
    assert len(known.test) == 12 and np.isin(known.test, days).all()
    assert not np.isin(known.test, known.tuning).any()
    result, plain = vm.compute_offer(tuned, units=1), vm.compute_offer(case, units=1)
    assert result.value.from_history and result.value_kept > 0.97
    assert profits(result.offer, known.test).sum() > profits(plain.offer, known.test).sum() + 1
