"""Data of a combined heat and power unit."""

from collections.abc import Iterator

from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon


class Chp(Der):
    """A synchronous generator: its chart is the armature circle between least and most output.

    Without `p_initial_mw`, its output before the horizon, the first period has no ramp limit.
    """

    kind: str = "chp"
    p_initial_mw: float | None = Field(default=None, ge=0)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.misordered("p_initial_mw", "p_max_mw")

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        excess = super().coupling_excess(p, horizon)
        if "ramp" in excess and self.p_initial_mw is not None:
            excess["ramp"][0] += abs(p[0] - self.p_initial_mw)
        return excess
