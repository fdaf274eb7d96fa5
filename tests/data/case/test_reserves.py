import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.digester import Digester
from support.single_bus import normal_errors, plant_of
from support.site import plain_rule, site
from support.systems import one_bus, unit
from vppmodels.data.ders.coupling import Store
from vppmodels.solvers.backends import solve
from vppmodels.uncertainty.riding_out import network_levels

Z90 = norm.ppf(0.9)
LOAD = vm.Load(name="site", p_mw=1, profile="load")
BATTERY = vm.Storage(name="battery", p_max_mw=2, e_max_mwh=4, e_initial_mwh=2)


class Cistern(vm.Der):
    kind: str = "cistern"


@vm.register_der(Cistern)
class CisternBlockData(vm.DerData):
    @classmethod
    def energy_store(cls, der, horizon):
        return Store(2.0, np.zeros(len(horizon)), np.full(len(horizon), 4.0))


class Tank(vm.Der):
    kind: str = "tank"


@vm.register_der(Tank)
class TankBlockData(vm.DerData):
    def couple_periods(self, der, horizon):
        own = self.coupling
        own.level, own.balance = pyo.Var(self.periods, bounds=(0, 4)), pyo.ConstraintList()
        for t, before in zip(self.periods, [2, *own.level.values()], strict=False):
            own.balance.add(own.level[t] == before - horizon.hours * self.total_p[t])


TANK = Tank(name="own", p_min_mw=-2, p_max_mw=2)


def joint(*ders, confidence=0.9, periods=4, deviation=0.1, **keys):
    keys = {"scope": "period", "persistence": 1.0} | keys
    errors = normal_errors(confidence, load=deviation).model_copy(update=keys)
    return plant_of(*ders, profiles={"load": [1.0] * periods}, loads=[LOAD], uncertainty=errors)


@pytest.mark.parametrize(
    ("keys", "hours"),
    [({}, [1, 2, 3, 4]), ({"hold_hours": 2}, [1, 2, 2, 2]), ({"hold_hours": 0.5}, [1, 1, 1, 1])],
)
def test_a_lasting_error_takes_its_quantile_for_each_hour_that_it_is_held(keys, hours):
    (limits,) = joint(BATTERY, **keys).reserves.limits
    margin = 0.1 * Z90 * np.array(hours)
    assert limits.store.floor == pytest.approx(margin, rel=0.08)
    assert 4 - limits.store.ceiling == pytest.approx(margin, rel=0.08)
    assert 2 - limits.most == pytest.approx(np.full(4, 0.1 * Z90), rel=0.08)


def test_a_whole_day_of_separate_errors_shares_its_risk_among_periods_and_sides():
    engine = vm.Chp(name="engine", p_max_mw=2)
    (limits,) = joint(engine, scope="day", persistence=0.0, confidence=0.8).reserves.limits
    margin = 0.1 * norm.ppf((1 + 0.8 ** (1 / 4)) / 2)
    assert np.mean([limits.least, 2 - limits.most]) == pytest.approx(margin, rel=0.05)


def test_a_ramp_keeps_room_for_the_change_of_the_error():
    engine = vm.Chp(name="engine", p_max_mw=3, ramp_mw_per_hour=1.0)
    (limits,) = joint(engine, persistence=0.0).reserves.limits
    # Power and ramp share the risk, so each is between the quantiles at 0.9 and 0.95.
    taken = (1 - limits.ramp.up[1:].mean()) / (0.1 * np.sqrt(2))
    assert Z90 < taken < norm.ppf(0.95)


@pytest.mark.parametrize("store", [BATTERY, Cistern(name="own", p_min_mw=-2, p_max_mw=2), TANK])
@pytest.mark.parametrize("model", ["offer", "paper", "detailed"])
def test_every_model_leaves_the_energy_margin_in_a_store(store, model):
    plant = joint(store)
    block = pyo.ConcreteModel()
    block.vpp = vm.plant_block(plant, model)
    block.sold = pyo.Objective(expr=sum(block.vpp.p[t] for t in range(4)), sense=pyo.maximize)
    left = 2 - (solve(block, "highs").objective + 4)
    assert left >= 0.4 * Z90 * 0.92
    assert model == "paper" or left == pytest.approx(0.4 * Z90, rel=0.08)
    assert not vm.disaggregate(plant, [-0.5] * 4).met


def test_dear_ders_hold_no_margin_while_cheap_ones_suffice():
    diesel = vm.Chp(name="diesel", p_max_mw=1, cost_per_mwh=500)
    assert joint(BATTERY, diesel).reserves.shares.tolist() == [1, 0]
    assert joint(BATTERY, diesel, periods=24).reserves.shares[1] > 0


def test_a_confidence_out_of_reach_is_refused_with_one_that_can_be_had():
    with pytest.raises(vm.InfeasibleError, match="highest confidence") as refusal:
        vm.self_schedule(joint(BATTERY, periods=12, deviation=0.2), [1] * 12)
    can = float(re.search(r"hold is (0\.\d+)", str(refusal.value))[1])
    # The battery's 2 MWh either way, against 12 h of an error that never changes. A plan that moves
    # does a little better, as a path that has missed starts afresh.
    assert 0 <= can - (2 * norm.cdf(2 / 2.4) - 1) < 0.1
    assert joint(BATTERY, periods=12, deviation=0.2, confidence=can).reserves.have(can)
    with pytest.raises(vm.InfeasibleError, match="hold none"):
        vm.compute_pfr(joint())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scope": "day", "risk": {"power": 0.1}}, "share one risk"),
        ({"scope": "period", "margins": "moment"}, "one limit alone"),
        ({"drift_days": 30}, "needs a history"),
        ({"hold_hours": 0}, "hold_hours"),
    ],
)
def test_keys_that_contradict_are_refused(keys, words):
    with pytest.raises((vm.InputError, ValueError), match=words):
        vm.Uncertainty(gmm=normal_errors(0.9, load=0.1).gmm, **keys)


@pytest.mark.parametrize(("scope", "holds"), [("limit", False), ("period", True), ("day", True)])
def test_a_plain_rule_holds_the_schedule_as_often_as_promised(scope, holds):
    errors = normal_errors(0.9, pv=0.04, load=0.02)
    pv = [0] * 7 + [0.4] * 10 + [0] * 7
    case = site(errors.model_copy(update={"scope": scope, "persistence": 0.9}), pv=pv)
    prices = 100 + 60 * np.cos((np.arange(24) - 7) * np.pi / 6)
    plan = vm.self_schedule(case, prices, model="detailed").dispatch
    lags = 0.9 ** np.abs(np.subtract.outer(range(24), range(24)))
    sun, load = np.random.default_rng(5).multivariate_normal(np.zeros(24), lags, (2, 5000))
    actual = ((pv + 0.04 * sun) * np.sign(pv)).T, (0.6 + 0.02 * load).T
    missed = plain_rule(plan.asked[:, 0], plan.set_points[:, 1], *actual, 1.5)[0]
    worst = missed.any(axis=0).mean() if scope == "day" else missed.mean(axis=1).max()
    assert 0.02 < worst < 0.12 if holds else worst > 0.3


def test_unit_commitment_leaves_the_energy_margin_in_a_vpps_battery():
    system = one_bus((10,) * 4, unit("coal", 20, 100))
    errors = normal_errors(0.9, load=0.1).model_copy(update={"scope": "period", "persistence": 1})
    profiles = vm.Profiles(values={"load": [1.0] * 4})
    case = vm.Case(
        time=system.time, ders=[BATTERY], loads=[LOAD], profiles=profiles, uncertainty=errors
    )
    system = system.model_copy(update={"vpps": (vm.Vpp(name="site", case=case),)})
    for one in vm.compute_uc(system, scenarios=["offer", "detailed"]).summary()["uc"]:
        assert one["true_cost"] / 100 - (44 - 2) == pytest.approx(0.4 * Z90, rel=0.08)


def test_an_offer_records_what_its_confidence_holds_for(tmp_path):
    vm.compute_offer(joint(BATTERY, scope="day", hold_hours=2)).save(tmp_path)
    offer = vm.load_offer(tmp_path / "offer.json")
    assert (offer.confidence, offer.scope, offer.hold_hours) == (0.9, "day", 2)


def test_a_store_written_in_its_own_constraints_is_operated_as_a_battery_is():
    missed = []
    for store in (BATTERY, TANK):
        plan = vm.self_schedule(joint(store), [9, 8, 1, 7], model="detailed").dispatch
        assert plan.set_points[:, 0].sum() == pytest.approx(2 - 0.4 * Z90, abs=0.04)
        steps = vm.Controller(plan).run({"load": [1.1, 1.1, 1.2, 1.2]})
        missed.append([step.miss_mw for step in steps])
    assert missed[1] == pytest.approx(missed[0], abs=1e-5)
    assert missed[1][0] < 1e-6 < 0.05 < missed[1][3]
    assert set(plan.states["name"]) == {"level"}
    assert joint(BATTERY, TANK).reserves.shares.tolist() == [1, 0]


def shared_cable(vpp):
    d = vpp.fleet.devices
    vpp.cable = pyo.Constraint(
        vpp.periods, rule=lambda _, t: d["one"].total_p[t] + d["other"].total_p[t] - 1 <= 0.5
    )


@pytest.mark.parametrize("model", ["offer", "detailed"])
@pytest.mark.parametrize(
    "added",
    [
        {"limits": (vm.Limit(name="cable", p={"one": 1, "other": 1}, max=1.5),)},
        {"formulation": vm.Formulation(extend=shared_cable)},
    ],
)
def test_a_limit_on_several_ders_leaves_room_for_their_answer(added, model):
    plant = replace(
        joint(vm.Chp(name="one", p_max_mw=2), vm.Chp(name="other", p_max_mw=1)), **added
    )
    plan = vm.self_schedule(plant, [50] * 4, model=model).dispatch
    assert 0.5 - plan.asked[:, 0] == pytest.approx(np.full(4, 0.1 * Z90), rel=0.08)
    within, beyond = vm.Controller(plan).run({"load": [1.11, 1.2]})
    assert within.held and not beyond.held and beyond.limits_kept


def test_a_der_that_a_limit_holds_still_leaves_the_margins_to_others():
    off = vm.Limit(name="overhaul", p={"one": 1}, max=(2, 0, 2, 2))
    plant = joint(vm.Chp(name="one", p_max_mw=2), vm.Chp(name="other", p_max_mw=1))
    assert replace(plant, limits=(off,)).reserves.shares.tolist() == [0, 1]


def test_a_limit_without_room_for_a_margin_is_warned_of(caplog):
    tied = vm.Limit(name="shaft", p={"one": 1, "other": -1}, min=0, max=0)
    plant = joint(vm.Chp(name="one", p_max_mw=2), vm.Chp(name="other", p_max_mw=1))
    assert vm.self_schedule(replace(plant, limits=(tied,)), [50] * 4, model="detailed").dispatch.met
    assert caplog.text.count("limit 'shaft' leaves its DERs too little room") == 1


def test_a_kinds_own_limit_on_two_periods_leaves_room_for_the_error_of_both():
    engine = Digester(name="engine", p_max_mw=2, gas_mwh=3)
    p = vm.self_schedule(joint(engine, persistence=0), [50] * 4, model="detailed").planned[:, 0] + 1
    assert 3 - 0.2 * norm.ppf(0.95) < p[2] + p[3] < 3 - 0.1 * np.sqrt(2) * Z90


def test_a_shiftable_load_plans_to_catch_up_even_if_its_baseline_is_low():
    mill = vm.ShiftableLoad(
        name="mill", demand_mw=2, profile="load", shiftable_share=0.5, shift_max_mwh=3
    )
    errors = normal_errors(0.9, load=0.05).model_copy(update={"scope": "period", "persistence": 1})
    plant = plant_of(BATTERY, mill, profiles={"load": [0.5] * 2}, uncertainty=errors)
    plan = vm.self_schedule(plant, [90, 10], model="detailed").dispatch
    assert -1 - plan.set_points[1, 1] == pytest.approx(0.5 - 0.05 * norm.ppf(0.99), abs=0.01)
    assert all(step.limits_kept for step in vm.Controller(plan).run({"load": [0.5, 0.4]}))


@pytest.mark.parametrize("whole_day", [False, True])
def test_the_networks_limits_hold_together_and_leave_the_reserve_all_but_the_risk_of_one(whole_day):
    # Three limits with errors of their own, in two periods; in a third none is in reach.
    highest = np.random.default_rng(0).random((3, 40_000, 3)).max(axis=0) * [1, 1, 0]
    levels, risk = network_levels(highest, 0.8, whole_day)
    alone = 0.8 ** (1 / 6 if whole_day else 1 / 3)
    assert levels == pytest.approx([alone, alone, 0], abs=0.003)
    assert risk == pytest.approx(1 - 0.8 ** (1 / 3), abs=0.004)
