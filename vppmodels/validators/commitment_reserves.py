"""The system's reserves in a unit commitment schedule. The excess of a risk is a probability."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.validators.commitment_errors import chance_above, passed_parts
from vppmodels.validators.commitment_units import Excess


def system_reserve_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    """Reserve products, the fixed requirement, and the risk that errors exhaust what is left."""
    yield from _product_excess(system, schedule)
    unshared = np.zeros(len(system.horizon))
    for group in system.imbalances:
        plants = [plant.name for plant in system.balancing_plants(group)]
        total = schedule.participation.loc[group.period, plants].sum()
        if not passed_parts(system, schedule, group).max() < 1e-7:
            unshared[group.period] += abs(total - 1)
    yield "system", "participation sum", unshared
    for way in ("up", "down"):
        spare = getattr(schedule, f"reserve_{way}_mw")
        for product in system.data.reserve_products:
            if product.direction == way:
                spare = spare - _parts(schedule, product.name)
        for name in spare if system.data.reserve_products else ():
            yield name, f"{way} reserve for products", -spare[name].to_numpy()
        yield from _risk_excess(system, schedule, way, spare)


def _parts(schedule: SystemSchedule, product: str) -> pd.DataFrame:
    given = schedule.product_mw.get(product, pd.DataFrame())
    return given.reindex(
        schedule.p_mw.index, columns=schedule.reserve_up_mw.columns, fill_value=0.0
    )


def _product_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    products = system.data.reserve_products
    for product in products:
        parts, allowed = _parts(schedule, product.name), product.providers
        counted = parts[list(parts if allowed is None else dict.fromkeys(allowed))]
        held = counted.sum(axis=1).to_numpy() + schedule.column("shortfall_mw", product.name)
        yield product.name, "reserve product", np.array(product.mw) - held
        yield product.name, "negative reserve", -parts.to_numpy().min(axis=1, initial=0.0)
        if (minutes := product.response_minutes) is None:
            continue
        for other in products:
            faster = other is not product and (other.response_minutes or np.inf) <= minutes
            if faster and other.direction == product.direction:
                parts = parts + _parts(schedule, other.name)
        for unit in system.data.units:
            ramp = getattr(unit, f"ramp_{product.direction}_mw_per_hour")
            if ramp is not None and unit.name in counted:
                excess = parts[unit.name].to_numpy() - ramp * minutes / 60
                yield unit.name, f"response to {product.name}", excess


def _risk_excess(
    system: PowerSystem, schedule: SystemSchedule, way: str, spare: pd.DataFrame
) -> Iterator[Excess]:
    """A shortfall that is paid for counts as reserve, for the system and for any one plant."""
    short, sign = schedule.column("shortfall_mw", way), -1 if way == "up" else 1
    left = spare.sum(axis=1).to_numpy() + short - getattr(system.data.reserve, f"{way}_mw")
    for load in system.data.loads:
        if load.interruptible and way == "up":
            left = left + schedule.column("served_mw", load.name)
    yield "system", f"{way} reserve", -left
    risks = np.zeros((1 + len(spare.columns), len(left)))
    for group in system.imbalances:
        t, plants = group.period, [plant.name for plant in system.balancing_plants(group)]
        shares = [1.0, *schedule.participation.loc[t, plants]]
        calls = np.outer(shares, sign * passed_parts(system, schedule, group))
        held = np.array([left[t], *(spare.loc[t, plants] + short[t])])
        rows = [0, *(1 + spare.columns.get_indexer(plants))]
        risks[rows, t] = np.maximum(risks[rows, t], chance_above(group, calls, held))
    for name, risk in zip(["system", *spare.columns], risks, strict=True):
        yield name, f"{way} reserve risk", risk - system.risk(f"reserve_{way}")
