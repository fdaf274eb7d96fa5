"""A thermal unit in the three-binary form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import weighted_sum
from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.horizon import Horizon
from vppmodels.data.system.element import at
from vppmodels.data.system.unit import ThermalUnit

_EPS = 1e-9
_CARRIED = 1e-6  # MW by which an initial state from an earlier solve may be off
_LIMITS = {
    "p_min_mw",
    "p_max_mw",
    "startup_limit_mw",
    "shutdown_limit_mw",
    "shutdown_reserve_limit_mw",
}


@dataclass(frozen=True)
class _Steps:
    """A unit's limits in one period. `first` and the `last` ones are MW above its `least` output.

    `steady` says that they are the same in all periods.
    """

    least: float
    span: float
    rise: float
    fall: float
    first: float
    last: float
    last_with_reserve: float
    up_periods: int
    down_periods: int
    steady: bool

    @classmethod
    def of(cls, unit: ThermalUnit, hours: float, t: int, *, steady: bool) -> _Steps:
        least = at(unit.p_min_mw, t)
        span = at(unit.p_max_mw, t) - least
        ramps = unit.ramp_up_mw_per_hour, unit.ramp_down_mw_per_hour
        rise, fall = (math.inf if ramp is None else ramp * hours for ramp in ramps)

        def edge(given: Any, default: float) -> float:
            return min(max((default if given is None else at(given, t)) - least, 0.0), span)

        first, last = edge(unit.startup_limit_mw, rise), edge(unit.shutdown_limit_mw, fall)
        with_reserve = edge(unit.shutdown_reserve_limit_mw, least + last)
        up, down = (max(_periods(h, hours), 1) for h in (unit.min_up_hours, unit.min_down_hours))
        return cls(least, span, rise, fall, first, last, with_reserve, up, down, steady)

    def cuts(self, low: float, high: float, reserve: bool) -> Iterator[tuple[list[float], ...]]:
        """How much of the band `low..high` is out of reach i periods from a start and a stop.

        One constraint may hold a start and a stop only if the least up time keeps them apart.
        Reserve is not held to the ramp down, so only the last period before a stop limits it.
        """

        def unreached(edge: float, step: float, count: int) -> list[float]:
            step = min(step, self.span)
            parts = (min(high - edge - i * step, high - low) for i in range(count))
            return [part for part in parts if part > _EPS]

        reach = self.up_periods if self.steady else 1
        starts = unreached(self.first, self.rise, reach)
        last = self.last_with_reserve if reserve else self.last
        stops = unreached(last, self.fall, 1 if reserve else reach)
        if len(starts) + len(stops) <= self.up_periods:
            yield starts, stops
        elif self.up_periods == 1:
            yield starts, [max(stops[0] - starts[0], 0.0)]
            yield [max(starts[0] - stops[0], 0.0)], stops
        else:
            yield starts, stops[: self.up_periods - len(starts)]
            yield starts[: self.up_periods - len(stops)], stops


@lru_cache(maxsize=2048)
def _cuts(steps: _Steps, low: float, high: float, reserve: bool) -> list[tuple[list[float], ...]]:
    return list(steps.cuts(low, high, reserve))


@declare_custom_block("Thermal", rule="build")
class ThermalData(BlockData):
    """Commitment, output, reserve and cost of one unit, in MW.

    The constraints are the tight ones compared by Knueven, Ostrowski and Watson, "On mixed integer
    programming formulations for the unit commitment problem". With `above = p - p_min * on`,
    `R = p_max - p_min`, and `SU`, `SD` the start-up and shut-down limits above `p_min`:

    - `switching`: on[t] - on[t-1] = start[t] - stop[t]
    - `min_up`, `min_down`: starts in the last UT periods <= on[t]; stops in DT <= 1 - on[t]
    - `headroom`: above + reserve_up <= R on, less what a start or stop puts out of reach
    - `footroom`: reserve_down <= above
    - `switching_floor`: p >= the least output after a start, and before a stop, where given
    - `reserve_limit`: each reserve <= its limit * on
    - `ramp_up`: above[t] + reserve_up[t] - above[t-1] <= RU (on - start) + SU start
    - `ramp_down`: above[t-1] - above[t] + reserve_down[t] <= RD (on - start) + SD stop
    - `segment_sum`, `segment_limit`: `above` is the sum of the cost curve's `segment`s
    - `restart_limit`: `restart[s, t]` pairs a stop with a start, and earns a warmer start's saving

    Where `p_min` varies, the ramps hold for `p`, not for `above`.
    `p[t]` is the output, and `costs` holds the cost of the whole horizon by part.
    """

    def build(
        self,
        name: str,
        *,
        units: Mapping[str, ThermalUnit],
        horizon: Horizon,
        downward: bool = True,
        leaders: Mapping[str, ThermalData] | None = None,
    ) -> None:
        """`downward=False` leaves out down reserve, for systems that ask for none.

        With `leaders`, it is another dispatch of the same unit, under the leader's commitment.
        """
        leader = None if leaders is None else leaders[name]
        self.unit = unit = units[name]
        self._hours = horizon.hours
        self._periods = periods = range(len(horizon))
        if any(length > 1 for key, length in unit.lengths().items() if key in _LIMITS):
            self._steps = [_Steps.of(unit, horizon.hours, t, steady=False) for t in periods]
        else:
            self._steps = [_Steps.of(unit, horizon.hours, 0, steady=True)] * len(periods)
        self.on, self.start, self.stop = (
            pyo.Var(periods, domain=pyo.Binary)
            if leader is None
            else pyo.Reference(leader.component(key))
            for key in ("on", "start", "stop")
        )
        self._states = [list(var.values()) for var in (self.on, self.start, self.stop)]
        self.above = pyo.Var(periods, bounds={t: (0, self._steps[t].span) for t in periods})
        self.p = pyo.Expression(periods)
        for t, steps in enumerate(self._steps):
            self.p[t] = steps.least * self.on[t] + self.above[t]
        if leader is None:
            self._add_commitment()
        self._bind_initial_state()
        self._add_reserves(downward)
        self._add_ramps()
        self._add_switching_floors()
        prices = unit.reserve_up_cost_per_mwh, unit.reserve_down_cost_per_mwh
        self.costs: dict[str, Any] = {
            "fuel": self._add_fuel_cost(),
            "no_load": horizon.hours * priced(unit.no_load_cost_per_hour, self.on),
            "startup": self._add_startup_cost() if leader is None else leader.costs["startup"],
            "shutdown": priced(unit.shutdown_cost, self.stop),
            "reserve": priced(prices[0] * horizon.hours, self.reserve_up)
            + priced(prices[1] * horizon.hours, self.reserve_down),
        }

    def _add_commitment(self) -> None:
        on, start, stop = self._states
        up, down = self._steps[0].up_periods, self._steps[0].down_periods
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
        for t, on in self.on.items():
            if unit.must_run or at(unit.status, t) == "on":
                on.setlb(1)
            elif at(unit.status, t) == "off":
                on.setub(0)
        steps, raised = self._steps[0], unit.reserve_up_initial_mw
        given = unit.shutdown_limit_mw, unit.shutdown_reserve_limit_mw
        # The limits of `steps` end at p_max, above which an initial output may lie.
        last = max(steps.fall, steps.least) if given[0] is None else at(given[0], 0)
        with_reserve = last if given[1] is None else at(given[1], 0)
        output = unit.p_initial_mw or 0.0
        if output > last + _CARRIED or output + raised > with_reserve + _CARRIED:
            self.stop[0].setub(0)

    def _add_reserves(self, downward: bool) -> None:
        unit, span = self.unit, max(steps.span for steps in self._steps)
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
        for t, steps in enumerate(self._steps):
            raised = self.above[t] + self.reserve_up[t]
            self._limit_band(self.headroom, t, raised, 0.0, steps.span, reserve=True)
        self.footroom = pyo.Constraint(self._periods)
        if not self.reserve_down[0].fixed:
            for t in self._periods:
                self.footroom[t] = self.reserve_down[t] - self.above[t] <= 0

    def _limit_band(
        self, limits: Any, t: int, amount: Any, low: float, high: float, *, reserve: bool = False
    ) -> None:
        on, start, stop = self._states
        for after_start, before_stop in _cuts(self._steps[t], low, high, reserve):
            body = amount + (low - high) * on[t]
            for i, cut in enumerate(after_start[: t + 1]):
                body = body + cut * start[t - i]
            for i, cut in enumerate(before_stop[: len(stop) - t - 1]):
                body = body + cut * stop[t + 1 + i]
            limits.add(body <= 0)

    def _add_ramps(self) -> None:
        self.ramp_up = pyo.Constraint(self._periods)
        self.ramp_down = pyo.Constraint(self._periods)
        self._add_first_ramps()
        for t, (earlier, steps) in enumerate(pairwise(self._steps), 1):
            now, before, on, start = self.above[t], self.above[t - 1], self.on[t], self.start[t]
            rise = steps.rise + earlier.least - steps.least
            fall = steps.fall + steps.least - earlier.least
            if rise < steps.span:
                change = now + self.reserve_up[t] - before
                self.ramp_up[t] = change - rise * on + (rise - steps.first) * start <= 0
            if fall < earlier.span:
                change, last = before - now + self.reserve_down[t], earlier.last
                if self.unit.ramp_down_from_reserve:
                    change, last = change + self.reserve_up[t - 1], earlier.last_with_reserve
                self.ramp_down[t] = change - last * self.stop[t] - fall * on + fall * start <= 0

    def _add_switching_floors(self) -> None:
        unit = self.unit
        self.switching_floor = pyo.ConstraintList()
        if unit.p_initial_mw is not None and unit.p_initial_mw + _CARRIED < unit.shutdown_least_mw:
            self.stop[0].setub(0)
        for t, steps in enumerate(self._steps):
            if (floor := unit.startup_least_mw - steps.least) > 0:
                self.switching_floor.add(self.above[t] >= floor * self.start[t])
            if (floor := unit.shutdown_least_mw - steps.least) > 0 and t + 1 in self._periods:
                self.switching_floor.add(self.above[t] >= floor * self.stop[t + 1])

    def _add_first_ramps(self) -> None:
        unit, steps = self.unit, self._steps[0]
        if not unit.on_initial or unit.p_initial_mw is None:
            return
        before = unit.p_initial_mw - steps.least
        if (highest := before + steps.rise) < steps.span:
            self.ramp_up[0] = self.above[0] + self.reserve_up[0] - highest * self.on[0] <= 0
        before += unit.reserve_up_initial_mw if unit.ramp_down_from_reserve else 0.0
        if (lowest := before - steps.fall) > 0:
            self.ramp_down[0] = lowest * self.on[0] - self.above[0] + self.reserve_down[0] <= 0

    def _add_fuel_cost(self) -> Any:
        curves = [self.unit.fuel_curve(t) for t in self._periods]
        bands = [(k, t) for t, c in enumerate(curves) if len(c) > 2 for k in range(len(c) - 1)]
        self.segment = pyo.Var(bands, bounds=(0, None))
        self.segment_sum = pyo.Constraint(self._periods)
        self.segment_limit = pyo.ConstraintList()
        weights, terms = [], []
        for t, (points, steps) in enumerate(zip(curves, self._steps, strict=True)):
            amounts = [self.above[t]][: len(points) - 1]
            if len(points) > 2:
                amounts = [self.segment[k, t] for k in range(len(points) - 1)]
                self.segment_sum[t] = sum(amounts) - self.above[t] == 0
            weights.append(points[0][1])
            for amount, (low, high) in zip(amounts, pairwise(points), strict=True):
                band = low[0] - steps.least, high[0] - steps.least
                self._limit_band(self.segment_limit, t, amount, *band)
                weights.append((high[1] - low[1]) / (high[0] - low[0]))
            terms += [self.on[t], *amounts]
        return weighted_sum([self._hours * weight for weight in weights], terms)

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
        cold = priced(self.unit.startup_tiers[-1][1], self.start)
        return cold + sum(-saving * self.restart[pair] for pair, saving in savings.items())

    def _restart_savings(self) -> dict[tuple[int, int], float]:
        """Saving on a cold start by (period of the stop, period of the start); -1 is the past."""
        unit, tiers = self.unit, self.unit.startup_tiers
        if len(tiers) == 1:
            return {}
        cold = _periods(tiers[-1][0], self._hours)
        offline = {
            (s, t): (t - s) * self._hours
            for s in self._periods
            for t in self._periods[s + self._steps[0].down_periods : s + cold + 1]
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


if TYPE_CHECKING:
    Thermal: Callable[..., ThermalData]
