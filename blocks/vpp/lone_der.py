"""One DER as a plant of its own."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.der.limits import limit_option
from vppmodels.blocks.vpp.fleet import attach_der
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.data.case.plant import Plant

# Per Mvarh: far below any price, and well above a solver's tolerance.
_TOKEN_PRICE = 1e-4


@declare_custom_block("LoneDer", rule="build")
class LoneDerData(BlockData):
    """A DER with equal phases and no network. MW, Mvar, cost per hour.

    p[t], q[t]:   the total output of `device`
    within[t]:    p[t] between the `limits`
    size[t, s]:   reactive[t] >= abs(q[t])
    cost[t]:      the device's, and a token price on `reactive`, so that q rests where it can
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        number: int,
        limits: tuple[Floats, Floats],
        around: Floats | None = None,
    ) -> None:
        balanced = plant.ders[number].model_copy(update={"balanced": True})
        attach_der(
            self,
            balanced,
            plant.horizon,
            chords=COST_CHORDS,
            around=around,
            **limit_option(plant, number),
        )
        periods = self.periods = self.device.periods
        self.p, self.q = pyo.Reference(self.device.total_p), pyo.Reference(self.device.total_q)
        least, most = (limit.tolist() for limit in limits)
        self.within = pyo.Constraint(
            periods, rule={t: (least[t], self.p[t], most[t]) for t in periods}
        )
        self.reactive = pyo.Var(periods)
        sizes = {(t, s): self.reactive[t] >= s * self.q[t] for t in periods for s in (-1, 1)}
        self.size = pyo.Constraint(list(sizes), rule=sizes)
        costs = {t: self.device.cost[t] + _TOKEN_PRICE * self.reactive[t] for t in periods}
        self.cost = pyo.Expression(periods, rule=costs)


if TYPE_CHECKING:
    LoneDer: Callable[..., LoneDerData]
