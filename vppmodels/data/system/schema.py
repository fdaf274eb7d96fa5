"""A transmission system: the tables of a system file, as objects that can be built in Python."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from vppmodels.data.case.schema import Case, ErrorSource, Profiles, Time
from vppmodels.data.model import InputModel
from vppmodels.data.offer.schema import Offer
from vppmodels.data.system.unit import (
    Element,
    NonNegative,
    Placed,
    ReserveProvider,
    ThermalUnit,
)

SYSTEM_FORMAT = 1


def _as_series(given: Any) -> Any:
    return given if np.iterable(given) and not isinstance(given, str) else (given,)


#: One number for all periods, or one for each.
Series = Annotated[tuple[float, ...], BeforeValidator(_as_series)]
NonNegativeSeries = Annotated[tuple[NonNegative, ...], BeforeValidator(_as_series)]


class Line(Element):
    """A line or transformer. Its flow is positive from `from_bus` to `to_bus`."""

    from_bus: str
    to_bus: str
    reactance_pu: float = Field(gt=0)
    limit_mw: NonNegative | None = None

    def faults(self) -> Iterator[str]:
        if self.from_bus.casefold() == self.to_bus.casefold():
            yield f"to_bus: both ends are at bus {self.to_bus!r}"


class Demand(Placed):
    """A load of `p_mw` times `profile`."""

    p_mw: Series
    profile: str | None = None


class WindFarm(Placed):
    """A source that may be curtailed from `p_max_mw` times `profile` down to `p_min_mw`."""

    p_max_mw: NonNegativeSeries
    p_min_mw: NonNegativeSeries = (0.0,)
    profile: str | None = None
    curtailment_cost_per_mwh: NonNegative = 0.0

    def faults(self) -> Iterator[str]:
        least, most = np.array(self.p_min_mw), np.array(self.p_max_mw)
        comparable = len(least) == len(most) or 1 in (len(least), len(most))
        if comparable and (least > most).any():
            yield f"p_min_mw: above p_max_mw in period {np.argmax(least > most)}"


class Vpp(ReserveProvider):
    """`count` identical virtual power plants at one bus, known by a case, an offer or both.

    The reserve limits are those of all `count` together. An offer that is made from the case has
    at most `offer_units` virtual units.
    """

    count: int = Field(default=1, ge=1)
    case: Path | Case | None = None
    offer: Path | Offer | None = None
    offer_units: int = Field(default=12, ge=1)

    def faults(self) -> Iterator[str]:
        if self.case is None and self.offer is None:
            yield "offer: give an offer file, a case file, or both"


class Reserve(InputModel):
    """Reserve to hold on top of what the forecast errors call for."""

    up_mw: NonNegativeSeries = (0.0,)
    down_mw: NonNegativeSeries = (0.0,)


class SystemRisk(InputModel):
    """The probability with which a limit of each kind may be broken, in place of 1 - confidence."""

    reserve_up: float | None = Field(default=None, gt=0, lt=1)
    reserve_down: float | None = Field(default=None, gt=0, lt=1)
    line: float | None = Field(default=None, gt=0, lt=1)


class SystemUncertainty(ErrorSource):
    """Forecast errors, and the confidence with which reserves and lines must hold under them.

    The profiles named in `certain` are not looked for in the history.
    """

    confidence: float = Field(default=0.95, gt=0, lt=1)
    risk: SystemRisk = SystemRisk()
    certain: tuple[str, ...] = ()


class System(InputModel):
    """Units, loads and VPPs over a horizon. Without lines they all share one bus."""

    format: Literal[1] = 1
    name: str = "system"
    time: Time
    profiles: Profiles | None = None
    uncertainty: SystemUncertainty | None = None
    reserve: Reserve = Reserve()
    check_units: bool = True
    flat_tariff_per_mwh: float | None = None
    units: tuple[ThermalUnit, ...] = Field(default=(), validation_alias="unit")
    lines: tuple[Line, ...] = Field(default=(), validation_alias="line")
    loads: tuple[Demand, ...] = Field(default=(), validation_alias="load")
    wind: tuple[WindFarm, ...] = ()
    vpps: tuple[Vpp, ...] = Field(default=(), validation_alias="vpp")
