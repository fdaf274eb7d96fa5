"""Seeded prices and fleets, and extreme points of an offer."""

import numpy as np
import pyomo.environ as pyo

from support.feeders import daily_profiles
from vppmodels import Case, Chp, Load, Profiles, Pv, Storage, Time, Wind
from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver


def price_days(count, periods, seed=0):
    """Prices per MWh with morning and evening peaks, a noon dip, and noise that persists."""
    rng = np.random.default_rng(seed)
    hours = 24 * np.arange(periods) / periods
    memory = np.exp(-np.abs(hours[:, None] - hours) / 2)
    days = []
    for _ in range(count):
        shape = np.ones(periods)
        for at, height, width in ((3.5, -0.3, 3), (8, 0.35, 1.7), (13, -0.3, 2.5), (19, 0.7, 2)):
            bump = np.exp(-0.5 * ((hours - at - rng.normal()) / width) ** 2)
            shape += height * rng.uniform(0.3, 1.7) * bump
        noise = 0.1 * np.linalg.cholesky(memory) @ rng.normal(size=periods)
        days.append(55 * rng.lognormal(0, 0.2) * np.maximum(shape + noise, 0.05))
    return np.array(days)


def awkward_ders(count, seed):
    """DERs with every option: initial ramps, final floors, one-sided charts, heavy leakage."""
    rng = np.random.default_rng(seed)

    def maybe(value):
        return value if rng.random() < 0.5 else None

    ders = []
    for number in range(count):
        size, kind = rng.uniform(0.1, 1), rng.integers(4)
        common = {
            "name": f"d{number}",
            "p_max_mw": size,
            "s_max_mva": maybe(size * rng.uniform(1, 1.4)),
            "q_max_mvar": maybe(size * rng.uniform(0, 0.5)),
            "cost_per_hour": rng.uniform(0, 2),
        }
        if kind == 0:
            least = size * rng.uniform(0, 0.4)
            keys = {"p_min_mw": least, "p_initial_mw": maybe(rng.uniform(least, size))}
            costs = {"cost_per_mwh": rng.uniform(20, 80), "cost_per_mw2h": rng.uniform(0, 20)}
            ramp = maybe(size * rng.uniform(0.02, 0.5))
            ders.append(Chp(**common, **keys, **costs, ramp_mw_per_hour=ramp))
        elif kind == 1:
            source, profile = ((Pv, "pv"), (Wind, "wind"))[rng.integers(2)]
            ders.append(source(**common, profile=profile, power_factor_min=maybe(0.9)))
        else:
            energy = size * rng.uniform(0.5, 5)
            keys = {
                "p_min_mw": -size * rng.uniform(0.6, 1),
                "e_max_mwh": energy,
                "e_initial_mwh": energy * rng.choice([0, 1, *rng.random(4)]),
                "e_final_mwh": maybe(energy * rng.uniform(0, 0.9)),
                "self_discharge_per_hour": maybe(rng.choice([0.002, 0.05])) or 0,
                "charge_efficiency": maybe(rng.uniform(0.8, 1)) or 1,
                "discharge_efficiency": maybe(rng.uniform(0.8, 1)) or 1,
                "charge_cost_per_mwh": rng.uniform(0, 4),
                "discharge_cost_per_mwh": rng.uniform(0, 4),
                "ramp_mw_per_hour": maybe(maybe(size)),
            }
            ders.append(Storage(**common, **keys))
    return ders


def single_bus_day(ders, periods=24, **keys):
    """One bus with a load, over a day."""
    return Case(
        time=Time(start="2022-06-21T00:00:00Z", periods=periods, step_minutes=1440 / periods),
        profiles=Profiles(values=daily_profiles(periods)),
        ders=ders,
        loads=[Load(name="site", p_mw=1.0, q_mvar=0.3, profile="load")],
        **keys,
    )


def extreme_points(result, count, seed=0, walk=1, mixes=0):
    """Vertices of an offer in random directions of P and Q together.

    Yields the (P, Q) schedule, the set-points that the rule gives it in the linear model, and
    the least cost that the offer claims for those outputs of its units. Within each `walk` of
    directions only a few periods are drawn anew, which a warm start solves faster. Then
    follow `mixes` points between two of them, where a lossy store would overfill first.
    """
    offer, rng = result.offer, np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    vpp = model.vpp = OfferBlock(offer=offer)
    periods = offer.periods
    columns = [
        [vpp.p[t], vpp.q[t], vpp.cost[t], *vpp.outputs(t, lossless=True)] for t in vpp.periods
    ]
    compiled = compile_block(model, [output for period in columns for output in period])
    lp = WarmSolver(compiled.program)
    weights = np.zeros((periods, len(columns[0])))
    found = []
    for number in range(count):
        # Steady, drifting and jumping directions reach energy, power and ramp limits in turn.
        fresh = rng.normal(size=2) + (0.05, 0.5, 5)[number // walk % 3] * rng.normal(
            size=(periods, 2)
        )
        redrawn = rng.random(periods) < 2 / periods if number % walk else np.ones(periods, bool)
        redrawn[rng.integers(periods)] = True
        weights[redrawn, :2] = fresh[redrawn]
        weights[:, 2] = 1e-5
        solution = lp.minimise(weights.ravel() @ compiled.output_matrix)
        assert solution.has_solution
        values = (compiled.output_matrix @ solution.x + compiled.output_offset).reshape(periods, -1)
        found.append(values)
        yield _point(result, values)
    for part in rng.random(mixes):
        one, other = rng.permutation(len(found))[:2]
        yield _point(result, part * found[one] + (1 - part) * found[other])


def exact_points(result, count, seed=0):
    """The same for the offer with its binaries, at random prices of either sign."""
    # A baseline that is stated apart has no inputs for the rule.
    offer, rng = result.offer.model_copy(update={"baseline": None}), np.random.default_rng(seed)
    vpp = OfferBlock(offer=offer, exact=True)
    vpp.construct()
    watch = [one for t in vpp.periods for one in (vpp.cost[t], *vpp.outputs(t, lossless=True))]
    taker = PriceTaker(vpp, offer.hours, search=False, watch=watch)
    for _ in range(count):
        pcc, _ = taker.best(rng.normal(50, 100) + rng.normal(0, 80, offer.periods))
        yield _point(result, np.hstack([pcc, taker.watched.reshape(offer.periods, -1)]))


def _point(result, values):
    return values[:, :2], result.rule(values[:, 3:]), values[:, 2].sum() * result.offer.hours
