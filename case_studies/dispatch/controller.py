"""Operates a plant through its schedule, one period at a time and without foresight."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.case_studies.dispatch.correcting_opf import CorrectingOpf
from vppmodels.case_studies.dispatch.headroom import Headroom
from vppmodels.case_studies.dispatch.replay import TOLERANCE_MW, network_excesses
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.data.ders.limits import PlantState
from vppmodels.errors import InputError
from vppmodels.io.names import suggestion

# A miss below this part of the DERs' ratings is the accuracy of the correction in AC.
_HELD = 1e-5


@dataclass(frozen=True, eq=False)
class ControlStep:
    """One period as it was operated.

    Attributes:
        set_points: P and then Q of every DER phase, in the order of `plant.der_phases`.
        delivered: (P, Q) at the PCC by the AC load flow; NaN if that has no solution.
        miss_mw: How far that is from the schedule, in P or in a scheduled Q.
        held: Whether it is the schedule.
        limits_kept: Whether the network's limits, the case's and the DERs' own all hold.
        cost: The DERs' cost over the period.
        state: What the next period starts from.
    """

    set_points: Floats
    delivered: Floats
    miss_mw: float
    held: bool
    limits_kept: bool
    cost: float
    state: PlantState


class Controller:
    """Holds the schedule of a dispatch against the forecast errors as they come.

    In each period it keeps the limits, then the schedule, then steers stores back to their planned
    energy and ramps within reach of the next planned output, and does so at least cost. It knows
    the plan, the period's measured values and the state; nothing of later errors.

    Args:
        plan: The result of `disaggregate`, or the `dispatch` of `self_schedule`.
        solver: For each period's LP.
    """

    def __init__(self, plan: DispatchResult, *, solver: str = "highs") -> None:
        if not isinstance(plan, DispatchResult):
            raise InputError("plan: give the result of disaggregate, or a schedule's dispatch")
        self.plan, self._solver, plant = plan, solver, plan.plant
        totals = plant.totals(plan.set_points).T
        self._ders = [Headroom(plant, number, p) for number, p in enumerate(totals)]
        self._periods: dict[int, CorrectingOpf] = {}
        blocks = [block_class_of(der) for der in plant.ders]
        self._exact_costs = plant.formulation.extend is None and all(
            b.is_standard() for b in blocks
        )
        self._tolerance = max(_HELD * sum(der.rating_mva for der in plant.ders), TOLERANCE_MW)
        # On one bus, the periods of plain DERs differ only in bounds, and so share one LP.
        self._alike = (
            self._exact_costs
            and not (plant.network or plant.limits or plant.formulation.changes_blocks)
            and not any(
                block_class_of(der).cost_terms(der).quadratic
                or der.connected_share(plant.horizon).min() < 1
                for der in plant.ders
            )
        )
        slopes = np.zeros(len(blocks))
        for number, (der, block) in enumerate(zip(plant.ders, blocks, strict=True)):
            terms, (least, most) = block.cost_terms(der), der.capability().p_range
            rising = terms.linear + 2 * terms.quadratic * most + terms.discharge
            slopes[number] = max(rising, -terms.linear - 2 * terms.quadratic * least)
        in_use = (totals > plant.power_limits[0] + TOLERANCE_MW).any(axis=1)
        dearest = float(slopes.max(initial=0.0)) or 1.0
        # Where what is in use is free, the planned energy still has to come first.
        self._costs = dearest, float(slopes[in_use].max(initial=0.01 * dearest))

    def step(
        self, period: int, measured: Mapping[str, float], state: PlantState | None = None
    ) -> ControlStep:
        """The set-points of one period.

        Args:
            period: Its number in the plan.
            measured: Per-unit values by profile. One that is left out is as forecast.
            state: The `state` of the step before, or one from meters; by default as planned.
        """
        plant, state = self.plan.plant, state or PlantState()
        self._check(period, measured, state)
        reaches = [der.reach(period, measured, state) for der in self._ders]
        x, flow, cost, excess = self._opf(period).solve(
            reaches, plant.load_inputs(period, measured)
        )
        energy, output, earlier, true_cost = {}, {}, {}, 0.0
        for one, reach, p in zip(self._ders, reaches, plant.totals(x).tolist(), strict=True):
            output[one.der.name] = p
            if one.remembers:
                earlier[one.der.name] = (*one.earlier(period, state), p)
            if one.store is not None:
                energy[one.der.name] = one.energy_after(reach, p)
            true_cost += one.der.hourly_cost(np.full(len(plant.horizon), p), reach.horizon)[period]
        delivered, kept = np.full(2, np.nan), False
        if flow is not None:
            delivered = np.array([flow.pcc.real, flow.pcc.imag])
            kept = not network_excesses(plant, period, flow.voltage, flow.loading).any()
        kept = kept and max([excess, *(reach.conflict for reach in reaches)]) <= self._tolerance
        asked = self.plan.asked[period]
        miss = float(np.abs(delivered[: len(asked)] - asked).max())
        cost = plant.horizon.hours * float(true_cost if self._exact_costs else cost)
        after = PlantState(energy, output, earlier)
        return ControlStep(x, delivered, miss, miss <= self._tolerance, bool(kept), cost, after)

    def run(self, measured: Mapping[str, ArrayLike]) -> list[ControlStep]:
        """A step for each period in turn, from the first, for as many as have measured values."""
        series = {name: np.asarray(values, dtype=float) for name, values in measured.items()}
        shapes = {values.shape for values in series.values()} or {(len(self.plan.asked),)}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
            raise InputError("measured: give a list of values for each profile, all of one length")
        steps: list[ControlStep] = []
        for t in range(shape[0]):
            now = {name: float(values[t]) for name, values in series.items()}
            steps.append(self.step(t, now, steps[-1].state if steps else None))
        return steps

    def _opf(self, t: int) -> CorrectingOpf:
        if t not in self._periods and self._periods and self._alike:
            other = next(iter(self._periods.values()))
            return other.in_period(t, self.plan.set_points[t], self.plan.asked[t])
        if t not in self._periods:
            plan, stores = self.plan, (one.store for one in self._ders)
            widths = np.array([s.ceiling[t] - s.floor[t] if s else 0.0 for s in stores])
            self._periods[t] = CorrectingOpf(
                plan.plant,
                t,
                plan.set_points[t],
                plan.asked[t],
                self._costs,
                widths / plan.plant.horizon.hours,
                self._solver,
            )
        return self._periods[t]

    def _check(self, period: int, measured: Mapping[str, float], state: PlantState) -> None:
        plant = self.plan.plant
        plant.select([period])
        names, source = plant.horizon.profiles, plant.network and plant.network.source_profile
        for name, value in measured.items():
            if name not in names:
                raise InputError(
                    f"measured: there is no profile {name!r}; {suggestion(name, names)}"
                )
            if not np.isfinite(value):
                raise InputError(f"measured: {name!r} is {value}; leave it out to use its forecast")
            if name == source and value != names[name][period]:
                raise InputError(f"measured: the source's voltage {name!r} must be as forecast")
        ders = {der.name for der in plant.ders}
        earlier = [(name, p) for name, outputs in state.earlier_mw.items() for p in outputs]
        for name, value in (*state.energy_mwh.items(), *state.output_mw.items(), *earlier):
            if name not in ders:
                raise InputError(f"state: there is no DER {name!r}; {suggestion(name, ders)}")
            if not np.isfinite(value):
                raise InputError(f"state: that of {name!r} is {value}")
