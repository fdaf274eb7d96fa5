"""Data of a battery."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon


class Storage(Der):
    """A battery behind a four-quadrant inverter. `e_final_mwh` is a floor on its last state."""

    kind: str = "storage"
    e_max_mwh: float = Field(ge=0)
    e_initial_mwh: float = Field(ge=0)
    e_min_mwh: float = Field(default=0.0, ge=0)
    e_final_mwh: float | None = Field(default=None, ge=0)
    self_discharge_per_hour: float = Field(default=0.0, ge=0, lt=1)
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    charge_cost_per_mwh: float = 0.0
    discharge_cost_per_mwh: float = 0.0

    @classmethod
    def implied_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super().implied_keys(given) or {"p_min_mw": -float(given["p_max_mw"])}

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.e_min_mwh > self.e_max_mwh:
            yield from self.misordered("e_min_mwh", "e_max_mwh")
        else:
            yield from self.misordered("e_min_mwh", "e_initial_mwh")
        yield from self.misordered("e_initial_mwh", "e_max_mwh")
        yield from self.misordered("e_final_mwh", "e_max_mwh")
        if self.charge_cost_per_mwh + self.discharge_cost_per_mwh < 0:
            yield (
                "charge_cost_per_mwh: its sum with discharge_cost_per_mwh must not be negative, "
                "or the cost is not convex"
            )

    def stored_energy(self, p: Floats, horizon: Horizon) -> Floats:
        """True energy at the end of each period under the total output `p`, MWh."""
        kept = (1 - self.self_discharge_per_hour) ** horizon.hours
        drawn = np.where(p > 0, p / self.discharge_efficiency, p * self.charge_efficiency)
        energy, states = self.e_initial_mwh, []
        for rate in drawn.tolist():
            energy = kept * energy - rate * horizon.hours
            states.append(energy)
        return np.array(states)

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        energy = self.stored_energy(p, horizon)
        floor = np.full(len(p), self.e_min_mwh)
        floor[-1] = max(self.e_min_mwh, self.e_final_mwh or 0.0)
        return super().coupling_excess(p, horizon) | {
            "energy floor": floor - energy,
            "energy ceiling": energy - self.e_max_mwh,
        }

    def hourly_cost(self, p: Floats, horizon: Horizon) -> Floats:
        wear = np.where(p > 0, self.discharge_cost_per_mwh * p, -self.charge_cost_per_mwh * p)
        return super().hourly_cost(p, horizon) + wear
