"""A plant's flexibility set (57) inside your own Pyomo model: shave the peak of a town."""

import pyomo.environ as pyo

import vppmodels as vm

TOWN_MW = [3.0, 2.5, 4.0, 6.0, 5.5, 3.5]
ENERGY_PRICE, PEAK_PRICE = 40, 300

case = vm.Case(
    time=vm.Time(start="2024-01-15T14:00:00Z", periods=len(TOWN_MW)),
    ders=[
        vm.Chp(name="engine", p_max_mw=1, cost_per_mwh=70),
        vm.Storage(name="battery", p_max_mw=1, e_max_mwh=1.5, e_initial_mwh=0.5),
    ],
)
plant = vm.as_plant(case)

model = pyo.ConcreteModel()
# vm.plant_block(plant, "paper") makes this block in one call. The blocks "offer" and "detailed"
# have the same p[t], q[t] and cost[t], so the rest of the model would not change.
model.vpp = vm.Flexibility(
    polygons=[found.polygon for found in vm.compute_pfr(plant).ranges],
    bounds=vm.compute_tcf(plant).bounds,
    costs=[curve.fit for curve in vm.compute_cost(plant).curves],
)
periods = model.vpp.periods
model.peak = pyo.Var()
model.bought = pyo.Expression(periods, rule=lambda m, t: TOWN_MW[t] - m.vpp.p[t])
model.under_peak = pyo.Constraint(periods, rule=lambda m, t: m.bought[t] <= m.peak)
running = sum(ENERGY_PRICE * model.bought[t] + model.vpp.cost[t] for t in periods)
model.bill = pyo.Objective(expr=plant.horizon.hours * running + PEAK_PRICE * model.peak)
pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))

dispatch = vm.disaggregate(plant, [model.vpp.p[t].value for t in periods])
print(f"peak: {model.peak.value:.2f} MW in place of {max(TOWN_MW):.2f}; met: {dispatch.met}")
# The curves (62) see the battery as a free generator in every period.
claimed = round(plant.horizon.hours * pyo.value(sum(model.vpp.cost.values())))
print(f"cost: {claimed} claimed, {dispatch.cost:.0f} true")
