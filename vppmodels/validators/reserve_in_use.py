"""Whether the reserve of a schedule covers the errors of whole days."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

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
    [errors] = _let_through(system, schedule, days.chosen(np.array([k]), np.ones(1)))
    counts = []
    for way, sign, called in zip(("up", "down"), (1, -1), calls, strict=True):
        left = _reserve_by_bus(system, method, schedule, way, called) + sign * errors
        fixed = system.series(getattr(system.data.reserve, f"{way}_mw")) * (method == CHANCE)
        by_island = [np.bincount(grid.islands, left[:, t]) for t, grid in enumerate(system.grids)]
        least = [min(mw.min(), mw.sum() - fixed[t]) for t, mw in enumerate(by_island)]
        counts.append(float(np.less(least, -ROUND_OFF_MW).sum()))
    return counts[0], counts[1]


def risk_of_using_up(system: PowerSystem, schedule: SystemSchedule, paths: ErrorPaths) -> Floats:
    """The further share of periods that lack reserve, if the VPPs' lasts 1, 2, ... periods.

    It is that of the worse way, on equally likely `paths`. The VPPs are called last.
    """
    errors, risks = _let_through(system, schedule, paths).sum(axis=1), []
    lasts = np.arange(1, len(system.horizon) + 1)
    for way, sign in (("up", -1), ("down", 1)):
        fixed = system.series(getattr(system.data.reserve, f"{way}_mw"))
        held = _for_errors(system, schedule, way)
        limited = held[[vpp.name for vpp in system.data.vpps]].sum(axis=1).to_numpy()
        beyond = sign * errors - (held.sum(axis=1).to_numpy() - fixed - limited).clip(min=0)
        wanted = np.divide(beyond, limited, where=limited > ROUND_OFF_MW, out=0 * beyond)
        used, covered = wanted.clip(0, 1).cumsum(axis=1), (wanted > 0) & (wanted <= 1)
        risks.append([np.mean(covered & (used > periods)) for periods in lasts])
    return np.asarray(np.max(risks, axis=0))


def _let_through(system: PowerSystem, schedule: SystemSchedule, paths: ErrorPaths) -> Floats:
    """The errors by path, bus and period, of which a curtailed farm passes on its part."""
    farms = []
    for farm in system.data.wind:
        available, planned = system.available(farm), schedule.p_mw[farm.name].to_numpy()
        passed = np.divide(planned, available, where=available > 0, out=0 * planned)
        farms.append(farm.model_copy(update={"p_max_mw": tuple(passed * farm.p_max_mw)}))
    return errors_by_bus(
        replace(system, data=system.data.model_copy(update={"wind": farms})), paths
    )


def _for_errors(system: PowerSystem, schedule: SystemSchedule, way: str) -> pd.DataFrame:
    """Each plant's reserve, less what it holds for products."""
    held: pd.DataFrame = getattr(schedule, f"reserve_{way}_mw")
    for product in system.data.reserve_products:
        if product.direction == way and product.name in schedule.product_mw:
            held = held.sub(schedule.product_mw[product.name], fill_value=0.0)
    return held


def _reserve_by_bus(
    system: PowerSystem, method: str, schedule: SystemSchedule, way: str, called: Floats
) -> Floats:
    data, whole = system.data, getattr(schedule, f"reserve_{way}_mw")
    held = (_for_errors(system, schedule, way) if method == CHANCE else whole).copy()
    for vpp, calls in zip(data.vpps, called, strict=True) if system.sustained_periods else ():
        mw = whole[vpp.name].to_numpy()
        parts = np.divide(calls, mw, where=mw > ROUND_OFF_MW, out=0 * calls)
        left = mw * (system.sustained_periods - parts.cumsum() + parts)
        held[vpp.name] = np.minimum(held[vpp.name], left)
    by_bus = np.zeros(system.demand.shape)
    for plant in (*data.units, *data.vpps):
        by_bus[system.bus_index(plant.bus)] += held[plant.name].to_numpy().clip(min=0)
    return by_bus
