"""A transmission system: the tables of a system file, as objects that can be built in Python."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, InstanceOf

from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.schema import Case, ErrorSource, Profiles, Time
from vppmodels.data.model import InputModel
from vppmodels.data.offer.schema import Offer
from vppmodels.data.system.branches import Interface, Line, Link, Security
from vppmodels.data.system.element import (
    Element,
    NonNegative,
    NonNegativeSeries,
    Placed,
    ReserveProvider,
    Series,
    Timed,
    Varying,
    VaryingSize,
)
from vppmodels.data.system.storage import GridStorage
from vppmodels.data.system.unit import ThermalUnit
from vppmodels.errors import InputError

SYSTEM_FORMAT = 1


class Demand(Placed):
    """A load of `p_mw` times `profile`. With a `value_per_mwh`, it is served as far as it pays.

    What such a load takes counts toward `[reserve] up_mw` if it is `interruptible`.
    """

    SERIES = ("p_mw", "value_per_mwh")

    p_mw: Series
    profile: str | None = None
    value_per_mwh: Varying | None = None
    interruptible: bool = False

    def faults(self) -> Iterator[str]:
        if self.interruptible and self.value_per_mwh is None:
            yield "interruptible: give a value_per_mwh with it"
        if self.value_per_mwh is not None and min(self.p_mw) < 0:
            yield "p_mw: a load with a value_per_mwh cannot be negative"


class WindFarm(Placed):
    """A source that may be curtailed from `p_max_mw` times `profile` down to `p_min_mw`.

    With `p_min_mw` below 0 it may also take power, as an exchange with a neighbour does.
    """

    SERIES = ("p_max_mw", "p_min_mw", "cost_per_mwh")

    p_max_mw: Series
    p_min_mw: Series = (0.0,)
    profile: str | None = None
    cost_per_mwh: Varying = 0.0
    curtailment_cost_per_mwh: NonNegative = 0.0

    def faults(self) -> Iterator[str]:
        yield from self.order_faults("p_min_mw", "p_max_mw")
        if self.profile is not None and np.min(self.p_min_mw) < 0:
            yield "p_min_mw: a source that follows a profile cannot take power"


class Vpp(ReserveProvider):
    """`count` identical virtual power plants at one bus, known by a case, an offer or both.

    The reserve limits are those of all `count` together. An offer that is made from the case has
    at most `offer_units` virtual units. A `formulation` holds for its case. Each MWh of reserve
    that is called has its price. `error_correlation` is that of its errors with the system's.
    """

    count: int = Field(default=1, ge=1)
    case: Path | Case | None = None
    offer: Path | Offer | None = None
    offer_units: int = Field(default=12, ge=1)
    formulation: InstanceOf[Formulation] | None = None
    called_up_cost_per_mwh: NonNegative | None = None
    called_down_cost_per_mwh: NonNegative | None = None
    error_correlation: float | None = Field(default=None, ge=-1, le=1)

    def called_price(self, way: str) -> float:
        """The price of a MWh that is called `up` or `down`."""
        return getattr(self, f"called_{way}_cost_per_mwh") or 0.0

    def faults(self) -> Iterator[str]:
        if self.case is None and self.offer is None:
            yield "offer: give an offer file, a case file, or both"


class Reserve(Timed):
    """Reserve to hold on top of what the forecast errors call for.

    With a shortfall cost, both may fall short. A VPP's reserve must last through calls that add
    up to `sustain_hours` of all of it, each way; by default through the whole horizon.
    """

    SERIES = ("up_mw", "down_mw", "shortfall_cost_per_mwh")

    up_mw: NonNegativeSeries = (0.0,)
    down_mw: NonNegativeSeries = (0.0,)
    sustain_hours: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    shortfall_cost_per_mwh: VaryingSize | None = None


class ReserveProduct(Element):
    """A further reserve, held by the units and VPPs in `providers`, or by any.

    A unit gives what it can ramp within `response_minutes`, less what it holds for faster products.
    """

    SERIES = ("mw", "shortfall_cost_per_mwh")

    mw: VaryingSize
    direction: Literal["up", "down"] = "up"
    providers: tuple[str, ...] | None = None
    response_minutes: float | None = Field(default=None, gt=0)
    shortfall_cost_per_mwh: VaryingSize | None = None

    def faults(self) -> Iterator[str]:
        if self.name in ("up", "down"):
            yield f"name: {self.name!r} stands for the reserve of [reserve]; choose another"


class Penalties(Timed):
    """Prices at which limits give way. A limit without one is hard.

    `overload_per_mwh` is for lines without a cost of their own. `outage_overload_per_mwh` is paid
    for each outage and line; without it, a line's one overload also eases its emergency limit.
    """

    SERIES = ("shedding_per_mwh", "surplus_per_mwh", "overload_per_mwh", "outage_overload_per_mwh")

    shedding_per_mwh: VaryingSize | None = None
    surplus_per_mwh: VaryingSize | None = None
    overload_per_mwh: VaryingSize | None = None
    outage_overload_per_mwh: VaryingSize | None = None


class SystemRisk(InputModel):
    """The probability with which a limit of each kind may be broken, in place of 1 - confidence."""

    reserve_up: float | None = Field(default=None, gt=0, lt=1)
    reserve_down: float | None = Field(default=None, gt=0, lt=1)
    line: float | None = Field(default=None, gt=0, lt=1)


class FixedReserve(InputModel):
    """Up reserve as parts of the load and of the uncertain renewables' forecast.

    The defaults are the "3 + 5" rule of NREL's Western Wind and Solar Integration Study, 2010.
    """

    load: NonNegative = 0.03
    renewables: NonNegative = 0.05


class SystemUncertainty(ErrorSource):
    """Forecast errors, and the confidence with which reserves and lines must hold under them.

    The profiles named in `certain` are not looked for in the history. The study's own periods are
    never fitted, and with `earlier_days_only` no later ones. `vpp_misses` counts the VPPs' own
    errors. Two stages take the table `paths`, or draw paths with a `persistence` as for a case.
    The deterministic method holds `fixed_reserve`. `calibrate` widens a fit to the tails of the
    history's total error.
    """

    confidence: float = Field(default=0.95, gt=0, lt=1)
    risk: SystemRisk = SystemRisk()
    certain: tuple[str, ...] = ()
    earlier_days_only: bool = False
    calibrate: bool = True
    vpp_misses: bool = True
    paths: Path | None = None
    persistence: float | None = Field(default=None, ge=0, le=1)
    fixed_reserve: FixedReserve | None = None

    def split(self, history: pd.DataFrame, times: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
        started = history.index >= times[0]
        own = started & (history.index <= times[-1])
        known = history[~(started if self.earlier_days_only else own)]
        if known.empty:
            days = "before the study" if self.earlier_days_only else "but the study's own"
            raise InputError(f"[uncertainty]: the history has no periods {days}")
        fitted, held_out = super().split(known, times)
        return fitted, pd.concat([held_out, history[own]]).sort_index()


class System(InputModel):
    """Units, loads and VPPs over a horizon.

    The buses are the ends of lines and links, and those in `buses`. Without any, there is one.
    Among several systems that are the paths of a second stage, each has its `weight`.
    """

    format: Literal[1] = 1
    name: str = "system"
    time: Time
    profiles: Profiles | None = None
    uncertainty: SystemUncertainty | None = None
    reserve: Reserve = Reserve()
    penalties: Penalties = Penalties()
    security: Security = Security()
    buses: tuple[str, ...] = ()
    base_mva: float = Field(default=100.0, gt=0)
    check_units: bool = True
    weight: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    flat_tariff_per_mwh: float | None = None
    units: tuple[ThermalUnit, ...] = Field(default=(), validation_alias="unit")
    lines: tuple[Line, ...] = Field(default=(), validation_alias="line")
    loads: tuple[Demand, ...] = Field(default=(), validation_alias="load")
    wind: tuple[WindFarm, ...] = ()
    vpps: tuple[Vpp, ...] = Field(default=(), validation_alias="vpp")
    storage: tuple[GridStorage, ...] = ()
    links: tuple[Link, ...] = Field(default=(), validation_alias="link")
    interfaces: tuple[Interface, ...] = Field(default=(), validation_alias="interface")
    reserve_products: tuple[ReserveProduct, ...] = Field(
        default=(), validation_alias="reserve_product"
    )


#: For each array of tables in a system file, the field of `System` and the class of its elements.
ELEMENTS: dict[str, tuple[str, type[Element]]] = {
    "unit": ("units", ThermalUnit),
    "line": ("lines", Line),
    "load": ("loads", Demand),
    "wind": ("wind", WindFarm),
    "vpp": ("vpps", Vpp),
    "storage": ("storage", GridStorage),
    "link": ("links", Link),
    "interface": ("interfaces", Interface),
    "reserve_product": ("reserve_products", ReserveProduct),
}
