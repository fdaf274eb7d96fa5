"""The contract of a DER block."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from vppmodels.arrays import Floats
from vppmodels.blocks.common.chart import Chart
from vppmodels.blocks.common.cost import OutputCost, OutputCostData, chord_breakpoints
from vppmodels.blocks.common.declaring import component_of
from vppmodels.blocks.common.margins import narrow, written_constraints
from vppmodels.blocks.common.ramp import RampLimit
from vppmodels.blocks.common.store import EnergyStore, EnergyStoreData
from vppmodels.blocks.der.outputs import FeasibleOutputs
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.limits import DerLimits, OwnReserve
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon

#: Name, period and value.
State = tuple[str, int | None, float]


class DerData(BlockData):
    """What every DER block offers. MW and Mvar, positive when injected; cost per hour.

    p[phase, t], q[phase, t]:  output of each phase
    total_p[t], total_q[t]:    their sums, (8)
    chart:                     each phase within its equal part of the polygon (7) and of the
                               period's power limits; a balanced DER has one variable for all
    cost[t]:                   `output_cost.total[t]`, the standing cost, and what a subclass adds
    coupling:                  a sub-block with every constraint that spans periods
    coupling.detour[k]:        where a kind with its own coupling holds a reserve, a twin of it for
                               each side, with `twin.total_p[t] = total_p[t] + detours[k, t]`

    A kind states standard coupling through `ramp_limit` and `energy_store`, which lets an offer
    group it with others, and anything else in `constrain_period` and `couple_periods`.
    """

    def build(
        self,
        *index: Any,
        der: Der,
        horizon: Horizon,
        period: int | None = None,
        chords: int | None = None,
        around: Floats | None = None,
        limits: DerLimits | None = None,
    ) -> None:
        """Build the whole horizon, or one `period` with no coupling.

        `chords` makes a quadratic cost linear. `around`, a total output for each period of the
        horizon, is where the chords and the storage losses are made exact. `limits` replace the
        kind's own power limits, ramp and store, by ones that hold a reserve or start elsewhere.
        """
        self.periods = list(range(len(horizon))) if period is None else [period]
        self.phases = der.connections
        self.ramp = self.ramp_limit(der, horizon) if period is None else None
        self.store = self.energy_store(der, horizon) if period is None else None
        least, most = der.power_limits(horizon)
        if limits is not None:
            least, most = limits.least, limits.most
            self.ramp, self.store = limits.ramp, limits.store
        terms = self.cost_terms(der)
        if fault := _convexity_fault(terms, self.store):
            raise InputError(f"der {der.name!r}: {fault}")
        self._add_output(der, least, most, der.connected_share(horizon).tolist())
        breakpoints = None
        if chords is not None:
            near = [None] * len(horizon) if around is None else around.tolist()
            breakpoints = {
                t: chord_breakpoints(least[t], most[t], chords, near[t]) for t in self.periods
            }
        self.output_cost = OutputCost(
            terms=dict.fromkeys(self.periods, terms),
            power={t: self.total_p[t].expr for t in self.periods},
            breakpoints=breakpoints,
            lossy=self.store is not None and self.store.round_trip < 1,
        )
        standing = self.standing_cost(der, horizon).tolist()
        costs = {t: self.output_cost.total[t] + standing[t] for t in self.periods}
        self.cost = pyo.Expression(self.periods, rule=costs)
        for t in self.periods:
            self.constrain_period(der, horizon, t)
        self.coupling = pyo.Block(concrete=True)
        if period is None:
            self._add_standard_coupling(horizon, around)
            self.couple_periods(der, horizon)
            if limits is not None and limits.reserve is not None:
                self._hold(der, horizon, limits.reserve, around)

    @classmethod
    def ramp_limit(cls, der: Any, horizon: Horizon) -> Ramp | None:
        """Its ramp limit (9), if it has one."""
        if der.ramp_mw_per_hour is None:
            return None
        step = np.full(len(horizon), der.ramp_mw_per_hour * horizon.hours)
        return Ramp(-step, step)

    @classmethod
    def energy_store(cls, der: Any, horizon: Horizon) -> Store | None:
        """Its energy state (10)-(11), if it has one."""
        return None

    @classmethod
    def operated_store(cls, der: Any, horizon: Horizon) -> Store | None:
        """Its energy state with the limits that bind in operation; a plan's may be narrower."""
        return cls.energy_store(der, horizon)

    @classmethod
    def cost_terms(cls, der: Any) -> CostTerms:
        """Its cost (58) as a function of total output."""
        return CostTerms(der.cost_per_mw2h, der.cost_per_mwh, der.cost_per_hour)

    @classmethod
    def standing_cost(cls, der: Any, horizon: Horizon) -> Floats:
        """A cost per hour in each period that its output does not change."""
        return np.zeros(len(horizon))

    def constrain_period(self, der: Any, horizon: Horizon, t: int) -> None:
        """Add constraints within period `t`; to add to its cost, write `self.cost[t] += ...`."""

    def couple_periods(self, der: Any, horizon: Horizon) -> None:
        """Add variables and constraints that span periods to `self.coupling`."""

    def states(self, der: Any, horizon: Horizon, p: Floats) -> Iterator[State]:
        """Its lines of `states.csv`, once solved with the total output `p`.

        By default the stored energy, and every variable that the kind has added.
        """
        if self.store is not None:
            yield from by_period("energy_mwh", self.store.energy(p, horizon.hours))
        yield from self.own_variables()

    def own_variables(self) -> Iterator[State]:
        """The value of each variable that is not part of the standard block."""
        parts = (self.output_cost, self.coupling.component("energy"))
        standard = {id(self.free_p), id(self.free_q)}
        built = [part for part in parts if isinstance(part, OutputCostData | EnergyStoreData)]
        for part in (*built, *(self.coupling.component("detour") or {}).values()):
            standard |= {id(variable) for variable in part.component_objects(pyo.Var)}
        for variable in self.component_objects(pyo.Var):
            if id(variable) not in standard:
                name = variable.getname(fully_qualified=True, relative_to=self)
                for index, one in variable.items():
                    if one.value is not None:
                        label, period = _label(name.removeprefix("coupling."), index, self.periods)
                        yield label, period, one.value

    @classmethod
    def is_standard(cls) -> bool:
        """Whether chart, power limits, ramp, store and the two costs describe it in full."""
        hooks = ("build", "constrain_period", "couple_periods")
        return all(getattr(cls, hook) is getattr(DerData, hook) for hook in hooks)

    @classmethod
    def has_standard_coupling(cls) -> bool:
        """Whether nothing but its ramp and its store ties one period to another."""
        return cls.build is DerData.build and cls.couple_periods is DerData.couple_periods

    @classmethod
    def feasible_outputs(cls, der: Any, horizon: Horizon, limits: DerLimits) -> FeasibleOutputs:
        """What the whole block allows within `limits`. No kind needs to override this."""
        return FeasibleOutputs(component_of(cls)(der=der, horizon=horizon, chords=1, limits=limits))

    def _hold(self, der: Der, horizon: Horizon, reserve: OwnReserve, around: Floats | None) -> None:
        """Leave room for a reserve in the kind's own constraints."""
        periods = {id(p): t for (_, t), p in self.free_p.items()}
        reactive = set(map(id, self.free_q.values()))

        def narrowed(_: str, terms: list[tuple[Any, float]], sides: Floats) -> Floats:
            weights = np.zeros(len(horizon))
            for variable, factor in terms:
                if id(variable) in periods:
                    weights[periods[id(variable)]] += factor / len(self.phases)
                elif id(variable) not in reactive:
                    return sides
            room = [reserve.rise(-weights, horizon.hours), -reserve.rise(weights, horizon.hours)]
            return sides if sides[0] == sides[1] else sides + room

        parts = (self.chart, self.output_cost, *map(self.coupling.component, ("ramp", "energy")))
        standard = {id(row) for one in parts if one is not None for row in written_constraints(one)}
        narrow((row for row in written_constraints(self) if id(row) not in standard), narrowed)
        if self.has_standard_coupling():
            return
        twin_of = component_of(self.parent_component()._ComponentDataClass)
        detours = reserve.detours(horizon.hours)
        self.coupling.detour = pyo.Block(range(len(detours)), concrete=True)
        for side, mw in zip(self.coupling.detour.values(), detours, strict=True):
            near = None if around is None else around + mw
            side.twin = twin_of(
                der=der, horizon=horizon, chords=1, around=near, limits=reserve.within
            )
            moved = {t: side.twin.total_p[t] - self.total_p[t] == mw[t] for t in self.periods}
            side.follows = pyo.Constraint(self.periods, rule=moved)

    def _add_output(self, der: Der, least: Floats, most: Floats, shares: list[float]) -> None:
        count = len(self.phases)
        free = self.phases[:1] if der.balanced else self.phases
        bounds = {(f, t): (least[t] / count, most[t] / count) for f in free for t in self.periods}
        self.free_p = pyo.Var(free, self.periods, bounds=bounds)
        self.free_q = pyo.Var(free, self.periods)
        corners = der.capability().vertices / count
        parts = {s: Polygon(s * corners if s else np.zeros((1, 2))) for s in set(shares)}
        polygons = {(f, t): parts[shares[t]] for f, t in bounds}
        self.chart = Chart(p=self.free_p, q=self.free_q, polygons=polygons)
        source = {phase: phase if phase in free else free[0] for phase in self.phases}
        for axis, variable in (("p", self.free_p), ("q", self.free_q)):
            phases = {(f, t): variable[source[f], t] for f in self.phases for t in self.periods}
            totals = {t: sum(phases[f, t] for f in self.phases) for t in self.periods}
            self.add_component(axis, pyo.Expression(self.phases, self.periods, rule=phases))
            self.add_component(f"total_{axis}", pyo.Expression(self.periods, rule=totals))

    def _add_standard_coupling(self, horizon: Horizon, around: Floats | None) -> None:
        power = [self.total_p[t].expr for t in self.periods]
        if self.ramp is not None:
            self.coupling.ramp = RampLimit(ramp=self.ramp, power=power)
        if self.store is not None:
            self.coupling.energy = EnergyStore(
                store=self.store,
                hours=horizon.hours,
                power=power,
                discharge=list(self.output_cost.discharge.values()),
                around=around,
            )


def by_period(name: str, values: Floats) -> Iterator[State]:
    """A state that has a value in every period."""
    return ((name, period, value) for period, value in enumerate(values.tolist()))


def _label(name: str, index: Any, periods: list[int]) -> tuple[str, int | None]:
    """The last entry of an index that can be a period is taken for one; the rest join the name."""
    entries = [] if index is None else list(index) if isinstance(index, tuple) else [index]
    times = [at for at, one in enumerate(entries) if isinstance(one, int) and one in periods]
    period = entries.pop(times[-1]) if times else None
    return (f"{name}[{','.join(map(str, entries))}]" if entries else name), period


def _convexity_fault(terms: CostTerms, store: Store | None) -> str | None:
    if min(terms.quadratic, terms.discharge) < 0:
        return "cost_terms: a negative quadratic or discharge term is not convex"
    if store and not (0 < store.charge_efficiency <= 1 and 0 < store.discharge_efficiency <= 1):
        return "energy_store: an efficiency must be above 0 and at most 1"
    return None
