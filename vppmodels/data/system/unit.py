"""Data of a thermal generating unit."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from vppmodels.data.model import InputModel

NonNegative = Annotated[float, Field(ge=0)]

SINGLE_BUS = "1"
QUADRATIC_CHORDS = 8


class Element(InputModel):
    """A named part of a transmission system."""

    name: str = Field(min_length=1)

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if faults := list(self.faults()):
            raise ValueError("\n".join(faults))
        return self

    def faults(self) -> Iterator[str]:
        """Contradictions between fields, each as `field: what is wrong`."""
        yield from ()


class Placed(Element):
    """An element that stands at a bus."""

    bus: str = SINGLE_BUS


class ReserveProvider(Placed):
    """A plant that may hold reserve. A missing limit leaves only its physical ones."""

    reserve_up_max_mw: NonNegative | None = None
    reserve_down_max_mw: NonNegative | None = None
    reserve_up_cost_per_mwh: NonNegative = 0.0
    reserve_down_cost_per_mwh: NonNegative = 0.0


class ThermalUnit(ReserveProvider):
    """A unit that is switched on and off.

    `cost_curve` lists (MW, cost per hour) from least to most output. `startup_costs` lists
    (hours offline, cost) from hottest to coldest. `hours_initial` is how long the unit has been
    in the state `on_initial`; without it, for longer than any limit looks back.
    """

    p_max_mw: NonNegative
    p_min_mw: NonNegative = 0.0
    ramp_up_mw_per_hour: NonNegative | None = None
    ramp_down_mw_per_hour: NonNegative | None = None
    startup_limit_mw: NonNegative | None = None
    shutdown_limit_mw: NonNegative | None = None
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    must_run: bool = False
    on_initial: bool = False
    hours_initial: NonNegative | None = None
    p_initial_mw: NonNegative | None = None
    cost_per_mwh: float = 0.0
    cost_per_mw2h: NonNegative = 0.0
    cost_curve: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=1)
    no_load_cost_per_hour: float = 0.0
    startup_cost: NonNegative = 0.0
    startup_costs: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(
        default=None, min_length=1
    )
    shutdown_cost: NonNegative = 0.0

    def faults(self) -> Iterator[str]:
        if self.p_min_mw > self.p_max_mw:
            yield f"p_min_mw: {self.p_min_mw:g} is above p_max_mw = {self.p_max_mw:g}"
            return
        for key in ("startup_limit_mw", "shutdown_limit_mw"):
            limit = getattr(self, key)
            if limit is not None and limit < self.p_min_mw:
                yield f"{key}: {limit:g} is below the least output, {self.p_min_mw:g} MW"
        yield from self._initial_state_faults()
        yield from self._cost_curve_faults()
        yield from self._startup_cost_faults()

    @property
    def fuel_points(self) -> tuple[tuple[float, float], ...]:
        """(MW, fuel cost per hour) from least to most output; a quadratic becomes its chords."""
        if self.cost_curve is not None:
            return self.cost_curve
        count = QUADRATIC_CHORDS + 1 if self.cost_per_mw2h else 2
        outputs = np.unique(np.linspace(self.p_min_mw, self.p_max_mw, count)).tolist()
        return tuple((p, (self.cost_per_mw2h * p + self.cost_per_mwh) * p) for p in outputs)

    @property
    def startup_tiers(self) -> tuple[tuple[float, float], ...]:
        """(hours offline, cost), hottest first. The first also covers any shorter stop."""
        return self.startup_costs or ((0.0, self.startup_cost),)

    def _initial_state_faults(self) -> Iterator[str]:
        p, held = self.p_initial_mw, self.hours_initial
        if self.on_initial:
            if p is not None and not self.p_min_mw <= p <= self.p_max_mw:
                yield (
                    f"p_initial_mw: {p:g} is outside the unit's range, "
                    f"{self.p_min_mw:g} to {self.p_max_mw:g} MW"
                )
            return
        if p:
            yield f"p_initial_mw: {p:g}, but the unit starts offline"
        if self.must_run and held is not None and held < self.min_down_hours:
            yield f"must_run: the unit has to stay offline for {self.min_down_hours - held:g} h"

    def _cost_curve_faults(self) -> Iterator[str]:
        if self.cost_curve is None:
            return
        if self.cost_per_mwh or self.cost_per_mw2h:
            yield "cost_curve: give either this, or cost_per_mwh and cost_per_mw2h"
        outputs, costs = np.array(self.cost_curve).T
        if not np.allclose(outputs[[0, -1]], [self.p_min_mw, self.p_max_mw], rtol=0, atol=1e-6):
            yield (
                f"cost_curve: runs from {outputs[0]:g} to {outputs[-1]:g} MW, but the unit "
                f"from {self.p_min_mw:g} to {self.p_max_mw:g} MW"
            )
        if (np.diff(outputs) <= 0).any():
            yield "cost_curve: the outputs must rise from point to point"
        elif (np.diff(np.diff(costs) / np.diff(outputs)) < -1e-6).any():
            yield "cost_curve: not convex; the cost of a further MWh must not fall"

    def _startup_cost_faults(self) -> Iterator[str]:
        if self.startup_costs is not None and self.startup_cost:
            yield "startup_costs: give either this or startup_cost"
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(self.startup_tiers)):
            yield "startup_costs: hours offline must rise, and the cost must not fall with them"
