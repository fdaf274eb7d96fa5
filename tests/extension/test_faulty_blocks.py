"""Blocks that break the contract: studies refuse them by name, and the checks find them."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import vppmodels as vm
from support.systems import START, one_bus, unit
from vppmodels.testing import check_der, check_step_length

DAY = vm.Horizon.of(3, 0.5)


def odd_der(data=None, **hooks):
    """A generator of 1 MW whose data class and block have the given methods."""
    fields = {"__module__": __name__, "__annotations__": {"kind": str}, "kind": "odd"}
    data_class = type("Odd", (vm.Der,), fields | (data or {}))
    vm.register_der(data_class)(
        type("OddBlockData", (vm.DerData,), {"__module__": __name__} | hooks)
    )
    return data_class(name="gadget", p_max_mw=1)


def switched(block, der, horizon, t):
    if t == block.periods[0]:
        block.on = pyo.Var(block.periods, domain=pyo.Binary)
        block.only_if_on = pyo.Constraint(block.periods)
    block.only_if_on[t] = block.total_p[t] <= block.on[t]


def rounded(block, der, horizon, t):
    block.add_component(f"circle{t}", pyo.Constraint(expr=block.total_p[t] ** 2 <= 0.5))


def cubic(block, der, horizon, t):
    block.cost[t] += block.total_p[t] ** 3


def either_or(block, der, horizon, t):
    if t == block.periods[0]:
        block.x = pyo.Var([0, 1], bounds=(0, 1))
        block.one_of = pyo.SOSConstraint(var=block.x, sos=1)


def commitment(scenario):
    def run(case):
        system = one_bus((1, 1), unit("g", 9, 10), vpps=[vm.Vpp(name="vpp", case=case)])
        return vm.compute_uc(system, scenarios=[scenario])

    return run


STUDIES = {
    "evaluate": vm.evaluate,
    "range": vm.compute_pfr,
    "linear range": lambda case: vm.compute_pfr(case, model="linear"),
    "range OPF": lambda case: vm.build_range_opf(case, 0),
    "surface": vm.compute_surface,
    "dual": vm.build_tcf_problem,
    "cost": vm.compute_cost,
    "offer": vm.compute_offer,
    "disaggregate": lambda case: vm.disaggregate(case, [0, 0]),
    "verify": lambda case: vm.verify(case, [0, 0]),
    "schedule": lambda case: vm.self_schedule(case, [1, 1], model="detailed"),
    **{m: lambda case, m=m: vm.compute_tcf(case, method=m) for m in ("certified", "targeted")},
    **{f"uc {s}": commitment(s) for s in ("offer", "paper", "detailed", "passive")},
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    ("hook", "fault"),
    [
        (switched, "the variable on is discrete"),
        (rounded, r"the constraint circle\d is not linear"),
        (cubic, "cost is not linear"),
        (either_or, "one_of is of the type SOSConstraint"),
    ],
)
def test_every_study_refuses_a_block_that_is_no_linear_program(study, hook, fault, caplog):
    case = vm.Case(time=vm.Time(start=START, periods=2), ders=[odd_der(constrain_period=hook)])
    with pytest.raises(vm.InputError, match=f"der 'gadget': its block OddBlockData .*{fault}"):
        STUDIES[study](case)
    assert not caplog.records


def test_an_integer_block_still_serves_in_a_users_own_model():
    model = pyo.ConcreteModel()
    model.der = vm.der_block(odd_der(constrain_period=switched), DAY)
    model.cost = pyo.Objective(expr=0.4 * model.der.on[0] - model.der.total_p[0])
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(model.cost) == pytest.approx(-0.6)


def test_a_bug_in_a_block_names_the_der_and_keeps_its_cause(caplog):
    der = odd_der(constrain_period=lambda block, der, horizon, t: block.total_p[t - 1])
    with pytest.raises(vm.InputError, match=r"'gadget'.*failed to build: KeyError") as caught:
        vm.compute_cost(vm.Case(time=vm.Time(start=START, periods=2), ders=[der]))
    assert isinstance(caught.value.__cause__, KeyError)
    assert not caplog.records


def budget(limit, *, where="coupling"):
    def couple_periods(block, der, horizon):
        row = pyo.Constraint(expr=sum(block.total_p.values()) <= limit)
        (block.coupling if where == "coupling" else block).budget = row

    return couple_periods


def budget_excess(limit):
    return {"coupling_excess": lambda der, p, horizon: {"budget": np.cumsum(p) - limit}}


def store(**changes):
    def energy_store(cls, der, horizon):
        empty = np.zeros(len(horizon))
        return replace(vm.Store(0.5, empty, empty + 9), **changes)

    return classmethod(energy_store)


def surcharge(block, der, horizon, t):
    block.cost[t] += 5 * block.total_p[t]


@pytest.mark.parametrize(
    ("data", "hooks", "fault"),
    [
        ({}, {"constrain_period": switched}, "is discrete"),
        ({}, {"constrain_period": surcharge}, "prices the output .* but hourly_cost at 0"),
        ({}, {"couple_periods": budget(-1)}, "no feasible operation"),
        ({}, {"couple_periods": budget(1)}, "refuses the output .* finds no fault"),
        (budget_excess(1), {"couple_periods": budget(2)}, "breaks 'budget' by .* in period"),
        (budget_excess(2), {"couple_periods": budget(1)}, "refuses the output"),
        (budget_excess(1), {"couple_periods": budget(1, where="outside")}, "outside `coupling`"),
        (
            {"power_limits": lambda der, horizon: (np.zeros(3), np.full(3, 2))},
            {},
            "within the chart",
        ),
        ({"power_limits": lambda der, horizon: (0, 1)}, {}, "a value for each period"),
        ({"profile_names": property(lambda der: ("tide",))}, {}, "lacks its profiles"),
        ({}, {"cost_terms": classmethod(lambda cls, der: vm.CostTerms(-1))}, "not convex"),
        ({}, {"energy_store": store(charge_efficiency=3)}, "efficiency must be"),
    ],
)
def test_the_checks_find_each_breach_of_the_contract(data, hooks, fault):
    with pytest.raises(AssertionError, match=f"'gadget'.*{fault}"):
        check_der(odd_der(data, **hooks), DAY)


def test_the_checks_pass_a_block_that_agrees_with_its_data():
    check_der(odd_der(budget_excess(1), couple_periods=budget(1)), DAY)


def test_a_forgotten_step_length_is_found():
    with pytest.raises(AssertionError, match="half the step"):
        check_step_length(odd_der(couple_periods=budget(1)), DAY)
    check_step_length(odd_der(energy_store=store()), DAY)
