from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.opendss import Replay
from support.single_bus import normal_errors, plant_of
from support.site import plain_rule, site
from support.spur import spur
from vppmodels.case_studies.common.tables import dispatch_table

LOAD = vm.Load(name="site", p_mw=1, profile="load")


def controller_of(*ders, schedule, **tables):
    plant = plant_of(*ders, profiles={"load": [1.0] * len(schedule)}, loads=[LOAD], **tables)
    return vm.Controller(vm.disaggregate(plant, schedule))


def test_on_one_bus_it_does_what_the_plain_rule_does():
    pv = np.array([0, 0, 0.3, 0.5, 0.3, 0, 0, 0])
    case = site(None, pv=tuple(pv), load=(0.6,) * 8)
    plan = vm.self_schedule(case, [20, 90, 30, 10, 40, 120, 150, 30], model="detailed").dispatch
    controller, rng, misses = vm.Controller(plan), np.random.default_rng(0), 0
    for _ in range(10):
        actual = {"pv": pv * rng.uniform(0.5, 1.5, 8), "load": rng.normal(0.6, 0.08, 8)}
        steps = controller.run(actual)
        missed, output, energy = plain_rule(
            plan.asked[:, 0], plan.set_points[:, 1], *actual.values(), 1.5
        )
        assert [not step.held for step in steps] == missed.tolist()
        assert [step.set_points[:2].sum() for step in steps] == pytest.approx(output, abs=1e-6)
        assert steps[-1].state.energy_mwh["battery"] == pytest.approx(energy, abs=1e-6)
        misses += missed.sum()
    assert 0 < misses < 80


def test_the_cheaper_engine_covers_an_error_as_far_as_its_ramp_allows():
    cheap = vm.Chp(name="cheap", p_max_mw=2, cost_per_mwh=10, ramp_mw_per_hour=0.2, p_initial_mw=1)
    dear = vm.Chp(name="dear", p_max_mw=0.2, cost_per_mwh=50)
    controller = controller_of(cheap, dear, schedule=[0.0])
    step = controller.step(0, {"load": 1.3})
    assert step.set_points[:2] == pytest.approx([1.2, 0.1])
    assert (step.held, step.limits_kept, step.cost) == (True, True, pytest.approx(17))
    step = controller.step(0, {"load": 1.3}, vm.PlantState(output_mw={"cheap": 0.5}))
    assert (step.held, step.limits_kept, step.miss_mw) == (False, True, pytest.approx(0.4))


def test_a_car_keeps_what_it_needs_to_leave_full():
    car = vm.Ev(
        name="car", p_min_mw=-1, e_max_mwh=2, e_initial_mwh=0, e_final_mwh=1.5,
        arrival_hour=0, departure_hour=2,
    )  # fmt: skip
    first, last = controller_of(car, schedule=[-1.75, -1.75]).run({"load": [1.6, 1.0]})
    assert first.set_points[0] == pytest.approx(-0.5)
    assert last.state.energy_mwh["car"] == pytest.approx(1.5)


def test_a_limit_of_the_case_comes_before_the_schedule():
    cap = vm.Limit(name="cable", p={"engine": 1.0, "pcc": -1.0}, max=1.25)
    shared = vm.Limit(name="fuel", p={"engine": 1.0}, max=1.1)
    engine = vm.Chp(name="engine", p_max_mw=2)
    controller = controller_of(engine, schedule=[0.0], limits=[cap, shared])
    step = controller.step(0, {"load": 1.2})
    assert (step.delivered[0], step.held, step.limits_kept) == (pytest.approx(-0.1), False, True)
    assert not controller.step(0, {"load": 1.3}).limits_kept


def test_opendss_confirms_the_schedule_and_the_voltage_under_an_error(tmp_path):
    engine = vm.Chp(name="engine", bus="end", p_max_mw=2, s_max_mva=2.5, cost_per_mwh=10)
    network = spur(tmp_path, v_min_pu=0.981, v_max_pu=1.05)
    plant = plant_of(engine, profiles={"load": [1.0]}, network=network)
    plant = replace(plant, network=network.model_copy(update={"relax_broken_limits": False}))
    step = vm.Controller(vm.disaggregate(plant, [-0.99])).step(0, {"load": 1.8})
    real = replace(plant, horizon=replace(plant.horizon, profiles={"load": np.array([1.8])}))
    rows = dispatch_table(plant, step.set_points[None], vm.disaggregate(plant, [0]).schedule[[]])
    flow = Replay(real)(0, rows)
    assert step.held and step.limits_kept
    assert flow.pcc.real == pytest.approx(-0.99, abs=1e-4)
    assert flow.v_min >= 0.981 - 2e-5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0, {"laod": 1.0}), "no profile 'laod'"),
        ((0, {"load": np.nan}), "leave it out"),
        ((3, {}), "period"),
        ((0, {}, vm.PlantState({"tank": 1.0})), "no DER 'tank'"),
    ],
)
def test_bad_measurements_are_refused(arguments, words):
    with pytest.raises(vm.InputError, match=words):
        controller_of(vm.Chp(name="engine", p_max_mw=2), schedule=[0.0]).step(*arguments)


def test_verify_finds_the_store_that_errors_drain():
    battery = vm.Storage(name="battery", p_max_mw=1, e_max_mwh=9, e_initial_mwh=0.3)
    errors = normal_errors(0.9, load=0.1).model_copy(update={"persistence": 1.0})
    plant = plant_of(battery, profiles={"load": [1.0] * 3}, loads=[LOAD], uncertainty=errors)
    result = vm.verify(plant, [-1.0] * 3, samples=100, paths=400)
    assert result.summary()["verify"]["operated"]["gmm"]["max"] == pytest.approx(
        norm.sf(1), abs=0.05
    )
    assert len(result.files()["operated.csv"]) == 1200


def test_a_car_is_left_to_its_plan_while_the_battery_that_holds_the_margins_has_room():
    battery = vm.Storage(name="battery", p_max_mw=1, e_max_mwh=2, e_initial_mwh=1)
    car = vm.Ev(
        name="car", p_min_mw=-2, e_max_mwh=4, e_initial_mwh=0, e_final_mwh=2,
        arrival_hour=0, departure_hour=2,
    )  # fmt: skip
    errors = normal_errors(0.9, load=0.05).model_copy(update={"scope": "period", "persistence": 1})
    plant = plant_of(battery, car, profiles={"load": [1.0] * 3}, loads=[LOAD], uncertainty=errors)
    plan = vm.self_schedule(plant, [10, 20, 30], model="detailed").dispatch
    step = vm.Controller(plan).step(0, {"load": 1.6})
    assert step.set_points[:2] - plan.set_points[0, :2] == pytest.approx([0.6, 0], abs=1e-6)
