"""Recheck a unit commitment schedule from the system and the schedule alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.validators.commitment_costs import cost_excess, priced_slacks
from vppmodels.validators.commitment_grid import grid_excess
from vppmodels.validators.commitment_reserves import system_reserve_excess
from vppmodels.validators.commitment_units import (
    Excess,
    reserve_excess,
    storage_excess,
    unit_excess,
)

VIOLATION_COLUMNS = ["element", "limit", "period", "excess"]


def validate_commitment(
    system: PowerSystem, schedule: SystemSchedule, *, tolerance: float = 1e-4
) -> pd.DataFrame:
    """Every limit, flow and cost that the schedule gets wrong by more than `tolerance`.

    One row each, with `element`, `limit`, `period` (empty for a cost) and `excess`, which is in
    the limit's own unit: MW, hours, probability or money. What happens inside a VPP is checked
    on its dispatch, by `DispatchValidator`.
    """
    found: list[tuple[str, str, int | None, float]] = [
        (element, limit, period, float(amount))
        for element, limit, amounts in _excesses(system, schedule)
        for period, amount in enumerate(amounts)
        if not amount <= tolerance
    ]
    costs = cost_excess(system, schedule).items()
    found += [(part, "cost", None, error) for part, error in costs if not error <= tolerance]
    return pd.DataFrame(found, columns=VIOLATION_COLUMNS).astype({"period": "Int64"})


def _excesses(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    data = system.data
    for unit in data.units:
        yield from unit_excess(unit, schedule, system.horizon.hours)
    for provider in (*data.units, *data.vpps):
        yield from reserve_excess(provider, schedule)
    for farm in data.wind:
        p, available = schedule.p_mw[farm.name].to_numpy(), system.available(farm)
        yield farm.name, "available power", p - available
        yield farm.name, "least output", np.minimum(farm.p_min_mw, available) - p
    for store in data.storage:
        yield from storage_excess(store, schedule, system.horizon.hours)
    for link in data.links:
        flow, most = schedule.column("link_mw", link.name), np.array(link.p_max_mw)
        least = -most if link.p_min_mw is None else np.array(link.p_min_mw)
        yield link.name, "link limit", np.maximum(flow - most, least - flow)
    for load in data.loads:
        if load.value_per_mwh is not None:
            served = schedule.column("served_mw", load.name)
            yield (
                load.name,
                "served load",
                np.maximum(served - system.wanted(load).clip(0), -served),
            )
    for part, table, name, price in priced_slacks(system):
        slack = schedule.column(table, name)
        yield (
            name,
            f"{part.replace('_', ' ')} not allowed",
            np.abs(slack) if price is None else -slack,
        )
    yield from grid_excess(system, schedule)
    yield from system_reserve_excess(system, schedule)
