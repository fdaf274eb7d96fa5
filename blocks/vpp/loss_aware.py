"""Every DER in detail, with the offer's allowance for the AC equations."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.network.allowance import LossAwareNetwork
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import AddedLimits, PeriodNetwork
from vppmodels.errors import FormulationError


@declare_custom_block("LossAwareVpp", rule="build")
class LossAwareVppData(BlockData):
    """The bound on what aggregation can reach: a linear model. MW, Mvar, cost per hour.

    p[t], q[t]:  power exported at the PCC
    cost[t]:     the DERs' cost
    fleet:       the DERs
    network:     ties their set-points to the PCC, by `limits` in the set-points `x`

    Unlike an offer it keeps no room for losses that do not occur, so where power has a negative
    value it can plan on losses that the feeder will not have.
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        limits: Sequence[PeriodNetwork],
        added: AddedLimits | None = None,
    ) -> None:
        if added is None and (plant.limits or plant.formulation.changes_blocks):
            raise FormulationError(
                "this block would ignore the plant's [[limit]]s and formulation; build it with "
                'plant_block(case, "detailed")'
            )
        self.fleet = Fleet(plant=plant, chords=COST_CHORDS)
        self.periods = list(self.fleet.periods)
        inputs = [self.fleet.set_points(t) for t in self.periods]
        self.network = LossAwareNetwork(limits=limits, inputs=inputs, added=added)
        self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        costs = {t: self.fleet.cost[t] + self.network.cost[t] for t in self.periods}
        self.cost = pyo.Expression(self.periods, rule=costs)

    def price_imbalance(self, plant: Plant, price: float) -> None:
        """Add `price` per MWh and Mvarh by which a DER's phase lies from their mean.

        spread[name, axis, phase, t, s]:  apart[name, axis, phase, t] >= s (phase - mean)
        """
        self.apart, self.spread = (
            pyo.Var(pyo.Any, dense=False, bounds=(0, None)),
            pyo.Constraint(pyo.Any),
        )
        for der, device in zip(plant.ders, self.fleet.devices.values(), strict=True):
            if der.balanced or len(device.phases) == 1:
                continue
            for axis, phase, t in product("pq", device.phases, self.periods):
                mean = getattr(device, f"total_{axis}")[t] / len(device.phases)
                key, own = (der.name, axis, phase, t), getattr(device, axis)[phase, t]
                for sign in (-1, 1):
                    self.spread[*key, sign] = self.apart[key] >= sign * (own - mean)
                self.cost[t] += price * self.apart[key]


@declare_custom_block("AllowedVpp", rule="build")
class AllowedVppData(LossAwareVppData):
    """`LossAwareVpp` under its released name."""


if TYPE_CHECKING:
    LossAwareVpp: Callable[..., LossAwareVppData]
    AllowedVpp: Callable[..., AllowedVppData]
