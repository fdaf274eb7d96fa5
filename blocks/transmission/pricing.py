"""Costs by period, and the slack by which a limit gives way at a price."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from vppmodels.blocks.common.component import weighted_sum


def priced(price: Any, amounts: Any) -> Any:
    """The sum of price times amount. `price` is one number, or one for each of `amounts`."""
    terms = list(amounts.values() if hasattr(amounts, "values") else amounts)
    return weighted_sum(np.broadcast_to(price, len(terms)), terms) if np.any(price) else 0.0


def open_slack(slacks: Iterable[Any], price: Any, hours: float) -> Any:
    """The cost of one slack a period. Without a price the limit is hard, and they are held at 0."""
    slacks = list(slacks)
    for slack in slacks:
        slack.set_value(0.0)
        slack.fixed = price is None
    return 0.0 if price is None else hours * priced(price, slacks)
