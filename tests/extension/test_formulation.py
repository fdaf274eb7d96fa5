"""Constraints and blocks of a user's reach every study."""

import runpy
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block

import vppmodels as vm
from support.manual import ROOT
from support.single_bus import box, normal_errors, plant_of
from support.spur import spur
from support.systems import one_bus, unit
from vppmodels.data.case.constraints import VOLTAGE_HIGH
from vppmodels.runtime.executors import LocalWorkers
from vppmodels.validators.dispatch import DispatchValidator

SITE = (
    vm.Pv(name="roof", p_max_mw=1),
    vm.Storage(name="battery", p_max_mw=1, e_max_mwh=8, e_initial_mwh=6, e_final_mwh=0),
    vm.Chp(name="engine", p_max_mw=0.5, cost_per_mwh=20),
)
INVERTER = vm.Limit(name="shared inverter", p={"roof": 1, "battery": 1}, max=1.2)


def shared_inverter(vpp):
    d = vpp.fleet.devices
    vpp.inverter = pyo.Constraint(
        vpp.periods, rule=lambda _, t: d["roof"].total_p[t] + d["battery"].total_p[t] <= 1.2
    )


def greatest_export(plant, formulation=None):
    """By each study, the most that the plant exports in its first period."""
    own, periods = {"formulation": formulation}, len(plant.horizon)
    prices = [100.0] * periods
    found = {
        "range": vm.compute_pfr(plant, periods=[0], **own).polygon(0).p_range[1],
        "linear": vm.compute_pfr(plant, periods=[0], model="linear", **own).polygon(0).p_range[1],
        "opf": vm.solve_range_opf(vm.build_range_opf(plant, 0, **own))[0].p_range[1],
        "cost": vm.compute_cost(plant, periods=[0], **own).curves[0].p_mw[-1],
        "bounds": vm.compute_tcf(plant, prices=prices, **own).bounds.p_max[0],
        "dispatch": vm.disaggregate(plant, [9.0] * periods, **own).delivered[0, 0],
    }
    for model in ("offer", "detailed"):
        found[model] = vm.self_schedule(plant, prices, model=model, **own).planned[0, 0]
    return found


def assert_all(found, value, tolerance):
    assert found == pytest.approx(dict.fromkeys(found, value), abs=tolerance)


@pytest.mark.parametrize(
    ("limits", "extend", "most"),
    [((), None, 2.5), ((INVERTER,), None, 1.7), ((), shared_inverter, 1.7)],
    ids=["free", "limit", "extend"],
)
def test_a_shared_inverter_stops_every_study(limits, extend, most):
    plant = plant_of(*SITE, periods=2, limits=limits)
    assert_all(greatest_export(plant, vm.Formulation(extend=extend)), most, 1e-5)


def test_the_limit_in_the_way_is_named_and_the_validator_checks_it():
    free, limited = plant_of(*SITE), plant_of(*SITE, limits=[INVERTER])
    assert "limit 'shared inverter'" in set(vm.compute_pfr(limited).edges["limit"])
    kept = vm.disaggregate(limited, [2.5])
    assert "In the way: limit 'shared inverter'" in kept.faults[0]
    assert DispatchValidator(limited).violations(kept.set_points) == []
    (broken,) = DispatchValidator(limited).violations(vm.disaggregate(free, [2.5]).set_points)
    assert (broken.place, broken.amount) == ("shared inverter", pytest.approx(0.8))


def test_a_formulation_reaches_the_workers():
    plant, most = plant_of(*SITE, periods=2), 1.3

    class Capped(vm.NetworkBlockData):
        def build(self, *index, **parts):
            super().build(*index, **parts)
            self.floor = pyo.Constraint(list(self.p), rule=lambda _, t: self.p[t] >= -0.25)

    own = vm.Formulation(lambda vpp: [vpp.p[t].setub(most) for t in vpp.periods], Capped)
    with LocalWorkers(2, patience=0) as workers:
        result = vm.compute_pfr(plant, executor=workers, formulation=own)
    assert [one.polygon.p_range for one in result.ranges] == [pytest.approx((-0.25, 1.3))] * 2


def energy_cap(vpp):
    if vpp.coupled:
        vpp.cap = pyo.Constraint(expr=sum(vpp.p[t] for t in vpp.periods) <= 2.0)


def test_a_constraint_across_periods_holds_over_the_horizon():
    plant = vm.as_plant(plant_of(*SITE, periods=3), vm.Formulation(extend=energy_cap))
    assert vm.compute_pfr(plant).polygon(0).p_range[1] == pytest.approx(2.5)
    for method in ("certified", "targeted"):
        result = vm.compute_tcf(plant, method=method, time_limit=1)
        assert 1.5 < result.bounds.e_max[-1] <= 2 + 1e-4
    for model in ("offer", "detailed"):
        schedule = vm.self_schedule(plant, [90, 100, 80], model=model)
        assert schedule.planned[:, 0].sum() == pytest.approx(2, abs=1e-5)
        assert schedule.dispatch.met
    asked_too_much = vm.disaggregate(plant, [1, 1, 1])
    assert asked_too_much.delivered[:, 0].sum() == pytest.approx(2)
    assert "constraint cap" in asked_too_much.faults[0]


def test_a_peak_charge_with_a_variable_of_its_own_is_in_the_cost():
    def peak_charge(vpp):
        vpp.peak = pyo.Var(bounds=(0, None))
        engine = vpp.fleet.devices["engine"].total_p
        vpp.under = pyo.Constraint(vpp.periods, rule=lambda _, t: engine[t] <= vpp.peak)
        vpp.cost[vpp.periods[0]] += 100 * vpp.peak

    plant = vm.as_plant(plant_of(SITE[2], periods=2), vm.Formulation(extend=peak_charge))
    assert vm.disaggregate(plant, [0.2, 0.4]).cost == pytest.approx(20 * 0.6 + 100 * 0.4)
    for prices, output in (([60, 60], 0.0), ([80, 80], 0.5)):
        assert vm.self_schedule(plant, prices).planned[:, 0] == pytest.approx(
            [output] * 2, abs=1e-6
        )


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """An engine at unity power factor, at the end of 2 + 2j ohm at 10 kV."""
    engine = vm.Chp(name="engine", bus="end", chart=box(0, 4, 0, 0))
    network = spur(tmp_path_factory.mktemp("spur"), load_kw=0, v_max_pu=1.05)
    return plant_of(engine, network=network, profiles={"load": [1.0, 1.0]})


def export_at(voltage):
    """P at the PCC, by hand, where the end of the line is at this voltage."""
    r, u = 0.02, voltage**2
    p = min(np.roots([2 * r**2, -2 * r * u, u**2 - u]))
    return p - r * p**2 / u


@declare_custom_block("Contract", rule="build")
class ContractData(vm.NetworkBlockData):
    def build(self, *index, models, set_points):
        super().build(*index, models=models, set_points=set_points)
        self.contract = pyo.Constraint(list(self.p), rule=lambda _, t: self.p[t] <= 1.5)


class Narrower(vm.ChanceConstraintsData):
    def build(self, *index, models, set_points):
        super().build(*index, models=models, set_points=set_points)
        kinds = {model.period: model.kinds for model in models}
        for (t, i), limit in self.limit.items():
            if kinds[t][i] == VOLTAGE_HIGH:
                limit.set_value(limit.body <= limit.ub - 0.02)


@pytest.mark.parametrize(
    ("parts", "most"),
    [
        ({}, export_at(1.05)),
        ({"network": Contract}, 1.5),  # noqa: F821
        ({"chance": Narrower}, export_at(1.03)),
    ],
    ids=["built in", "network", "chance"],
)
def test_a_subclassed_block_moves_every_study(feeder, parts, most):
    formulation = vm.Formulation(**parts)
    found = greatest_export(feeder, formulation)
    assert_all(found, most, 0.08)
    assert_all({name: found[name] for name in ("range", "dispatch")}, most, 2e-3)
    result = vm.evaluate(feeder, report=False, formulation=formulation)
    assert (result.pfr.model, result.faults) == ("ac", ())
    assert result.surface.surface.contours[0].p_range[1] == pytest.approx(most, abs=0.08)
    # The engine is free, so the system buys from coal only what the feeder cannot export.
    case = vm.Case(
        time=one_bus((10, 10)).time,
        network=feeder.network,
        profiles=vm.Profiles(values={"load": [1.0, 1.0]}),
        ders=feeder.ders,
    )
    system = one_bus((10, 10), unit("coal", 20, 100), vpps=[vm.Vpp(name="site", case=case)])
    committed = vm.compute_uc(system, scenarios=["offer", "detailed"], formulation=formulation)
    taken = {one["name"]: 10 - one["true_cost"] / 200 for one in committed.summary()["uc"]}
    assert_all(taken, most, 0.08)


def test_an_edit_to_the_built_in_chance_block_moves_the_studies(feeder, monkeypatch):
    build = vm.ChanceConstraintsData.build

    def edited(self, *index, models, set_points):
        moved = [replace(m, bounds=m.bounds - 0.02 * (m.kinds == VOLTAGE_HIGH)) for m in models]
        build(self, *index, models=moved, set_points=set_points)

    monkeypatch.setattr(vm.ChanceConstraintsData, "build", edited)
    assert_all(greatest_export(feeder), export_at(1.03), 0.08)


def test_a_limit_on_the_pcc_holds_in_ac_on_a_real_feeder():
    limit = vm.Limit(name="contract", p={"pcc": 1}, q={"pcc": 0.5}, min=-1.0, max=1.5)
    result = vm.compute_pfr(replace(vm.as_plant("cigre15-paper"), limits=(limit,)), periods=[12])
    values = result.polygon(12).vertices @ [1, 0.5]
    assert -1 - 3e-5 < values.min() < -0.995
    assert 1.495 < values.max() < 1.5 + 3e-5
    assert result.ac_error.pcc_error_mva < 1e-5
    assert "limit 'contract'" in " ".join(result.edges["limit"])


def test_lindistflow_of_the_examples_gives_its_textbook_limit(feeder):
    block = runpy.run_path(str(ROOT / "examples" / "lindistflow.py"))["LinDistFlow"]
    formulation = vm.Formulation(network=block)
    found = greatest_export(feeder, formulation)
    # These two keep room for the losses of the real feeder.
    assert min(found.pop("offer"), found.pop("detailed")) > 2.3
    assert_all(found, (1.05**2 - 1) / (2 * 0.02), 1e-4)
    assert vm.compute_pfr(feeder, periods=[0], formulation=formulation).model == "linear"


class OwnFlows(BlockData):
    """A chain of flows that loses a tenth, written without any of the built-in block."""

    def build(self, *index, models, set_points):
        periods = list(set_points)
        self.p, self.q, self.flow = pyo.Var(periods), pyo.Var(periods), pyo.Var(periods, [0, 1])
        self.chain = pyo.ConstraintList()
        for t, (p, q) in ((t, x[:: len(x) // 2]) for t, x in set_points.items()):
            self.chain.add(self.flow[t, 0] == len(set_points[t]) // 2 * p)
            self.chain.add(self.flow[t, 1] == 0.9 * self.flow[t, 0])
            self.chain.add(self.p[t] == self.flow[t, 1])
            self.chain.add(self.q[t] == q)


def test_a_network_with_its_own_variables_is_solved_or_refused_by_name():
    plant = vm.as_plant(plant_of(SITE[2], periods=2), vm.Formulation(network=OwnFlows))
    result = vm.evaluate(plant, report=False)
    assert result.pfr.polygon(1).p_range == pytest.approx((0, 0.45))
    assert result.tcf.bounds.p_max == pytest.approx([0.45, 0.45])
    assert vm.disaggregate(plant, [0.36, 0.0]).set_points[0, 0] == pytest.approx(0.4)
    assert result.offer is None
    assert "No offer: formulation: network" in result.faults[0]


def add(name, make):
    return lambda vpp: vpp.add_component(name, make(vpp, vpp.periods[0]))


REFUSED = {
    "constraint square is not linear": add(
        "square", lambda v, t: pyo.Constraint(expr=v.p[t] ** 2 <= 1)
    ),
    "variable on is discrete": add("on", lambda v, t: pyo.Var(domain=pyo.Binary)),
    "goal is of the type Objective": add("goal", lambda v, t: pyo.Objective(expr=v.p[t])),
    "failed: KeyError: 'nobody'": lambda vpp: vpp.fleet.devices["nobody"],
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_no_study_can_honour_is_refused_by_name(message):
    plant = vm.as_plant(plant_of(*SITE), vm.Formulation(extend=REFUSED[message]))
    studies = [vm.compute_pfr, vm.compute_cost, vm.compute_tcf, vm.compute_offer]
    for study in (*studies, lambda plant: vm.disaggregate(plant, [0.0])):
        with pytest.raises(vm.InputError, match=f"formulation: .*{message}"):
            study(plant)


def test_the_offer_refuses_a_constraint_on_stored_energy_that_the_dispatch_keeps():
    def keep_charged(vpp):
        if vpp.coupled:
            energy = vpp.fleet.devices["battery"].coupling.energy.lower
            vpp.charged = pyo.Constraint(expr=energy[0] >= 5.75)

    plant = vm.as_plant(plant_of(SITE[1]), vm.Formulation(extend=keep_charged))
    assert vm.disaggregate(plant, [1.0]).delivered[0, 0] == pytest.approx(0.25)
    with pytest.raises(vm.FormulationError, match="constraint charged uses a DER's inner variable"):
        vm.compute_offer(plant)


def test_an_impossible_limit_is_named_as_the_cause(feeder):
    must_run = vm.Limit(name="heat", p={"engine": 1}, min=(0.0, 5.0))
    for free in (plant_of(*SITE, periods=2), feeder):
        plant = replace(free, limits=(must_run,))
        assert "limit 'heat'" in vm.compute_pfr(plant).faults[0]
        for study in (vm.compute_tcf, vm.compute_offer, lambda one: vm.disaggregate(one, [0, 0])):
            with pytest.raises(vm.InfeasibleError, match="limit 'heat'"):
                study(plant)


class Uniform:
    """An error between -0.4 and 0.4."""

    profiles = ("sun",)

    def quantile(self, directions, probability):
        return np.abs(np.asarray(directions)[:, 0]) * 0.4 * (2 * np.asarray(probability) - 1)

    def sample(self, count, rng):
        return rng.uniform(-0.4, 0.4, (count, 1))


def test_an_error_model_of_the_users_sets_the_margins_of_every_study():
    roof = vm.Pv(name="roof", p_max_mw=1, profile="sun")
    plant = plant_of(roof, profiles={"sun": [0.6]}, uncertainty=normal_errors(0.9, sun=0.01))
    assert_all(greatest_export(plant, vm.Formulation(errors=Uniform())), 0.6 - 0.32, 1e-5)
    with pytest.raises(vm.InputError, match="errors: 2 models for 1 periods"):
        vm.compute_pfr(plant, formulation=vm.Formulation(errors=[Uniform()] * 2))


@pytest.mark.parametrize("given_to", ["limit", "vpp", "study"])
def test_unit_commitment_takes_no_more_than_the_inverter_passes(given_to):
    own = vm.Formulation(extend=shared_inverter)
    time = one_bus((10, 10)).time
    case = vm.Case(time=time, ders=SITE, limits=[INVERTER] if given_to == "limit" else [])
    vpp = vm.Vpp(name="site", case=case, formulation=own if given_to == "vpp" else None)
    system = one_bus((10, 10), unit("coal", 20, 100), vpps=[vpp])
    scenarios = ["offer", "paper", "detailed"]
    result = vm.compute_uc(
        system, scenarios=scenarios, formulation=own if given_to == "study" else None
    )
    for one in result.summary()["uc"]:
        assert one["violations"] == 0
        assert one["true_cost"] == pytest.approx(2 * (8.3 * 100 + 0.5 * 20), rel=1e-4), one["name"]
