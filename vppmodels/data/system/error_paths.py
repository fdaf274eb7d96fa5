"""What a horizon may bring: paths from the error model, from a table, or from past days."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ErrorPaths:
    """Courses of the horizon, each with a name and a probability.

    `actual` has the per-unit values of each profile that is not as forecast, and `misses_mw` what
    each VPP gives above its schedule, both by path and period.
    """

    names: tuple[str, ...]
    probabilities: Floats
    actual: Mapping[str, Floats]
    misses_mw: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def chosen(self, rows: Ints, probabilities: Floats) -> ErrorPaths:
        """Some of them, with new probabilities."""
        actual, misses = ({k: v[rows] for k, v in d.items()} for d in (self.actual, self.misses_mw))
        return ErrorPaths(tuple(self.names[row] for row in rows), probabilities, actual, misses)

    def table(self, periods: int) -> pd.DataFrame:
        """The profiles as the table that `[uncertainty] paths` reads."""
        keys = {
            "path": np.repeat(self.names, periods),
            "period": np.tile(np.arange(periods), len(self)),
            "probability": np.repeat(self.probabilities, periods),
        }
        return pd.DataFrame(keys | {name: v.ravel() for name, v in self.actual.items()})
