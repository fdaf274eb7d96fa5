"""Data of a thermal generating unit."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from vppmodels.data.system.element import (
    NonNegative,
    ReserveProvider,
    Varying,
    VaryingSize,
    at,
    one_or_each,
)

#: (MW, cost per hour) from least to most output.
Curve = tuple[tuple[float, float], ...]
State = Literal["free", "on", "off"]


class ThermalUnit(ReserveProvider):
    """A unit that is switched on and off.

    `cost_curve` lists (MW, cost per hour) from least to most output, and `cost_curves` has one such
    curve for each period. `startup_costs` lists (hours offline, cost) from hottest to coldest.
    `hours_initial` is how long the unit has been in the state `on_initial`; without it, for longer
    than any limit looks back. `status` fixes the state, as in an outage.
    """

    SERIES = (
        "p_max_mw",
        "p_min_mw",
        "startup_limit_mw",
        "shutdown_limit_mw",
        "shutdown_reserve_limit_mw",
        "status",
        "cost_per_mwh",
        "cost_per_mw2h",
        "cost_curves",
        "no_load_cost_per_hour",
    )

    p_max_mw: VaryingSize
    p_min_mw: VaryingSize = 0.0
    ramp_up_mw_per_hour: NonNegative | None = None
    ramp_down_mw_per_hour: NonNegative | None = None
    ramp_down_from_reserve: bool = False
    startup_limit_mw: VaryingSize | None = None
    shutdown_limit_mw: VaryingSize | None = None
    shutdown_reserve_limit_mw: VaryingSize | None = None
    startup_least_mw: NonNegative = 0.0
    shutdown_least_mw: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    must_run: bool = False
    status: Annotated[State | tuple[State, ...], one_or_each(State)] = "free"
    on_initial: bool = False
    hours_initial: NonNegative | None = None
    p_initial_mw: NonNegative | None = None
    reserve_up_initial_mw: NonNegative = 0.0
    cost_per_mwh: Varying = 0.0
    cost_per_mw2h: VaryingSize = 0.0
    cost_chords: int = Field(default=8, ge=1, le=1000)
    cost_curve: Curve | None = Field(default=None, min_length=1)
    cost_curves: tuple[Annotated[Curve, Field(min_length=1)], ...] | None = None
    no_load_cost_per_hour: Varying = 0.0
    startup_cost: NonNegative = 0.0
    startup_costs: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(
        default=None, min_length=1
    )
    shutdown_cost: NonNegative = 0.0

    def faults(self) -> Iterator[str]:
        if crossed := list(self.order_faults("p_min_mw", "p_max_mw")):
            yield from crossed
            return
        count = max(self.lengths().values(), default=1)
        for t in range(count):
            if found := [*self._switching_faults(t), *self._cost_curve_faults(t)]:
                yield from (f"{fault}, in period {t}" if count > 1 else fault for fault in found)
                break
        yield from self.order_faults("shutdown_limit_mw", "shutdown_reserve_limit_mw")
        if self.shutdown_reserve_limit_mw is not None and self.shutdown_limit_mw is None:
            yield "shutdown_reserve_limit_mw: give shutdown_limit_mw with it"
        yield from self._initial_state_faults()
        yield from self._startup_cost_faults()

    @property
    def fuel_points(self) -> Curve:
        """The `fuel_curve` of the first period."""
        return self.fuel_curve(0)

    def fuel_curve(self, period: int) -> Curve:
        """(MW, fuel cost per hour) from least to most output; a quadratic becomes its chords."""
        if (curve := self._given_curve(period)) is not None:
            return curve
        least, most = at(self.p_min_mw, period), at(self.p_max_mw, period)
        linear, square = at(self.cost_per_mwh, period), at(self.cost_per_mw2h, period)
        inner = np.linspace(least, most, self.cost_chords + 1).tolist() if square else []
        return tuple((p, (square * p + linear) * p) for p in sorted({least, most, *inner}))

    @property
    def startup_tiers(self) -> tuple[tuple[float, float], ...]:
        """(hours offline, cost), hottest first. The first also covers any shorter stop."""
        return self.startup_costs or ((0.0, self.startup_cost),)

    def _given_curve(self, period: int) -> Curve | None:
        curves = self.cost_curves
        return curves[period if len(curves) > 1 else 0] if curves else self.cost_curve

    def _switching_faults(self, t: int) -> Iterator[str]:
        least = at(self.p_min_mw, t)
        for key in ("startup_limit_mw", "shutdown_limit_mw"):
            limit = at(getattr(self, key), t)
            if limit is not None and limit < least:
                yield f"{key}: {limit:g} is below the least output, {least:g} MW"
        if self.must_run and at(self.status, t) == "off":
            yield "status: off, but the unit must run"

    def _initial_state_faults(self) -> Iterator[str]:
        p, held = self.p_initial_mw, self.hours_initial
        if self.on_initial:
            least, most = at(self.p_min_mw, 0), at(self.p_max_mw, 0)
            # A unit may be on its way up to its range, and a range that varies may have been wider.
            low = 0.0 if self.ramp_up_mw_per_hour or isinstance(self.p_min_mw, tuple) else least
            high = np.inf if isinstance(self.p_max_mw, tuple) else most
            if p is not None and not low <= p <= high:
                yield f"p_initial_mw: {p:g} is outside the unit's range, {least:g} to {most:g} MW"
            return
        if p:
            yield f"p_initial_mw: {p:g}, but the unit starts offline"
        if self.must_run and held is not None and held < self.min_down_hours:
            yield f"must_run: the unit has to stay offline for {self.min_down_hours - held:g} h"

    def _cost_curve_faults(self, t: int) -> Iterator[str]:
        if (curve := self._given_curve(t)) is None:
            return
        key = "cost_curves" if self.cost_curves else "cost_curve"
        if at(self.cost_per_mwh, t) or at(self.cost_per_mw2h, t):
            yield f"{key}: give either this, or cost_per_mwh and cost_per_mw2h"
        if self.cost_curves and self.cost_curve:
            yield "cost_curves: give either this or cost_curve"
        outputs, costs = np.array(curve).T
        least, most = at(self.p_min_mw, t), at(self.p_max_mw, t)
        if max(abs(outputs[0] - least), abs(outputs[-1] - most)) > 1e-6:
            yield (
                f"{key}: runs from {outputs[0]:g} to {outputs[-1]:g} MW, but the unit "
                f"from {least:g} to {most:g} MW"
            )
        if (np.diff(outputs) <= 0).any():
            yield f"{key}: the outputs must rise from point to point"
        elif (np.diff(np.diff(costs) / np.diff(outputs)) < -1e-6).any():
            yield f"{key}: not convex; the cost of a further MWh must not fall"

    def _startup_cost_faults(self) -> Iterator[str]:
        if self.startup_costs is not None and self.startup_cost:
            yield "startup_costs: give either this or startup_cost"
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(self.startup_tiers)):
            yield "startup_costs: hours offline must rise, and the cost must not fall with them"
