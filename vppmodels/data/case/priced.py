"""A plant with the prices that a study is to use: those it is given, or else the case's own."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vppmodels.data.case.bundled import CaseLike, as_case, as_plant
from vppmodels.data.case.market import Market, PriceSource
from vppmodels.data.case.plant import Plant
from vppmodels.data.validation import validated
from vppmodels.errors import InputError
from vppmodels.io.remedies import keys_given


def priced_plant(
    case: CaseLike, prices: PriceSource | None, keys: Mapping[str, Any], place: str = ""
) -> Plant:
    """The plant, with `market.prices` set.

    Args:
        case: The case, whose `[market]` also says how to read a file of `prices`.
        prices: A file, a pandas object, or a price per MWh for each period.
        keys: Keys of `[market]` that replace the case's own for these prices.
        place: Where the user gives those keys, as `keys_given` takes it.
    """
    given = validated(Market, keys, place or "prices").model_dump(exclude_none=True)
    if isinstance(case, Plant):
        plant, market = case, case.market.keys
        if prices is None and not given and plant.market.prices is not None:
            return plant
    else:
        case = as_case(case)
        market = case.market or Market()
        # The case's own prices are replaced or read anew. A history in the same file is read alike.
        file = market.prices if prices is None else prices
        shared = isinstance(file, str | PathLike) and isinstance(market.history, Path)
        shared = shared and Path(str(file)).resolve() == Path(str(market.history)).resolve()
        rest = market.model_copy(update={"prices": None, **(given if shared else {})})
        plant = as_plant(case.model_copy(update={"market": rest}))
    if prices is None and market.prices is None:
        raise InputError("prices: give a table of prices, or name one as `prices` under [market]")
    if prices is not None and not isinstance(prices, str | PathLike):
        market = Market()
        if isinstance(prices, pd.Series) and len(prices) == len(plant.horizon):
            prices = prices.to_numpy()
    source = market.prices if prices is None else prices
    with keys_given(place):
        read = market.model_copy(update=given).read(source, plant.horizon)
    own = replace(
        plant.market,
        prices=read.values.to_numpy(),
        readings={**plant.market.readings, "prices": read.reading},
    )
    return plant.with_market(own)


def series_readings(plant: Plant) -> list[str]:
    """A line for each series that was read from a file, which tells how."""
    market = [f"Market {key}: {line}" for key, line in plant.market.readings.items()]
    return [*plant.horizon.readings, *market]
