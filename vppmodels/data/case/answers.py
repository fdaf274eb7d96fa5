"""How the DERs answer paths of errors, and the margins which that asks of limits on their sums."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vppmodels.arrays import Floats

# An added limit has this part of the risk of one of the reserve's margins. Its risk is not counted
# in the confidence, so that a limit which never binds changes nothing.
_RISK = 0.25
_ROUND_OFF = 1e-9

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Answers:
    """Each DER's move from its plan is `causes[:, t] @ responses[t]`, by path.

    Attributes:
        causes: By path and period: the reserve's move, the renewables', and each profile's error.
        responses: By period, cause and DER, MW.
        levels: By period, the confidence that each of the reserve's margins has alone.
        planned: The least and most output that a plan may have, by DER and period.
    """

    causes: Floats
    responses: Floats
    levels: Floats
    planned: Floats
    _warned: set[str] = field(default_factory=set)

    def narrowed(
        self, t: int, weights: Floats, sides: Floats, rest: Floats, names: Sequence[str]
    ) -> Floats:
        """The `sides` of `weights @ P`, lower and upper by row, less their margins in a period.

        `rest` is how far each row's other terms can take it either way. A margin that would leave
        no plan is cut, with a warning.
        """
        moves = self.causes[:, t] @ (self.responses[t] @ weights.T)
        risk = _RISK * (1 - self.levels[t])
        margins = (np.quantile(moves, [risk, 1 - risk], axis=0) * [[-1], [1]]).clip(min=0)
        margins[(margins < _ROUND_OFF) | np.isinf(sides)] = 0.0
        ends = weights * self.planned[:, None, :, t]
        least, most = ends.min(axis=0).sum(axis=1) - rest, ends.max(axis=0).sum(axis=1) + rest
        kept = np.minimum(margins, np.array([most - sides[0], sides[1] - least]).clip(min=0))
        both, width = kept.sum(axis=0), (sides[1] - sides[0]).clip(min=0)
        kept *= np.divide(width, both, out=np.ones(len(both)), where=both > width)
        for row in np.flatnonzero((margins - kept > _ROUND_OFF).any(axis=0)).tolist():
            if names[row] not in self._warned:
                self._warned.add(names[row])
                logger.warning(
                    "%s leaves its DERs too little room to answer the errors in period %d, so the "
                    "confidence holds only if others can; check it with verify",
                    names[row],
                    t,
                )
        lower = sides[0] + kept[0]
        return np.array([lower, np.maximum(sides[1] - kept[1], lower)])
