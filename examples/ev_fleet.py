"""A new DER kind: vehicles that charge at a depot between arrival and departure.

vppmodels evaluate examples/depot.toml --kinds examples/ev_fleet.py
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from vppmodels import Der, DerData, Horizon, Store, register_der


class EvFleet(Der):
    """Chargers that draw up to `-p_min_mw`. Hours count from the start of the horizon."""

    kind: str = "ev_fleet"
    p_min_mw: float = Field(lt=0)
    p_max_mw: float = Field(default=0.0, le=0)
    arrival_hour: float = Field(ge=0)
    departure_hour: float
    energy_due_mwh: float = Field(ge=0)
    capacity_mwh: float

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.misordered("energy_due_mwh", "capacity_mwh")
        if self.energy_due_mwh > -self.p_min_mw * (self.departure_hour - self.arrival_hour):
            yield "energy_due_mwh: the chargers cannot deliver it between arrival and departure"

    def hours_left(self, horizon: Horizon) -> np.ndarray:
        """Charging time that remains at the start of the horizon and the end of each period."""
        now = horizon.hours * np.arange(len(horizon) + 1)
        return self.departure_hour - np.clip(now, self.arrival_hour, self.departure_hour)

    def least_charge(self, horizon: Horizon) -> np.ndarray:
        """The MWh needed by the end of each period, for the rest to fit in before departure."""
        return np.maximum(self.energy_due_mwh + self.p_min_mw * self.hours_left(horizon)[1:], 0)

    def power_limits(self, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        plugged_in = -np.diff(self.hours_left(horizon)) / horizon.hours
        least, most = super().power_limits(horizon)
        return least * plugged_in, most * plugged_in

    def coupling_excess(self, p: np.ndarray, horizon: Horizon) -> dict[str, np.ndarray]:
        charged = -horizon.hours * np.cumsum(p)
        return super().coupling_excess(p, horizon) | {
            "energy due": self.least_charge(horizon) - charged,
            "capacity": charged - self.capacity_mwh,
        }


@register_der(EvFleet)
class EvFleetBlockData(DerData):
    """The energy charged since arrival is a store that starts empty."""

    @classmethod
    def energy_store(cls, der: EvFleet, horizon: Horizon) -> Store:
        capacity = np.full(len(horizon), der.capacity_mwh)
        return Store(initial=0.0, floor=der.least_charge(horizon), ceiling=capacity)
