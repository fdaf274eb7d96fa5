"""A virtual power plant with every device in detail."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.declaring import component_of
from vppmodels.blocks.common.margins import narrow, written_constraints
from vppmodels.blocks.der.load import LoadBlock
from vppmodels.blocks.network.chance import ChanceConstraintsData
from vppmodels.blocks.network.linear import NetworkBlockData
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.blocks.vpp.limits import CaseLimits, as_for_a_limit
from vppmodels.data.case.constraints import POWER, NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError, VppError

_ONE_PERIOD = "; this model has one period, so put what spans periods under `if vpp.coupled:`"


@declare_custom_block("DetailedVpp", rule="build")
class DetailedVppData(BlockData):
    """The DERs, loads, network and chance constraints of a plant. MW, Mvar, cost per hour.

    p[t], q[t]:  power exported at the PCC
    cost[t]:     the DERs' cost
    demand[t]:   forecast of the case's own loads, beside those of the feeder file
    fleet, load[name].device, network, chance, limits:  the parts

    `models` has the `NetworkConstraints` of every period. With `coupled=False` it has
    just one, and what spans periods is left out, as in the range (47) and cost (60). The plant's
    `Formulation` chooses the network and chance blocks, and has the last word through `extend`.
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        models: Sequence[NetworkConstraints],
        coupled: bool = True,
        chords: int | None = None,
        around: Floats | None = None,
        set_points: Mapping[int, Sequence[Any]] | None = None,
    ) -> None:
        """With the `set_points` of DERs that were built elsewhere, it has no devices or costs."""
        self.periods, self.coupled = [model.period for model in models], coupled
        if len(models) != (len(plant.horizon) if coupled else 1):
            raise ValueError("give one model for each period, or a single one with coupled=False")
        if set_points is None:
            self._add_devices(plant, chords, around)
            set_points = {t: self.fleet.set_points(t) for t in self.periods}
        own = plant.formulation
        with _named("network", own.network):
            network = component_of(own.network or NetworkBlockData)
            self.network = network(models=models, set_points=set_points)
            self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        with _named("chance", own.chance):
            chance = component_of(own.chance or ChanceConstraintsData)
            self.chance = chance(models=models, set_points=set_points)
        # A controller's models have no margins, and then the added constraints have none.
        has_margins = any(np.isfinite(model.bounds[model.kinds == POWER]).any() for model in models)
        answers = plant.reserves.answers if has_margins and plant.reserves else None
        if plant.limits:
            self.limits = CaseLimits(
                plant=plant, set_points=set_points, p=self.p, q=self.q, answers=answers
            )
        if own.extend is not None:
            before = {id(one): one for one in written_constraints(self)} if answers else {}
            with _named("extend", own.extend, "" if coupled else _ONE_PERIOD):
                own.extend(self)
            if answers and self.component("fleet") is not None:
                added = [one for one in written_constraints(self) if id(one) not in before]
                narrow(added, as_for_a_limit(self, plant, answers))

    def _add_devices(self, plant: Plant, chords: int | None, around: Floats | None) -> None:
        period = None if self.coupled else self.periods[0]
        self.fleet = Fleet(plant=plant, period=period, chords=chords, around=around)
        self.load = pyo.Block([load.name for load in plant.loads], concrete=True)
        for load in plant.loads:
            block = LoadBlock(load=load, horizon=plant.horizon, periods=self.periods)
            self.load[load.name].device = block
        self.cost = pyo.Expression(self.periods, rule=dict(self.fleet.cost.items()))
        demand = {t: sum(load.device.p[t] for load in self.load.values()) for t in self.periods}
        self.demand = pyo.Expression(self.periods, rule=demand)


@contextmanager
def _named(part: str, code: Any, hint: str = "") -> Iterator[None]:
    """Put the failure of a user's code as a fault of the formulation."""
    try:
        yield
    except Exception as error:
        if code is None or isinstance(error, VppError):
            raise
        name, kind = getattr(code, "__name__", "it"), type(error).__name__
        raise InputError(f"formulation: {part}: {name} failed: {kind}: {error}{hint}") from error


if TYPE_CHECKING:
    DetailedVpp: Callable[..., DetailedVppData]
