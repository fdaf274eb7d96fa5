"""The tight model against enumeration of every commitment, each priced by a plain LP."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import linprog

from support.systems import one_bus, unit
from vppmodels import InfeasibleError, Reserve, ThermalUnit, build_uc, read_uc, solve_uc

PERIODS = 6
PRICE, RESERVE_PRICE = 30.0, 6.0


def random_unit(rng):
    least, on = float(rng.choice([0, 20, 50])), bool(rng.integers(2))
    outputs = np.linspace(least, 100, 4)
    slopes = np.sort(rng.uniform(10, 35, 3))
    costs = 20 * least + np.concatenate([[0], np.cumsum(slopes * np.diff(outputs))])
    return ThermalUnit(
        name="g",
        p_min_mw=least,
        p_max_mw=100,
        cost_curve=list(zip(outputs, costs, strict=True)),
        no_load_cost_per_hour=rng.uniform(0, 300),
        ramp_up_mw_per_hour=rng.uniform(8, 70),
        ramp_down_mw_per_hour=rng.uniform(8, 70),
        startup_limit_mw=least + rng.uniform(0, 60),
        shutdown_limit_mw=least + rng.uniform(0, 60),
        min_up_hours=rng.integers(1, 5),
        min_down_hours=rng.integers(1, 3),
        startup_costs=list(zip((1, 2, 4), np.sort(rng.uniform(0, 300, 3)), strict=True)),
        shutdown_cost=rng.uniform(0, 50),
        on_initial=on,
        hours_initial=rng.integers(1, 4),
        p_initial_mw=rng.uniform(least, 100) * on,
    )


def switching_cost(g, states):
    past = [g.on_initial] * int(g.hours_initial)
    runs = [(on, len(list(run))) for on, run in groupby([*past, *states])]
    cost = 0.0
    for on, length in runs[:-1]:
        if length < (g.min_up_hours if on else g.min_down_hours):
            return np.inf
        cost += g.shutdown_cost if on else [c for lag, c in g.startup_costs if lag <= length][-1]
    return cost


def dispatch_cost(g, states, demand, reserve):
    """Columns: output, up reserve, down reserve and fuel of each period."""
    p, up, down, fuel = np.eye(4 * PERIODS).reshape(4, PERIODS, -1)
    outputs, costs = np.array(g.cost_curve).T
    rows = []
    for t, on in enumerate(states):
        was, before = (states[t - 1], p[t - 1]) if t else (g.on_initial, 0 * p[0])
        initial = 0 if t else g.p_initial_mw
        rows += [(p[t] + up[t], g.p_max_mw * on), (down[t] - p[t], -g.p_min_mw * on)]
        rows += [(p[t], demand[t]), (up[t], reserve), (down[t], reserve)]
        for slope, x, y in zip(np.diff(costs) / np.diff(outputs), outputs, costs, strict=False):
            rows.append((slope * p[t] - fuel[t], (slope * x - y) * on))
        if on and was:
            rows.append((p[t] + up[t] - before, g.ramp_up_mw_per_hour + initial))
            rows.append((before - p[t] + down[t], g.ramp_down_mw_per_hour - initial))
        elif on:
            rows.append((p[t] + up[t], g.startup_limit_mw))
        elif was:
            rows.append((before + (up[t - 1] if t else 0), g.shutdown_limit_mw - initial))
    objective = (fuel - PRICE * p - RESERVE_PRICE * (up + down)).sum(axis=0)
    result = linprog(objective, *map(np.array, zip(*rows, strict=True)))
    return result.fun + g.no_load_cost_per_hour * sum(states) if result.success else np.inf


@pytest.mark.parametrize("seed", range(24))
def test_no_tightening_cuts_off_the_optimum(seed):
    rng = np.random.default_rng(seed)
    g, reserve = random_unit(rng), float(rng.choice([0, 15]))
    demand = rng.choice([10.0, 70, 150], PERIODS, p=[0.2, 0.2, 0.6])
    best = min(
        cost + dispatch_cost(g, states, demand, reserve)
        for states in product([False, True], repeat=PERIODS)
        if (cost := switching_cost(g, states)) < np.inf
    )
    # The other unit can always go 20 MW down, as 20 MW of load are added that only it can serve.
    prices = {"reserve_up_cost_per_mwh": RESERVE_PRICE, "reserve_down_cost_per_mwh": RESERVE_PRICE}
    other = unit("other", 1000, PRICE, must_run=True, **prices)
    system = one_bus(demand + 20, g, other, reserve=Reserve(up_mw=reserve, down_mw=reserve))
    model = build_uc(system)
    for t in range(PERIODS):
        model.unit["other"].above[t].setlb(20)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            solve_uc(model)
        return
    result = read_uc(model, solve_uc(model, gap=0))
    without_g = PRICE * (demand + 20).sum() + 2 * RESERVE_PRICE * reserve * PERIODS
    assert result.violations.empty
    assert result.solution.objective == pytest.approx(without_g + best)
