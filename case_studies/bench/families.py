"""Generated inputs that grow with a size. The same size always gives the same input."""

from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.limit import Limit
from vppmodels.data.case.schema import Case, Time
from vppmodels.data.ders.storage import Storage
from vppmodels.data.system.branches import Line, Security
from vppmodels.data.system.file import read_system_draft
from vppmodels.data.system.loader import BUNDLED_SYSTEMS
from vppmodels.data.system.schema import Penalties, System
from vppmodels.io.faults import Faults

_HOURS = 24
# Two ties join each area to the next, so that no outage splits them.
_TIES = (("23", "17"), ("13", "15"))
_TIE_REACTANCE_PU, _TIE_LIMIT_MW = 0.075, 500.0
# The grid is not secure at its normal ratings, so these give way, at far above any unit's cost.
_OVERLOAD_PER_MWH = 1000.0


def battery_fleet(size: int) -> tuple[Case, Floats]:
    """Unlike batteries behind one connection, and a day's prices.

    The prices are negative about noon. Losses then earn money, so the binaries that keep a
    battery from charging and discharging at once do not relax.
    """
    rng = np.random.default_rng(size)
    draws = rng.uniform((0.1, 1, 0.85), (1, 4, 0.97), (size, 3)).round(2).tolist()
    batteries = [
        Storage(
            name=f"battery{number}",
            p_min_mw=-power,
            p_max_mw=power,
            e_max_mwh=power * hours,
            e_initial_mwh=power * hours / 2,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
        )
        for number, (power, hours, efficiency) in enumerate(draws)
    ]
    most = 0.4 * sum(battery.p_max_mw for battery in batteries)
    hours = np.arange(_HOURS)
    prices = 70 - 130 * np.exp(-(((hours - 12.5) / 3.5) ** 2)) + rng.normal(0, 12, _HOURS)
    case = Case(
        name=f"fleet-{size}",
        time=Time.model_validate({"start": "2024-06-01T00:00Z", "periods": _HOURS}),
        ders=tuple(batteries),
        limits=(Limit(name="connection", p={"pcc": 1}, min=-most, max=most),),
    )
    return case, prices.round(2)


def without_vpps() -> System:
    """`ieee24` with its wind farms and their errors, but no VPPs."""
    base, _ = read_system_draft(BUNDLED_SYSTEMS["ieee24"], Faults(), {})
    return base.model_copy(update={"vpps": ()})


def joined_grids(size: int, *, secure: bool = False) -> System:
    """Copies of `ieee24`'s units, lines and loads in a chain, each unit with a price of its own.

    If `secure`, any one line may fail.
    """
    base = without_vpps()
    rng = np.random.default_rng(size)

    def copies(elements: Any, *keys: str) -> list[Any]:
        return [
            one.model_copy(update={key: f"{getattr(one, key)}_{area}" for key in ("name", *keys)})
            for area in range(size)
            for one in elements
        ]

    units = [
        unit.model_copy(
            update={"cost_per_mwh": round(unit.cost_per_mwh * rng.uniform(0.8, 1.2), 2)}
        )
        for unit in copies(base.units, "bus")
    ]
    ties = [
        Line(
            name=f"tie{start}_{area}",
            from_bus=f"{start}_{area}",
            to_bus=f"{end}_{area + 1}",
            reactance_pu=_TIE_REACTANCE_PU,
            limit_mw=_TIE_LIMIT_MW,
        )
        for area in range(size - 1)
        for start, end in _TIES
    ]
    return System(
        name=f"grid-{size}",
        time=base.time,
        profiles=base.profiles,
        security=Security(outages="all" if secure else ()),
        penalties=Penalties(overload_per_mwh=(_OVERLOAD_PER_MWH,) if secure else None),
        units=tuple(units),
        lines=(*copies(base.lines, "from_bus", "to_bus"), *ties),
        loads=tuple(copies(base.loads, "bus")),
    )
