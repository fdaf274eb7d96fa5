"""Data of the grid: lines, HVDC links, interfaces, and the outages that it must withstand."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from vppmodels.data.model import InputModel
from vppmodels.data.system.element import (
    Element,
    Varying,
    VaryingFlag,
    VaryingSize,
)


class Branch(Element):
    """An element between two buses. Its flow is positive from `from_bus` to `to_bus`."""

    from_bus: str
    to_bus: str

    def faults(self) -> Iterator[str]:
        if self.from_bus.casefold() == self.to_bus.casefold():
            yield f"to_bus: both ends are at bus {self.to_bus!r}"


class Line(Branch):
    """A line or transformer. Its flow is positive from `from_bus` to `to_bus`.

    A limit of 0 is no limit, as in MATPOWER. `emergency_limit_mw` holds after the outage of another
    line, and is `limit_mw` if not given. With an overload cost, the limits are soft.
    """

    SERIES = ("limit_mw", "emergency_limit_mw", "overload_cost_per_mwh", "in_service")

    reactance_pu: float
    limit_mw: VaryingSize | None = None
    emergency_limit_mw: VaryingSize | None = None
    overload_cost_per_mwh: VaryingSize | None = None
    shift_degrees: float = 0.0
    in_service: VaryingFlag = True

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.reactance_pu == 0:
            yield "reactance_pu: must not be 0; make the two ends one bus"


class Link(Branch):
    """An HVDC link, whose flow is chosen. `p_min_mw` is `-p_max_mw` if not given.

    The flow is measured at `from_bus`, and `efficiency` times it reaches `to_bus`.
    """

    SERIES = ("p_max_mw", "p_min_mw", "efficiency", "cost_per_mwh")

    p_max_mw: Varying
    p_min_mw: Varying | None = None
    efficiency: VaryingSize = 1.0
    cost_per_mwh: Varying = 0.0

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.order_faults("p_min_mw", "p_max_mw")
        if self.p_min_mw is None and np.min(self.p_max_mw) < 0:
            yield "p_max_mw: below 0, so give p_min_mw too"
        if self.p_min_mw is None and np.min(self.efficiency) < 1:
            yield (
                "efficiency: a reverse flow would gain power; set p_min_mw = 0, and add a second "
                "link for the other direction"
            )


class Interface(Element):
    """Limits on a weighted sum of the flows of `lines` and the outputs of `plants`, by name."""

    SERIES = ("min_mw", "max_mw", "overload_cost_per_mwh")

    lines: dict[str, float] = Field(default_factory=dict)
    plants: dict[str, float] = Field(default_factory=dict)
    min_mw: Varying | None = None
    max_mw: Varying | None = None
    overload_cost_per_mwh: VaryingSize | None = None

    def faults(self) -> Iterator[str]:
        yield from self.order_faults("min_mw", "max_mw")
        if not self.lines and not self.plants:
            yield "lines: give lines, plants or both, each with its weight"
        if self.min_mw is None and self.max_mw is None:
            yield "max_mw: give min_mw, max_mw or both"


class Security(InputModel):
    """N-1: the lines of which any one may fail, or `all` that leave the grid connected."""

    outages: Annotated[Literal["all"] | tuple[str, ...], Field(union_mode="left_to_right")] = ()
