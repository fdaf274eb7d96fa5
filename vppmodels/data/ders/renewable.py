"""Data of PV plants and wind turbines."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.geometry.charts import inscribed_circle
from vppmodels.geometry.polygon import Polygon


class Renewable(Der):
    """A curtailable source whose available power is `profile` times `p_max_mw`, as in (12).

    `p_min_mw` holds as far as that much is available.
    """

    renewable: ClassVar[bool] = True

    profile: str | None = None
    power_factor_min: float | None = Field(default=None, gt=0, le=1)

    @property
    def profile_names(self) -> tuple[str, ...]:
        return () if self.profile is None else (self.profile,)

    @property
    def error_profile(self) -> str | None:
        return self.profile

    def own_chart(self) -> Polygon:
        corner = self.rating_mva * (self.power_factor_min or 0.0)
        extra = inscribed_circle(self.rating_mva, p_cuts=[corner])
        return Polygon.hull(np.vstack([super().own_chart().vertices, extra.vertices]))

    def cut_chart(self, chart: Polygon) -> Polygon:
        from_zero = self.model_copy(update={"p_min_mw": min(self.p_min_mw, 0.0)})
        chart = Der.cut_chart(from_zero, chart)
        if self.power_factor_min is None:
            return chart
        slope = math.tan(math.acos(self.power_factor_min))
        return chart.clip([(-slope, 1.0), (-slope, -1.0)], [0.0, 0.0])

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        return available_power(self, self.profile, horizon)


def available_power(der: Der, profile: str | None, horizon: Horizon) -> tuple[Floats, Floats]:
    """Least and greatest output of a DER that has `profile` times its `p_max_mw` to give."""
    least, most = der.capability().p_range
    forecast = np.maximum(horizon.profile(profile) * der.p_max_mw, 0.0)
    if forecast.min() < least - 1e-9:
        raise InputError(
            f"der {der.name!r}: chart: with its Q limits it allows no less than {least:g} MW, "
            f"but {horizon.label(int(forecast.argmin()))} has {forecast.min():g} MW available; "
            "extend the chart to 0 MW"
        )
    available = np.clip(forecast, least, most)
    return np.clip(der.p_min_mw, least, available), available


class Pv(Renewable):
    """An inverter-interfaced plant: half a circle, narrowed by `power_factor_min`."""

    kind: str = "pv"


class Wind(Renewable):
    """A doubly-fed induction generator: the stator circle, cut by the rotor-current circle.

    The rotor circle is centred `magnetising_pu` times the rating below the P axis and passes
    through rated power, so the machine absorbs more reactive power than it can supply.
    """

    kind: str = "wind"
    magnetising_pu: float = Field(default=2 / 15, ge=0, le=1)

    def own_chart(self) -> Polygon:
        stator = super().own_chart()
        shift = self.magnetising_pu * self.rating_mva
        q_cuts = [q for q in (0.0, self.q_max_mvar) if q is not None]
        rotor = inscribed_circle(
            math.hypot(self.rating_mva, shift),
            p_cuts=[self.p_max_mw],
            q_cuts=q_cuts,
            q_centre=-shift,
        )
        halves = [stator.between(q_max=0.0).vertices, rotor.between(q_min=0.0).vertices]
        return Polygon.hull(np.vstack(halves))
