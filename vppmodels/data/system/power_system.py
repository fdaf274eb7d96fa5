"""A system with its files read: all that unit commitment needs, as numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.data.horizon import Horizon
from vppmodels.data.offer.schema import Offer
from vppmodels.data.system.schema import Demand, System, WindFarm
from vppmodels.data.system.unit import SINGLE_BUS
from vppmodels.network.ptdf import transfer_factors
from vppmodels.uncertainty import Mixture


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """A checked `System`, ready to study.

    `mixtures` has one error mixture a period, or is empty in a deterministic study. `plants` and
    `offers` hold what was read for each VPP, by its name.
    """

    data: System
    horizon: Horizon
    mixtures: tuple[Mixture, ...] = ()
    plants: Mapping[str, Plant] = field(default_factory=dict)
    offers: Mapping[str, Offer] = field(default_factory=dict)

    @cached_property
    def buses(self) -> list[str]:
        """Bus names as the lines first spell them; numbers in order, then other names."""
        spellings: dict[str, str] = {}
        for line in self.data.lines:
            for bus in (line.from_bus, line.to_bus):
                spellings.setdefault(bus.casefold(), bus)
        names = sorted(spellings.values(), key=lambda b: (0, int(b)) if b.isdecimal() else (1, 0))
        return names or [SINGLE_BUS]

    def bus_index(self, name: str) -> int:
        """The place of a bus in `buses`."""
        return self._bus_indices[name.casefold()] if self.data.lines else 0

    @cached_property
    def ptdf(self) -> Floats:
        """Flow on each line for 1 MW injected at each bus and taken out at the first."""
        lines = self.data.lines
        ends = np.array([(self.bus_index(k.from_bus), self.bus_index(k.to_bus)) for k in lines])
        return transfer_factors(ends, np.array([k.reactance_pu for k in lines]), len(self.buses))

    @cached_property
    def demand(self) -> Floats:
        """Forecast load in MW, by bus and period."""
        demand = np.zeros((len(self.buses), len(self.horizon)))
        for load in self.data.loads:
            forecast = self.series(load.p_mw) * self.horizon.profile(load.profile)
            demand[self.bus_index(load.bus)] += forecast
        return demand

    def series(self, values: tuple[float, ...]) -> Floats:
        """One value for each period."""
        return np.broadcast_to(np.array(values, dtype=float), len(self.horizon))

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
        return bool(self.error_injections) or any(getattr(self.data.reserve, f"{way}_mw"))

    def error_sources(self, period: int) -> list[tuple[WindFarm | Demand, float]]:
        """Farms and loads with an error, each with the MW that it injects per unit of error.

        A farm whose forecast is 0 has none.
        """
        names = self.mixtures[period].profiles if self.mixtures else ()
        farms = [f for f in self.data.wind if f.profile in names and self.available(f)[period] > 0]
        loads = [load for load in self.data.loads if load.profile in names]
        return [
            *((farm, float(self.series(farm.p_max_mw)[period])) for farm in farms),
            *((load, -float(self.series(load.p_mw)[period])) for load in loads),
        ]

    @cached_property
    def error_injections(self) -> dict[int, Floats]:
        """For each period with an error: MW injected per unit of error, by bus and profile."""
        injections = {}
        for period, mixture in enumerate(self.mixtures):
            matrix = np.zeros((len(self.buses), len(mixture.profiles)))
            for source, scale in self.error_sources(period):
                column = mixture.profiles.index(source.profile)
                matrix[self.bus_index(source.bus), column] += scale
            if (matrix * (np.abs(mixture.mean) + mixture.covariance.diagonal())).any():
                injections[period] = matrix
        return injections

    @cached_property
    def _bus_indices(self) -> dict[str, int]:
        return {bus.casefold(): index for index, bus in enumerate(self.buses)}
