"""Data of loads that can be curtailed or shifted."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon


class ControllableLoad(Der):
    """A load at constant lagging `power_factor` that follows a set-point.

    `demand_mw` is positive. Like every DER's, its output is negative while it consumes, so
    `p_min_mw` is minus its rating; by default `-demand_mw`.
    """

    demand_mw: float = Field(ge=0)
    power_factor: float = Field(default=1.0, gt=0, le=1)
    profile: str | None = None
    p_max_mw: float = Field(default=0.0, le=0)
    p_min_mw: float = Field(default=0.0, le=0)

    @classmethod
    def implied_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super().implied_keys(given) or {"p_min_mw": -abs(float(given["demand_mw"]))}

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.chart is None and self.rating_mva < -self.p_min_mw / self.power_factor - 1e-9:
            yield f"s_max_mva: too small for {-self.p_min_mw:g} MW at its power_factor"

    @property
    def rating_mva(self) -> float:
        return super().rating_mva / (self.power_factor if self.s_max_mva is None else 1.0)

    @property
    def profile_names(self) -> tuple[str, ...]:
        return () if self.profile is None else (self.profile,)

    @property
    def error_profile(self) -> str | None:
        return self.profile

    def error_mw(self, horizon: Horizon) -> Floats:
        return np.full(len(horizon), -self.demand_mw)

    @property
    def mvar_per_mw(self) -> float:
        return math.tan(math.acos(self.power_factor))

    def own_chart(self) -> Polygon:
        return Polygon.hull([(0.0, 0.0), (self.p_min_mw, self.mvar_per_mw * self.p_min_mw)])


class ProfiledLoad(ControllableLoad):
    """A controllable load that, left alone, consumes `profile` times `demand_mw`."""

    def baseline(self, horizon: Horizon) -> Floats:
        """What it consumes if left alone, MW."""
        demand = self.demand_mw * horizon.profile(self.profile)
        most, least = np.negative(self.capability().p_range)
        if (outside := np.flatnonzero((demand > most + 1e-9) | (demand < least - 1e-9))).size:
            raise InputError(
                f"der {self.name!r}: demand_mw: times its profile it is {demand[outside[0]]:g} MW "
                f"in {horizon.label(outside[0])}, outside the {least + 0:g} to {most:g} MW that "
                "the load can draw; correct the profile, or set p_min_mw to minus the rating"
            )
        return demand

    def limits_about_baseline(
        self, horizon: Horizon, less: float, more: float
    ) -> tuple[Floats, Floats]:
        """Output limits if it may consume the shares `less` and `more` of its baseline."""
        least, most = self.capability().p_range
        output = -self.baseline(horizon)
        return np.clip(output * (1 + more), least, most), np.clip(output * (1 - less), least, most)


class CurtailableLoad(ProfiledLoad):
    """A load of which `curtailable_share` may be shed, at a price for each MWh not served."""

    kind: str = "curtailable_load"
    curtailable_share: float = Field(default=1.0, ge=0, le=1)
    curtailment_cost_per_mwh: float = 0.0

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        return self.limits_about_baseline(horizon, less=self.curtailable_share, more=0.0)

    def hourly_cost(self, p: Floats, horizon: Horizon) -> Floats:
        shed = self.baseline(horizon) + p
        return super().hourly_cost(p, horizon) + self.curtailment_cost_per_mwh * shed


class ShiftableLoad(ProfiledLoad):
    """A load that may run `shiftable_share` above or below its baseline, and loses no energy.

    It is never more than `shift_max_mwh` ahead or behind, and has caught up at the end.
    """

    kind: str = "shiftable_load"
    shiftable_share: float = Field(ge=0, le=1)
    shift_max_mwh: float = Field(ge=0)

    @classmethod
    def implied_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        keys = super().implied_keys(given)
        if given.get("chart") is None:
            keys["p_min_mw"] *= 1 + abs(float(given["shiftable_share"]))
        return keys

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        return self.limits_about_baseline(horizon, self.shiftable_share, self.shiftable_share)

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        apart = np.abs(np.cumsum(p + self.baseline(horizon))) * horizon.hours
        apart[:-1] -= self.shift_max_mwh
        return super().coupling_excess(p, horizon) | {"shifted energy": apart}
