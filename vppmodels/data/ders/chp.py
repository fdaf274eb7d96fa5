"""Data of a combined heat and power unit."""

from collections.abc import Iterator

from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.renewable import available_power
from vppmodels.data.horizon import Horizon
from vppmodels.geometry.polygon import Polygon


class Chp(Der):
    """A synchronous generator: its chart is the armature circle between least and most output.

    Without `p_initial_mw`, its output before the horizon, the first period has no ramp limit.
    With a `profile`, as of the fuel or water that it has, it can give that times `p_max_mw`, and
    `p_min_mw` holds as far as that much is available.
    """

    kind: str = "chp"
    p_initial_mw: float | None = Field(default=None, ge=0)
    profile: str | None = None

    @property
    def profile_names(self) -> tuple[str, ...]:
        return () if self.profile is None else (self.profile,)

    def cut_chart(self, chart: Polygon) -> Polygon:
        if self.profile is None:
            return super().cut_chart(chart)
        return Der.cut_chart(self.model_copy(update={"p_min_mw": min(self.p_min_mw, 0.0)}), chart)

    def power_limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        if self.profile is None:
            return super().power_limits(horizon)
        return available_power(self, self.profile, horizon)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.misordered("p_initial_mw", "p_max_mw")

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        excess = super().coupling_excess(p, horizon)
        if "ramp" in excess and self.p_initial_mw is not None:
            excess["ramp"][0] += abs(p[0] - self.p_initial_mw)
        return excess
