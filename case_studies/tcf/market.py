"""A rough economic picture of a plant, by which one deliverable set is preferred to another."""

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.case_studies.common.price_days import price_days
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.shares import Shares
from vppmodels.data.case.plant import Plant

# Sample days, in parts of the plant's own marginal cost and of the day's level.
_LEVELS = (0.55, 2.0)
_SHAPE, _NOISE, _NOISE_HOURS = 0.15, 0.25, 2.0


@dataclass(frozen=True, eq=False)
class Market:
    """Price days and a stand-in for the plant, with money in units of the mean price.

    The DERs that store nothing give a supply curve: PCC power `supply[k, t]`, with the cost
    `marginal[k, t]` from one point to the next. All the others act as one lossless store, with
    `store_power`, `store_cost` and `store_room` for taking (first index 0) and giving (1).
    """

    prices: Floats
    supply: Floats
    marginal: Floats
    store_power: Floats
    store_cost: Floats
    store_room: Floats

    @classmethod
    def of(cls, decomposed: Decomposition, shares: Shares, prices: Floats) -> "Market":
        """`prices` has one row a day."""
        plant, stores = decomposed.plant, shares.stores
        unit = float(np.abs(prices).mean()) or 1.0
        supply, costs = _supply_curves(decomposed, stores, prices)
        steps = np.diff(supply, axis=0)
        marginal = np.diff(costs, axis=0) / np.where(steps > 1e-7, steps, np.inf)
        outward = np.array([[-1.0], [1.0]])
        return cls(
            prices=prices / unit,
            supply=supply,
            marginal=marginal / unit,
            store_power=(outward * np.array(plant.power_limits)[:, stores].sum(axis=1)).clip(min=0),
            store_cost=outward * _marginal_costs(plant, stores) / unit,
            store_room=(outward * shares.room[:, stores].sum(axis=1)).clip(min=0),
        )


def sample_prices(decomposed: Decomposition, stores: Bools, levels: int) -> Floats:
    """Two equally likely days at each of some price levels, from the history if there is one.

    Otherwise the levels lie about the plant's own marginal cost. The days have the usual shape,
    and are dearer where the plant has least to spare. Each level comes with a seeded smooth noise
    and with its negative, so that no set gains by fitting the noise.
    """
    horizon, known = decomposed.plant.horizon, price_days(decomposed.plant)
    if len(decomposed.plant.market.past):
        return _representatives(known.tuning, levels)
    # Over a few hours the usual shape is a mere slope, which any one day may well reverse.
    usual = (known.tuning.mean(axis=0) / known.flat - 1) * (len(horizon) * horizon.hours >= 12)
    clock = np.arange(len(horizon)) * horizon.hours
    kernel = np.exp(-0.5 * ((clock[:, None] - clock) / _NOISE_HOURS) ** 2)
    white = np.random.default_rng(0).normal(size=(levels, len(clock)))
    noise = white @ (kernel / np.linalg.norm(kernel, axis=0))
    spare = decomposed.power_range[1]
    shape = (spare.mean() - spare) / max(spare.std(), 0.1 * np.abs(spare).max(), 1e-9)
    swings = usual + _SHAPE * shape + _NOISE * np.vstack([noise, -noise])
    means = _typical_cost(decomposed.plant, stores) * np.tile(np.geomspace(*_LEVELS, levels), 2)
    return np.asarray(means[:, None] * (1 + swings))


def _representatives(days: Floats, levels: int) -> Floats:
    """At each level, the means of the two halves of its days that differ most in shape."""
    found = []
    for similar in np.array_split(days[np.argsort(days.mean(axis=1))], levels):
        shapes = similar - similar.mean(axis=1, keepdims=True)
        main = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)[0][:, 0]
        found += [half.mean(axis=0) for half in np.array_split(similar[np.argsort(main)], 2)]
    return np.array(found)


def _typical_cost(plant: Plant, stores: Bools) -> float:
    """The mean marginal cost of the DERs that store nothing, weighted by their cost at full range.

    Where they cost little it is ten times the stores' wear, so that stores are worth using.
    """
    ranges = np.ptp(plant.power_limits, axis=0)[~stores]
    others = np.eye(len(stores), dtype=bool)[~stores]
    costs = np.reshape(
        [np.abs(_marginal_costs(plant, one)).max(axis=0) for one in others], ranges.shape
    )
    typical = np.average(costs, weights=ranges * costs) if (ranges * costs).any() else 0.0
    wear = np.abs(_marginal_costs(plant, stores)).sum(axis=0).mean()
    return float(typical if typical > 2 * wear else 10 * wear) or 1.0


def _marginal_costs(plant: Plant, chosen: Bools) -> Floats:
    """The mean cost per MWh of some DERs in each period, below and above their idle output."""
    costs, spans = np.zeros((2, 2, len(plant.horizon)))
    for number in np.flatnonzero(chosen):
        least, most = (limit[number] for limit in plant.power_limits)
        outputs = np.array([least, np.clip(0.0, least, most), most])
        hourly = [plant.ders[number].hourly_cost(p, plant.horizon) for p in outputs]
        costs += np.diff(hourly, axis=0)
        spans += np.diff(outputs, axis=0)
    return np.asarray(costs / np.maximum(spans, 1e-9))


def _supply_curves(decomposed: Decomposition, stores: Bools, prices: Floats) -> Floats:
    """PCC power (first index 0) and cost (1) at five rising prices, with the stores idle."""
    coupling = decomposed.coupling
    top = 10 * max(float(np.abs(prices).max()), _typical_cost(decomposed.plant, stores))
    levels = [-top, *np.quantile(prices, [0.1, 0.4, 0.7]), top]
    rows = coupling.program.matrix[stores[coupling.owner]]
    idle = 3 * top * (abs(rows).sum(axis=0)[: len(coupling.period)] > 0)
    curves = np.zeros((2, len(levels), len(decomposed.regions)))
    for t, region in enumerate(decomposed.regions):
        for k, price in enumerate(levels):
            dispatch = region.most_profitable(price, idle[coupling.period == t][1:])
            curves[:, k, t] = dispatch.point[0], region.local.cost @ dispatch.x
    return curves
