"""The offer's best day at some prices, and what the DERs do on it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.result import OfferResult
from vppmodels.data.ders.limits import DerLimits


class ExampleDay(NamedTuple):
    """A schedule of the offer, shared among the DERs by the offer's own rule.

    Attributes:
        prices: The study's own if it has any, and else the mean of those that the offer is for.
        p_mw: At the PCC.
        outputs: By period, the total MW of each kind of DER.
        stores: For the start and the end of each period, the part of its range that each store
            has filled. The columns are kinds and names, with the largest store first.
    """

    prices: Floats
    p_mw: Floats
    outputs: pd.DataFrame
    stores: pd.DataFrame


def example_day(result: OfferResult, solver: str) -> ExampleDay | None:
    """None if the offer has no schedule."""
    plant, horizon = result.plant, result.plant.horizon
    prices = result.usual_prices if plant.market.prices is None else plant.market.prices
    block = OfferBlock(offer=result.offer, concrete=True)
    inputs = [value for t in block.periods for value in block.outputs(t)]
    taker = PriceTaker(block, horizon.hours, solver, search=False, watch=inputs)
    if (best := taker.best(prices)) is None:
        return None
    totals = plant.totals(result.rule(taker.watched.reshape(len(horizon), -1)))
    stores = []
    for der, p in zip(plant.ders, totals.T, strict=True):
        if (store := DerLimits.of(der, horizon, plant.state).store) is not None:
            states = np.append(store.initial, store.energy(p, horizon.hours))
            limits = np.concatenate([store.floor, store.ceiling, states[:1]])
            if (span := np.ptp(limits := limits[np.isfinite(limits)])) > 0:
                stores.append((span, (der.kind, der.name), (states - limits.min()) / span))
    stores.sort(key=lambda store: -store[0])
    outputs = pd.DataFrame(totals.T).groupby([der.kind for der in plant.ders], sort=False).sum().T
    return ExampleDay(prices, best[0][:, 0], outputs, pd.DataFrame({k: v for _, k, v in stores}))
