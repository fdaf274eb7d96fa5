"""A thermal unit in the three-binary form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.data.horizon import Horizon
from vppmodels.data.system.unit import ThermalUnit

_EPS = 1e-9


@dataclass(frozen=True)
class _Steps:
    """A unit's limits per period; powers are MW above its least output."""

    span: float
    rise: float
    fall: float
    first: float
    last: float
    up_periods: int
    down_periods: int

    @classmethod
    def of(cls, unit: ThermalUnit, hours: float) -> _Steps:
        span = unit.p_max_mw - unit.p_min_mw

        def limits(ramp: float | None, switching: float | None) -> tuple[float, float]:
            step = math.inf if ramp is None else ramp * hours
            edge = step if switching is None else switching
            return min(step, span), min(max(edge - unit.p_min_mw, 0.0), span)

        rise, first = limits(unit.ramp_up_mw_per_hour, unit.startup_limit_mw)
        fall, last = limits(unit.ramp_down_mw_per_hour, unit.shutdown_limit_mw)
        up, down = (max(_periods(h, hours), 1) for h in (unit.min_up_hours, unit.min_down_hours))
        return cls(span, rise, fall, first, last, up, down)

    def cuts(self, low: float, high: float, *, reserve: bool) -> Iterator[tuple[list[float], ...]]:
        """How much of the band `low..high` is out of reach i periods from a start and a stop.

        One row may hold a start and a stop only if the least up time keeps them apart.
        Reserve is not held to the ramp down, so only the last period before a stop limits it.
        """

        def unreached(edge: float, step: float, count: int) -> list[float]:
            parts = (min(high - edge - i * step, high - low) for i in range(count))
            return [part for part in parts if part > _EPS]

        starts = unreached(self.first, self.rise, self.up_periods)
        stops = unreached(self.last, self.fall, 1 if reserve else self.up_periods)
        if len(starts) + len(stops) <= self.up_periods:
            yield starts, stops
        elif self.up_periods == 1:
            yield starts, [max(stops[0] - starts[0], 0.0)]
            yield [max(starts[0] - stops[0], 0.0)], stops
        else:
            yield starts, stops[: self.up_periods - len(starts)]
            yield starts[: self.up_periods - len(stops)], stops


@declare_custom_block("Thermal", rule="build")
class ThermalData(BlockData):
    """Commitment, output, reserve and cost of one unit, in MW.

    The rows are the tight ones compared by Knueven, Ostrowski and Watson, "On mixed integer
    programming formulations for the unit commitment problem". With `above = p - p_min * on`,
    `R = p_max - p_min`, and `SU`, `SD` the start-up and shut-down limits above `p_min`:

    - `switching`: on[t] - on[t-1] = start[t] - stop[t]
    - `min_up`, `min_down`: starts in the last UT periods <= on[t]; stops in DT <= 1 - on[t]
    - `headroom`: above + reserve_up <= R on, less what a start or stop puts out of reach
    - `footroom`: reserve_down <= above
    - `reserve_limit`: each reserve <= its limit * on
    - `ramp_up`: above[t] + reserve_up[t] - above[t-1] <= RU (on - start) + SU start
    - `ramp_down`: above[t-1] - above[t] + reserve_down[t] <= RD (on - start) + SD stop
    - `segment_sum`, `segment_limit`: `above` is the sum of the cost curve's `segment`s
    - `restart_limit`: `restart[s, t]` pairs a stop with a start, and earns a warmer start's saving

    `p[t]` is the output, and `costs` holds the cost of the whole horizon by part.
    """

    def build(
        self,
        name: str,
        *,
        units: Mapping[str, ThermalUnit],
        horizon: Horizon,
        downward: bool = True,
    ) -> None:
        """`downward=False` leaves out down reserve, for systems that ask for none."""
        self.unit = unit = units[name]
        self._hours = horizon.hours
        self._steps = _Steps.of(unit, horizon.hours)
        self._periods = periods = range(len(horizon))
        self.on, self.start, self.stop = (pyo.Var(periods, domain=pyo.Binary) for _ in range(3))
        self.above = pyo.Var(periods, bounds=(0, self._steps.span))
        self.p = pyo.Expression(periods)
        for t in periods:
            self.p[t] = unit.p_min_mw * self.on[t] + self.above[t]
        self._add_commitment()
        self._bind_initial_state()
        self._add_reserves(downward)
        self._add_ramps()
        prices = unit.reserve_up_cost_per_mwh, unit.reserve_down_cost_per_mwh
        self.costs = {
            "fuel": self._add_fuel_cost(),
            "no_load": _total(unit.no_load_cost_per_hour * horizon.hours, self.on),
            "startup": self._add_startup_cost(),
            "shutdown": _total(unit.shutdown_cost, self.stop),
            "reserve": _total(prices[0] * horizon.hours, self.reserve_up)
            + _total(prices[1] * horizon.hours, self.reserve_down),
        }

    def _add_commitment(self) -> None:
        on, start, stop = (list(var.values()) for var in (self.on, self.start, self.stop))
        up, down = self._steps.up_periods, self._steps.down_periods
        self.switching, self.min_up, self.min_down = (
            pyo.Constraint(self._periods) for _ in range(3)
        )
        for t, before in enumerate([int(self.unit.on_initial), *on[:-1]]):
            self.switching[t] = on[t] - before - start[t] + stop[t] == 0
            self.min_up[t] = sum(start[max(t - up + 1, 0) : t + 1]) - on[t] <= 0
            self.min_down[t] = sum(stop[max(t - down + 1, 0) : t + 1]) + on[t] <= 1

    def _bind_initial_state(self) -> None:
        unit = self.unit
        least = unit.min_up_hours if unit.on_initial else unit.min_down_hours
        held = math.inf if unit.hours_initial is None else unit.hours_initial
        for t in self._periods[: _periods(max(least - held, 0.0), self._hours)]:
            self.on[t].bounds = (int(unit.on_initial),) * 2
        if unit.must_run:
            self.on.setlb(1)
        if (unit.p_initial_mw or 0.0) - unit.p_min_mw > self._steps.last + _EPS:
            self.stop[0].setub(0)

    def _add_reserves(self, downward: bool) -> None:
        unit, span = self.unit, self._steps.span
        self.reserve_limit = pyo.ConstraintList()
        down_limit = unit.reserve_down_max_mw if downward else 0.0
        for name, given in (("reserve_up", unit.reserve_up_max_mw), ("reserve_down", down_limit)):
            limit = span if given is None else min(given, span)
            reserve = pyo.Var(self._periods, bounds=(0, limit), initialize=0)
            self.add_component(name, reserve)
            if limit == 0:
                reserve.fix(0)
            elif limit < span:
                for t in self._periods:
                    self.reserve_limit.add(reserve[t] - limit * self.on[t] <= 0)
        self.headroom = pyo.ConstraintList()
        raised = [self.above[t] + self.reserve_up[t] for t in self._periods]
        self._limit_band(self.headroom, raised, 0.0, span, reserve=True)
        self.footroom = pyo.Constraint(self._periods)
        if not self.reserve_down[0].fixed:
            for t in self._periods:
                self.footroom[t] = self.reserve_down[t] - self.above[t] <= 0

    def _limit_band(
        self, rows: Any, amounts: list[Any], low: float, high: float, *, reserve: bool = False
    ) -> None:
        on, start, stop = (list(var.values()) for var in (self.on, self.start, self.stop))
        for after_start, before_stop in self._steps.cuts(low, high, reserve=reserve):
            for t, amount in enumerate(amounts):
                body = amount + (low - high) * on[t]
                for cut, started in zip(after_start, start[t::-1], strict=False):
                    body = body + cut * started
                for cut, stopping in zip(before_stop, stop[t + 1 :], strict=False):
                    body = body + cut * stopping
                rows.add(body <= 0)

    def _add_ramps(self) -> None:
        unit, steps = self.unit, self._steps
        self.ramp_up = pyo.Constraint(self._periods)
        self.ramp_down = pyo.Constraint(self._periods)
        initial: float | None = 0.0
        if unit.on_initial:
            initial = None if unit.p_initial_mw is None else unit.p_initial_mw - unit.p_min_mw
        for t in self._periods[1 if initial is None else 0 :]:
            now, before = self.above[t], self.above[t - 1] if t else initial
            on, start = self.on[t], self.start[t]
            if steps.rise < steps.span:
                rise = now + self.reserve_up[t] - before
                self.ramp_up[t] = rise - steps.rise * on + (steps.rise - steps.first) * start <= 0
            if steps.fall < steps.span:
                fall = before - now + self.reserve_down[t] - steps.last * self.stop[t]
                self.ramp_down[t] = fall - steps.fall * on + steps.fall * start <= 0

    def _add_fuel_cost(self) -> Any:
        points, least = self.unit.fuel_points, self.unit.p_min_mw
        bands = range(len(points) - 1)
        self.segment = pyo.Var(bands if len(bands) > 1 else [], self._periods, bounds=(0, None))
        self.segment_sum = pyo.Constraint(self._periods)
        self.segment_limit = pyo.ConstraintList()
        cost = _total(points[0][1] * self._hours, self.on)
        for k, ((low, low_cost), (high, high_cost)) in enumerate(pairwise(points)):
            amounts = [self.segment[k, t] if self.segment else self.above[t] for t in self._periods]
            self._limit_band(self.segment_limit, amounts, low - least, high - least)
            slope = (high_cost - low_cost) / (high - low) * self._hours
            cost = cost + sum(slope * amount for amount in amounts)
        if len(bands) > 1:
            for t in self._periods:
                self.segment_sum[t] = sum(self.segment[k, t] for k in bands) - self.above[t] == 0
        return cost

    def _add_startup_cost(self) -> Any:
        savings = self._restart_savings()
        self.restart = pyo.Var(list(savings), bounds=(0, 1))
        self.restart_limit = pyo.ConstraintList()
        by_stop: dict[int, list[Any]] = {}
        by_start: dict[int, list[Any]] = {}
        for (stopped, started), pair in self.restart.items():
            by_stop.setdefault(stopped, []).append(pair)
            by_start.setdefault(started, []).append(pair)
        for s, pairs in by_stop.items():
            self.restart_limit.add(sum(pairs) <= (self.stop[s] if s >= 0 else 1))
        for t, pairs in by_start.items():
            self.restart_limit.add(sum(pairs) <= self.start[t])
        cold = _total(self.unit.startup_tiers[-1][1], self.start)
        return cold + sum(-saving * self.restart[pair] for pair, saving in savings.items())

    def _restart_savings(self) -> dict[tuple[int, int], float]:
        """Saving on a cold start by (period of the stop, period of the start); -1 is the past."""
        unit, tiers = self.unit, self.unit.startup_tiers
        if len(tiers) == 1:
            return {}
        offline = {
            (s, t): (t - s) * self._hours
            for s in self._periods
            for t in self._periods[s + self._steps.down_periods :]
        }
        if not unit.on_initial and unit.hours_initial is not None:
            offline |= {(-1, t): unit.hours_initial + t * self._hours for t in self._periods}
        return {
            pair: tiers[-1][1] - max([tiers[0][1], *(c for lag, c in tiers if lag <= hours + _EPS)])
            for pair, hours in offline.items()
            if hours + _EPS < tiers[-1][0]
        }


def _periods(duration: float, hours: float) -> int:
    return math.ceil(duration / hours - _EPS)


def _total(price: float, amounts: Any) -> Any:
    return sum(price * amount for amount in amounts.values()) if price else 0.0


if TYPE_CHECKING:
    Thermal: Callable[..., ThermalData]
