"""A system with its files read: all that unit commitment needs, as numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints
from vppmodels.data.case.misses import miss_levels
from vppmodels.data.case.plant import Plant
from vppmodels.data.horizon import Horizon
from vppmodels.data.offer.schema import Offer
from vppmodels.data.system.branches import Line
from vppmodels.data.system.checks import bus_names
from vppmodels.data.system.element import SINGLE_BUS, at
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.imbalance import Imbalance
from vppmodels.data.system.schema import ELEMENTS, Demand, System, Vpp, WindFarm
from vppmodels.data.system.vpp_misses import Misses, correlation_with, past_errors
from vppmodels.network.ptdf import DcGrid
from vppmodels.uncertainty import Mixture

# Below this the part of a forecast that is let through is lost in the solver's tolerance.
_LEAST_FORECAST_MW = 1e-4


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """A checked `System`, ready to study.

    `mixtures` has one error mixture a period, or is empty in a deterministic study. `plants` and
    `offers` hold what was read for each VPP, by its name. `history` has the past forecasts and
    actual values, and `given_paths` the user's table. Of several systems that are the paths of a
    second stage, the first has all as its `alternatives`.
    """

    data: System
    horizon: Horizon
    mixtures: tuple[Mixture, ...] = ()
    plants: Mapping[str, Plant] = field(default_factory=dict)
    offers: Mapping[str, Offer] = field(default_factory=dict)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    given_paths: ErrorPaths | None = None
    alternatives: tuple[PowerSystem, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds factorisations, which cannot be pickled.
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def __deepcopy__(self, memo: object) -> PowerSystem:
        return self  # nothing in it changes, so clones of a model may share it

    def during(self, periods: slice) -> PowerSystem:
        """The system in some of its periods, with the initial and final states as they are."""
        data, horizon = self.data, self.horizon
        times = horizon.times[periods]
        cut: dict[str, Any] = {
            name: tuple(element.during(periods) for element in getattr(data, name))
            for name, _ in ELEMENTS.values()
        }
        cut |= {name: getattr(data, name).during(periods) for name in ("reserve", "penalties")}
        cut["time"] = data.time.model_copy(update={"start": times[0], "periods": len(times)})
        profiles = {name: values[periods] for name, values in horizon.profiles.items()}
        return replace(
            self,
            data=data.model_copy(update=cut),
            horizon=replace(horizon, times=times, profiles=profiles),
            mixtures=self.mixtures[periods],
        )

    def series(self, values: Any) -> Floats:
        """One value for each period."""
        return np.broadcast_to(np.array(values, dtype=float), len(self.horizon))

    @cached_property
    def buses(self) -> list[str]:
        """Bus names as they are first spelt; numbers in order, then other names."""
        spellings = bus_names(self.data).values()
        names = sorted(spellings, key=lambda b: (0, int(b)) if b.isdecimal() else (1, 0))
        return names or [SINGLE_BUS]

    def bus_index(self, name: str) -> int:
        """The place of a bus in `buses`."""
        return self._bus_indices[name.casefold()] if len(self.buses) > 1 else 0

    @cached_property
    def grids(self) -> list[DcGrid]:
        """The grid of each period. Periods with the same lines in service share one."""
        lines, periods = self.data.lines, range(len(self.horizon))
        ends = np.array([(self.bus_index(k.from_bus), self.bus_index(k.to_bus)) for k in lines])
        susceptances = np.array([self.data.base_mva / k.reactance_pu for k in lines])
        shifts = np.radians([k.shift_degrees for k in lines])
        states = [tuple(at(k.in_service, t) for k in lines) for t in periods]
        made = {
            state: DcGrid(ends, susceptances * state, shifts, len(self.buses))
            for state in dict.fromkeys(states)
        }
        return [made[state] for state in states]

    @property
    def ptdf(self) -> Floats:
        """Flow on each line in the first period, for 1 MW from each bus to its island's first."""
        return self.grids[0].factors(np.arange(len(self.data.lines)))

    @cached_property
    def ratings(self) -> Floats:
        """The limit of each line in each period; infinite where there is none."""
        return self._limits([line.limit_mw for line in self.data.lines])

    @cached_property
    def emergency_ratings(self) -> Floats:
        """The same after an outage."""
        given = [(line.emergency_limit_mw, line.limit_mw) for line in self.data.lines]
        return self._limits([normal if own is None else own for own, normal in given])

    @cached_property
    def outages(self) -> Ints:
        """The numbers of the lines that may fail."""
        named, lines = self.data.security.outages, self.data.lines
        failing = {line.name for line in lines} if named == "all" else set(named)
        return np.flatnonzero([line.name in failing for line in lines])

    def overload_price(self, line: Line) -> Floats | None:
        """The cost of a MWh above the line's limit; None if the limit is hard."""
        own = line.overload_cost_per_mwh
        price = self.data.penalties.overload_per_mwh if own is None else own
        return None if price is None else self.series(price)

    @cached_property
    def demand(self) -> Floats:
        """Forecast load in MW, by bus and period, without the loads that have a value."""
        demand = np.zeros((len(self.buses), len(self.horizon)))
        for load in self.data.loads:
            if load.value_per_mwh is None:
                demand[self.bus_index(load.bus)] += self.wanted(load)
        return demand

    def wanted(self, load: Demand) -> Floats:
        """A load's forecast in MW."""
        return self.series(load.p_mw) * self.horizon.profile(load.profile)

    def available(self, farm: WindFarm) -> Floats:
        """A farm's forecast in MW."""
        return self.series(farm.p_max_mw) * np.maximum(self.horizon.profile(farm.profile), 0.0)

    def risk(self, kind: str) -> float:
        """How often a limit of the kind `reserve_up`, `reserve_down` or `line` may be broken."""
        uncertainty = self.data.uncertainty
        if uncertainty is None:
            return 0.0
        return float(getattr(uncertainty.risk, kind) or 1 - uncertainty.confidence)

    def asks_for_reserve(self, way: str) -> bool:
        """Whether any period needs `up` or `down` reserve."""
        products = any(product.direction == way for product in self.data.reserve_products)
        return products or bool(self.imbalances) or any(getattr(self.data.reserve, f"{way}_mw"))

    @property
    def sustained_periods(self) -> int | None:
        """The whole periods for which a VPP's reserve must last; None for all."""
        hours = self.data.reserve.sustain_hours
        return None if hours is None else math.ceil(hours / self.horizon.hours - 1e-9)

    def followers(self) -> Iterator[tuple[WindFarm | Demand, Floats]]:
        """Each farm and load without a value, and the MW that it injects at 1 per unit."""
        yield from ((farm, self.series(farm.p_max_mw)) for farm in self.data.wind)
        yield from ((d, -self.series(d.p_mw)) for d in self.data.loads if d.value_per_mwh is None)

    @cached_property
    def error_weights(self) -> Floats:
        """MW injected by a per-unit error, by profile of the mixtures and period."""
        profiles = self.mixtures[0].profiles
        weights = np.zeros((len(profiles), len(self.horizon)))
        for element, size in self.followers():
            if element.profile in profiles:
                weights[profiles.index(element.profile)] += size
        return weights

    @cached_property
    def misses(self) -> dict[str, Misses]:
        """Those of each VPP that has errors of its own, from its case or else from its offer."""
        uncertainty, found = self.data.uncertainty, dict[str, Misses]()
        if not (self.mixtures and self.data.vpps and uncertainty and uncertainty.vpp_misses):
            return found
        total = pd.Series(dtype=float)
        if not self.history.empty:
            fitted, _ = uncertainty.split(self.history, self.horizon.times)
            total = past_errors(fitted, self.mixtures[0].profiles) @ self.error_weights.mean(axis=1)
        for vpp in self.data.vpps:
            plant, stated = self.plants.get(vpp.name), vpp.error_correlation
            levels = miss_levels(plant) if plant else self.offers[vpp.name].misses_mw
            if levels is not None:
                correlation = correlation_with(total, plant) if stated is None else stated
                found[vpp.name] = Misses(vpp.count * np.sort(levels), correlation)
        return found

    def called_part(self, vpp: Vpp, way: str) -> Floats:
        """By period, the mean part of a reserve for errors that is called, on a VPP's island."""
        parts, bus = np.zeros(len(self.horizon)), self.bus_index(vpp.bus)
        for group in self.imbalances:
            if self.grids[group.period].islands[bus] == group.island:
                calls = (-1 if way == "up" else 1) * group.draws.sum(axis=0)
                if (need := np.quantile(calls, 1 - self.risk(f"reserve_{way}"))) > 0:
                    parts[group.period] = calls.clip(0, need).mean() / need
        return parts

    @cached_property
    def imbalances(self) -> list[Imbalance]:
        """The errors of each period and island that has any.

        A farm whose forecast is 0 has none, and neither has a load with a value. A VPP has its
        misses.
        """
        return [found for t in range(len(self.mixtures)) for found in self._imbalances(t)]

    def balancing_plants(self, imbalance: Imbalance) -> list[Any]:
        """The units and VPPs on the island of an imbalance."""
        islands, plants = self.grids[imbalance.period].islands, (*self.data.units, *self.data.vpps)
        return [p for p in plants if islands[self.bus_index(p.bus)] == imbalance.island]

    def _imbalances(self, t: int) -> Iterator[Imbalance]:
        mixture = self.mixtures[t]
        varies = np.abs(mixture.mean) + mixture.covariance.diagonal() > 0
        column = {name: j for j, name in enumerate(mixture.profiles) if varies[j]}
        found: list[tuple[WindFarm | Demand | Vpp, float, float, float]] = []
        for farm in self.data.wind:
            if farm.profile in column and (mw := self.available(farm)[t]) > _LEAST_FORECAST_MW:
                rating = self.series(farm.p_max_mw)[t]
                found.append((farm, rating, -mw, max(rating - mw, 0.0)))
        for load in self.data.loads:
            size = self.series(load.p_mw)[t]
            if load.profile in column and load.value_per_mwh is None and size:
                found.append((load, -size, -np.inf, np.inf))
        for vpp in self.data.vpps:
            if vpp.name in self.misses and self.misses[vpp.name].levels[t].any():
                found.append((vpp, 0.0, -np.inf, np.inf))
        buses = np.array([self.bus_index(source.bus) for source, *_ in found], dtype=np.intp)
        islands = self.grids[t].islands[buses]
        for island in np.unique(islands).tolist():
            here = np.flatnonzero(islands == island)
            sources = tuple(found[j][0] for j in here)
            missing = {j: self.misses[s.name] for j, s in enumerate(sources) if isinstance(s, Vpp)}
            columns = np.array(
                [0 if isinstance(s, Vpp) else column[str(s.profile)] for s in sources]
            )
            scales, lowest, highest = np.array([found[j][1:] for j in here]).T
            place = t, island, sources, buses[here]
            yield Imbalance(*place, mixture, columns, scales, lowest, highest, missing)

    def _limits(self, given: list[Any]) -> Floats:
        limits = np.reshape([self.series(limit or 0.0) for limit in given], (-1, len(self.horizon)))
        return np.where(limits > 0, limits, np.inf)

    @cached_property
    def _bus_indices(self) -> dict[str, int]:
        return {bus.casefold(): index for index, bus in enumerate(self.buses)}
