"""Every DER in detail, with the offer's allowance for the AC equations."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import weighted_sum
from vppmodels.blocks.network.allowance import LossAwareNetwork
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import AddedLimits, PeriodNetwork
from vppmodels.errors import FormulationError

# Parts of the DERs' rating. The imbalance that pays is a few per cent; only limits need more.
_BREAKPOINTS = np.array([0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6])


@declare_custom_block("LossAwareVpp", rule="build")
class LossAwareVppData(BlockData):
    """The bound on what aggregation can reach: a linear model. MW, Mvar, cost per hour.

    p[t], q[t]:  power exported at the PCC
    cost[t]:     the DERs' cost
    fleet:       the DERs
    network:     ties their set-points to the PCC, by `limits` in the set-points `x`

    Unequal phases can lower a feeder's losses, but only so far, which the network's few modes miss:

    spread[name, axis, phase, t]:  ahead[name, axis, phase, t] >= the phase less its DER's mean
    total_apart[t]:                apart[t] = 2 sum(ahead), the phases' distances from their means
    chord[t, j]:                   imbalance_loss[t] >= a chord of imbalance[t] apart[t]**2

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
        losses = {t: period.losses for t, period in enumerate(limits) if period.losses}
        self._add_imbalance(plant, {t: k for t, one in losses.items() if (k := one.imbalance)})
        self.network = LossAwareNetwork(
            limits=limits, inputs=inputs, added=added, further=dict(self.imbalance_loss.items())
        )
        self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        costs = {t: self.fleet.cost[t] + self.network.cost[t] for t in self.periods}
        self.cost = pyo.Expression(self.periods, rule=costs)

    def _add_imbalance(self, plant: Plant, curvatures: Mapping[int, float]) -> None:
        self.ahead = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        self.apart = pyo.Var(list(curvatures))
        self.imbalance_loss = pyo.Var(list(curvatures), bounds=(0, None))
        self.spread, self.chord = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        self.total_apart = pyo.Constraint(list(curvatures))
        free = [der for der in plant.ders if not der.balanced and len(der.connections) > 1]
        devices, ends = self.fleet.devices, sum(der.rating_mva for der in free) * _BREAKPOINTS
        for t, curvature in curvatures.items():
            ahead = []
            for der, axis in product(free, "pq"):
                phases = [getattr(devices[der.name], axis)[f, t].expr for f in der.connections]
                for phase, weights in zip(
                    der.connections, np.eye(len(phases)) - 1 / len(phases), strict=True
                ):
                    ahead.append(self.ahead[key := (der.name, axis, phase, t)])
                    self.spread[key] = ahead[-1] >= weighted_sum(weights, phases)
            self.total_apart[t] = self.apart[t] == weighted_sum(np.full(len(ahead), 2.0), ahead)
            for j, (u, v) in enumerate(pairwise(ends.tolist())):
                chord = (u + v) * self.apart[t] - u * v
                self.chord[t, j] = self.imbalance_loss[t] >= curvature * chord


@declare_custom_block("AllowedVpp", rule="build")
class AllowedVppData(LossAwareVppData):
    """`LossAwareVpp` under its released name."""


if TYPE_CHECKING:
    LossAwareVpp: Callable[..., LossAwareVppData]
    AllowedVpp: Callable[..., AllowedVppData]
