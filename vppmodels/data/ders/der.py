"""What every distributed energy resource (DER) has: a place, a chart, a ramp and a cost."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vppmodels.arrays import Floats
from vppmodels.data.horizon import Horizon
from vppmodels.data.model import InputModel
from vppmodels.geometry.charts import inscribed_circle
from vppmodels.geometry.polygon import Polygon

Phase = Literal["a", "b", "c", "ab", "bc", "ca", "abc"]


class Der(InputModel):
    """A DER's data. Output is positive when injected; powers are totals over its phases.

    A new kind subclasses this, sets a default for `kind`, and overrides what differs.
    """

    #: Whether the weather sets its greatest output, which puts it under the limit (43).
    renewable: ClassVar[bool] = False

    name: str = Field(min_length=1)
    kind: str
    bus: str | None = None
    phases: tuple[Phase, ...] | None = Field(default=None, min_length=1)
    balanced: bool = True
    p_max_mw: float
    p_min_mw: float = 0.0
    s_max_mva: float | None = Field(default=None, ge=0)
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    chart: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=1)
    ramp_mw_per_hour: float | None = Field(default=None, ge=0)
    cost_per_mw2h: float = 0.0
    cost_per_mwh: float = 0.0
    cost_per_hour: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _fill_power_limits(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        try:
            return cls.implied_keys(data) | data
        except (TypeError, ValueError, IndexError, KeyError):
            return data  # the fields' own validation names the fault

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if faults := list(self.faults()):
            raise ValueError("\n".join(faults))
        if self.capability().is_empty:
            raise ValueError(
                "p_min_mw: no output meets the chart, s_max_mva and the P and Q limits together"
            )
        return self

    @classmethod
    def implied_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Defaults that follow from the keys that were given."""
        if given.get("chart") is None:
            return {}
        powers = [float(point[0]) for point in given["chart"]]
        return {"p_min_mw": min(powers), "p_max_mw": max(powers)}

    def faults(self) -> Iterator[str]:
        """Contradictions between fields, each as `field: what is wrong`."""
        yield from self.misordered("p_min_mw", "p_max_mw")
        yield from self.misordered("q_min_mvar", "q_max_mvar")
        if self.phases and len(set(self.phases)) < len(self.phases):
            yield "phases: a phase is listed twice"
        if self.cost_per_mw2h < 0:
            yield "cost_per_mw2h: must not be negative, or the cost is not convex"
        if self.chart and not _is_convex(self.chart):
            yield "chart: not convex; list the corners of a convex polygon, in order"

    def misordered(self, low: str, high: str) -> Iterator[str]:
        """The fault, if field `low` lies above field `high`."""
        least, most = getattr(self, low), getattr(self, high)
        if least is not None and most is not None and least > most:
            yield f"{low}: {least:g} is above {high} = {most:g}"

    @property
    def connections(self) -> tuple[Phase, ...]:
        """Its phases; the one balanced phase `abc` where none are set."""
        return self.phases or ("abc",)

    @property
    def rating_mva(self) -> float:
        """Apparent power limit: `s_max_mva`, or else the greatest active power."""
        if self.s_max_mva is not None:
            return self.s_max_mva
        return max(abs(self.p_max_mw), abs(self.p_min_mw))

    @property
    def profile_names(self) -> tuple[str, ...]:
        """The forecast profiles that it reads."""
        return ()

    @property
    def error_profile(self) -> str | None:
        """The profile whose forecast error changes its output, by `error_mw`."""
        return None

    def error_mw(self, horizon: Horizon) -> Floats:
        """The MW that a per-unit error of `error_profile` adds to its output, in each period.

        A source has none while its forecast is 0. A kind that only consumes is scaled by
        `p_min_mw`, and a store whose inflow follows the profile by that inflow.
        """
        if self.p_max_mw <= 0:
            return np.full(len(horizon), self.p_min_mw)
        return np.where(horizon.profile(self.error_profile) > 0, self.p_max_mw, 0.0)

    @property
    def mvar_per_mw(self) -> float:
        """The reactive power that comes with each MW of forecast error."""
        return 0.0

    def own_chart(self) -> Polygon:
        """The chart of its kind, before the P and Q limits cut it."""
        q_cuts = [q for q in (self.q_min_mvar, self.q_max_mvar) if q is not None]
        p_cuts = (self.p_min_mw, self.p_max_mw)
        return inscribed_circle(self.rating_mva, p_cuts=p_cuts, q_cuts=q_cuts)

    def cut_chart(self, chart: Polygon) -> Polygon:
        """The chart within the stated P and Q limits."""
        q_min = -np.inf if self.q_min_mvar is None else self.q_min_mvar
        q_max = np.inf if self.q_max_mvar is None else self.q_max_mvar
        return chart.between(self.p_min_mw, self.p_max_mw, q_min, q_max)

    def capability(self) -> Polygon:
        """The polygon (7) of total (P, Q)."""
        try:
            return _remembered_capability(self)
        except TypeError:  # a user's kind may hold a list, which cannot be hashed
            return _capability(self)

    def connected_share(self, horizon: Horizon) -> Floats:
        """The part of each period in which it is connected; its chart shrinks to that part."""
        return np.ones(len(horizon))

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """Least and greatest total output in each period, MW, within the chart."""
        least, most = self.capability().p_range
        return np.full(len(horizon), least), np.full(len(horizon), most)

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        """By how much the total output `p` breaks each limit across periods, for validators.

        It is written apart from the block, so that each checks the other.
        """
        if self.ramp_mw_per_hour is None:
            return {}
        steps = np.abs(np.diff(p, prepend=p[0]))
        return {"ramp": steps - self.ramp_mw_per_hour * horizon.hours}

    def hourly_cost(self, p: Floats, horizon: Horizon) -> Floats:
        """True cost per hour of the total output `p` in each period, for validators."""
        return self.cost_per_mw2h * p**2 + self.cost_per_mwh * p + self.cost_per_hour


def _capability(der: Der) -> Polygon:
    return der.cut_chart(der.own_chart() if der.chart is None else Polygon.hull(der.chart))


_remembered_capability = lru_cache(maxsize=16384)(_capability)


def _is_convex(corners: tuple[tuple[float, float], ...]) -> bool:
    """Whether the corners, in the order given, trace their own convex hull."""
    hull = Polygon.hull(corners)
    p, q = np.array(corners).T
    traced = abs(p @ np.roll(q, -1) - q @ np.roll(p, -1)) / 2
    return bool(np.isclose(traced, hull.area, rtol=1e-6, atol=1e-12))
