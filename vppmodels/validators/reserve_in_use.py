"""Whether the reserve of a schedule would have covered the errors of a real day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.methods import CHANCE, TWO_STAGE
from vppmodels.data.system.outcomes import errors_by_bus
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.validators.commitment_errors import ROUND_OFF_MW


def short_periods(
    system: PowerSystem,
    method: str,
    schedule: SystemSchedule,
    days: ErrorPaths,
    k: int,
    calls: Sequence[Floats],
) -> tuple[float, float]:
    """In how many periods of day `k` some island's error exceeded its up, and its down reserve.

    Under `chance` only the reserve for errors counts, and under `deterministic` all of it. Two
    stages set none aside, which gives NaN. A VPP's counts until the `calls` on it, by way, VPP and
    period, have lasted as long as it must.
    """
    if method == TWO_STAGE:
        return np.nan, np.nan
    passed = {}
    for farm in system.data.wind:
        available, planned = system.available(farm), schedule.p_mw[farm.name].to_numpy()
        passed[farm.name] = np.divide(planned, available, where=available > 0, out=0 * planned)
    farms = tuple(
        farm.model_copy(update={"p_max_mw": tuple(passed[farm.name] * farm.p_max_mw)})
        for farm in system.data.wind
    )
    curtailed = replace(system, data=system.data.model_copy(update={"wind": farms}))
    [errors] = errors_by_bus(curtailed, days.chosen(np.array([k]), np.ones(1)))
    counts = []
    for way, sign, called in zip(("up", "down"), (1, -1), calls, strict=True):
        left = _reserve_by_bus(system, method, schedule, way, called) + sign * errors
        fixed = system.series(getattr(system.data.reserve, f"{way}_mw")) * (method == CHANCE)
        by_island = [np.bincount(grid.islands, left[:, t]) for t, grid in enumerate(system.grids)]
        least = [min(mw.min(), mw.sum() - fixed[t]) for t, mw in enumerate(by_island)]
        counts.append(float(np.less(least, -ROUND_OFF_MW).sum()))
    return counts[0], counts[1]


def _reserve_by_bus(
    system: PowerSystem, method: str, schedule: SystemSchedule, way: str, called: Floats
) -> Floats:
    data, held = system.data, getattr(schedule, f"reserve_{way}_mw").copy()
    for vpp, calls in zip(data.vpps, called, strict=True) if system.sustained_periods else ():
        mw = held[vpp.name].to_numpy()
        parts = np.divide(calls, mw, where=mw > ROUND_OFF_MW, out=0 * calls)
        held[vpp.name] = mw * np.clip(system.sustained_periods - parts.cumsum() + parts, 0, 1)
    for product in data.reserve_products if method == CHANCE else ():
        if product.direction == way and product.name in schedule.product_mw:
            held = held.sub(schedule.product_mw[product.name], fill_value=0.0)
    by_bus = np.zeros(system.demand.shape)
    for plant in (*data.units, *data.vpps):
        by_bus[system.bus_index(plant.bus)] += held[plant.name].to_numpy().clip(min=0)
    return by_bus
