"""Data of one stay of an electric vehicle at a charger."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.storage import Storage
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.io.dialect import zone_named

# MWh by which a need may exceed the charger's reach, so that a rounded table is not refused.
_ROUNDING = 1e-9


class Ev(Storage):
    """A battery that is plugged in from its arrival to its departure.

    It draws up to `-p_min_mw`, and with vehicle-to-grid gives up to `p_max_mw`. It holds
    `e_initial_mwh` at arrival, and at least `e_final_mwh` at departure. Each end of the stay is
    given in hours from the start of the horizon, or as a time.
    """

    kind: str = "ev"
    p_min_mw: float = Field(le=0)
    p_max_mw: float = Field(default=0.0, ge=0)
    arrival_hour: float | None = None
    departure_hour: float | None = None
    arrival: datetime | None = None
    departure: datetime | None = None

    @field_validator("arrival", "departure", mode="before")
    @classmethod
    def _from_iso(cls, time: Any) -> Any:
        if time is None or isinstance(time, datetime):
            return time
        try:
            return datetime.fromisoformat(time.strip())
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                f'{time!r} is not a time such as "2022-06-21T18:30:00Z"; hours from the start '
                "belong in arrival_hour and departure_hour"
            ) from None

    @classmethod
    def implied_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        return Der.implied_keys(given)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        for end in ("arrival", "departure"):
            if (getattr(self, end) is None) == (getattr(self, f"{end}_hour") is None):
                yield f"{end}_hour: give either this or the time `{end}`"
        yield from self.misordered("arrival_hour", "departure_hour")
        if self.chart is not None and self.capability().excess((0.0, 0.0)) > 1e-9:
            yield "chart: must hold (0, 0), the output of a vehicle that is away"
        if (self.q_min_mvar or 0) > 0 or (self.q_max_mvar or 0) < 0:
            yield "q_min_mvar: its range to q_max_mvar must hold 0, as the vehicle may be away"

    def stay(self, horizon: Horizon) -> tuple[float, float]:
        """Arrival and departure in hours from the start of the horizon."""
        arrives, leaves = self._hour("arrival", horizon), self._hour("departure", horizon)
        if leaves < arrives:
            raise InputError(
                f"der {self.name!r}: departure: lies {arrives - leaves:g} h before the arrival"
            )
        return arrives, leaves

    def connected_share(self, horizon: Horizon) -> Floats:
        edges = np.clip(horizon.hours * np.arange(len(horizon) + 1), *self.stay(horizon))
        return np.asarray(np.round(np.diff(edges) / horizon.hours, 12))

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        least, most = super().power_limits(horizon)
        share = self.connected_share(horizon)
        return least * share + 0.0, most * share

    def energy_ends(self, horizon: Horizon) -> tuple[float, float]:
        """The energy when its time in the horizon begins, and the floor when that ends, MWh.

        Outside the horizon it is charged as little as its need allows before, and as fast as it
        can be afterwards.
        """
        (arrives, leaves), end = self.stay(horizon), len(horizon) * horizon.hours
        rate = -self.capability().p_range[0] * self.charge_efficiency
        kept = 1 - self.self_discharge_per_hour
        due = self.e_final_mwh or 0.0
        if not (share := self.connected_share(horizon)).any():
            if arrives == leaves and due > self.e_initial_mwh + _ROUNDING:
                raise InputError(f"der {self.name!r}: e_final_mwh: the stay has no length")
            return self.e_initial_mwh, 0.0
        later = max(leaves - end, 0.0)
        floor = max(min(due / kept**later, self.e_max_mwh) - rate * later, self.e_min_mwh)
        gains = rate * horizon.hours * share[share > 0]
        fading = kept ** (horizon.hours * np.arange(len(gains), -1, -1))
        needed = (floor - gains @ fading[1:]) / fading[0]
        most = min(self.e_initial_mwh + rate * max(-arrives, 0.0), self.e_max_mwh)
        if needed > most + _ROUNDING:
            raise InputError(
                f"der {self.name!r}: e_final_mwh: at full power the stay of "
                f"{leaves - arrives:g} h ends {(needed - most) * fading[0]:.4g} MWh short of it"
            )
        return float(max(self.e_initial_mwh, needed)), floor

    def stored_energy(self, p: Floats, horizon: Horizon) -> Floats:
        kept = (1 - self.self_discharge_per_hour) ** horizon.hours
        drawn = np.where(p > 0, p / self.discharge_efficiency, p * self.charge_efficiency)
        energy, states = self.energy_ends(horizon)[0], []
        for rate, share in zip(drawn.tolist(), self.connected_share(horizon).tolist(), strict=True):
            if share:
                energy = kept * energy - rate * horizon.hours
            states.append(energy)
        return np.array(states)

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        energy, floor = self.stored_energy(p, horizon), np.full(len(p), self.e_min_mwh)
        if len(present := np.flatnonzero(self.connected_share(horizon))):
            floor[present[-1]] = self.energy_ends(horizon)[1]
        return Der.coupling_excess(self, p, horizon) | {
            "energy floor": floor - energy,
            "energy ceiling": energy - self.e_max_mwh,
        }

    def _hour(self, end: str, horizon: Horizon) -> float:
        if (time := getattr(self, end)) is None:
            return float(getattr(self, f"{end}_hour"))
        moment = pd.Timestamp(time)
        if moment.tzinfo is None:
            zone = horizon.timezone or "UTC"
            moment = moment.tz_localize(zone_named(zone), ambiguous="NaT", nonexistent="NaT")
            if pd.isna(moment):
                raise InputError(
                    f"der {self.name!r}: {end}: the clocks of {zone} skip or repeat "
                    f"{time:%Y-%m-%d %H:%M}; give the time with its offset"
                )
        return float((moment - horizon.times[0]).total_seconds() / 3600)
