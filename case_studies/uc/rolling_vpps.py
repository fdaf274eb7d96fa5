"""The VPPs of a rolling horizon: their plants in each window, and their dispatch over all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.uc.checkpoint import Window
from vppmodels.case_studies.uc.delivery import MET_MW, missed_mw
from vppmodels.case_studies.uc.result import DISPATCH_COLUMNS, ScenarioResult
from vppmodels.case_studies.uc.scenario import DER_TOLERANCE
from vppmodels.case_studies.uc.tables import schedule_of_one
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.window import plant_during
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.vpp_misses import Misses
from vppmodels.errors import InputError
from vppmodels.validators.commitment import VIOLATION_COLUMNS


def with_carried_vpps(
    part: PowerSystem, periods: slice, done: list[Window], kept: int
) -> PowerSystem:
    """A window whose plants start from where the windows that are `done` have left their DERs."""
    dispatch, plants, made = joined_dispatch(done, kept), {}, dict[tuple[int, bytes], Plant]()
    for vpp in part.data.vpps:
        if (plant := part.plants.get(vpp.name)) is None:
            raise InputError(
                f"vpp {vpp.name!r}: case: a rolling horizon needs it; an offer holds only for its "
                "whole horizon, and does not tell the state of the DERs"
            )
        earlier = _outputs(plant, dispatch[dispatch["vpp"] == vpp.name])
        try:
            # VPPs that are still alike share a plant, and so an offer.
            key = id(plant), earlier.tobytes()
            plants[vpp.name] = made.setdefault(key, plant_during(plant, periods, earlier))
        except InputError as error:
            raise InputError(f"vpp {vpp.name!r}: {error}") from None
    known = {name: m.correlation for name, m in done[0].misses.items()} if done else {}
    vpps = tuple(
        vpp.model_copy(update={"error_correlation": known.get(vpp.name, vpp.error_correlation)})
        for vpp in part.data.vpps
    )
    return replace(part, data=part.data.model_copy(update={"vpps": vpps}), plants=plants, offers={})


def own_violations(part: PowerSystem, result: ScenarioResult) -> pd.DataFrame:
    """What only a window can tell of its VPPs. Their ramps and energy are checked over all."""
    idle = np.zeros(len(part.horizon))
    own = [
        (f"{name}: {der.name}", limit)
        for name, plant in part.plants.items()
        for der in plant.ders
        for limit in der.coupling_excess(idle, plant.horizon)
    ]
    found, prefixes = result.violations, tuple(f"{name}: " for name in part.plants)
    rows = zip(found["element"], found["limit"], found["period"], strict=True)
    told = [pd.isna(t) or (e.startswith(prefixes) and (e, k) not in own) for e, k, t in rows]
    return found[np.array(told, bool)]


def joined_violations(system: PowerSystem, windows: list[Window], kept: int) -> pd.DataFrame:
    """Those of the kept periods, and each DER's ramps and energy from the case's own start."""
    rows = [
        (element, limit, None if pd.isna(t) else int(t) + n * kept, amount)
        for n, window in enumerate(windows)
        for element, limit, t, amount in window.violations.itertuples(index=False)
        if not (pd.notna(t) and t >= kept)
    ]
    rows += _coupling_violations(system, joined_dispatch(windows, kept))
    return pd.DataFrame(rows, columns=VIOLATION_COLUMNS)


def joined_dispatch(windows: list[Window], kept: int) -> pd.DataFrame:
    """The DERs' set-points in the kept periods."""
    tables = [
        table[table["period"] < kept].assign(period=lambda own, n=n: own["period"] + n * kept)
        for n, window in enumerate(windows)
        if len(table := window.der_dispatch)
    ]
    if not tables:
        return pd.DataFrame(columns=DISPATCH_COLUMNS)
    return pd.concat(tables).sort_values(["vpp", "period"], kind="stable", ignore_index=True)


def joined_misses(windows: list[Window], kept: int) -> dict[str, Misses]:
    """The misses that each window held reserve for."""
    return {
        name: replace(first, levels=np.vstack([w.misses[name].levels[:kept] for w in windows]))
        for name, first in windows[0].misses.items()
    }


def undelivered_mwh(
    system: PowerSystem, planned: SystemSchedule, delivered: SystemSchedule
) -> float:
    """The planned output and reserve that the VPPs did not give."""
    total = 0.0
    for vpp in system.data.vpps:
        missed = missed_mw(schedule_of_one(planned, vpp), schedule_of_one(delivered, vpp))
        total += vpp.count * missed[missed > MET_MW].sum()
    return float(total * system.horizon.hours)


def _outputs(plant: Plant, dispatch: pd.DataFrame) -> Floats:
    by_phase = dispatch["p_mw"].to_numpy(float).reshape(-1, max(len(plant.der_phases), 1))
    return plant.totals(by_phase)


def _coupling_violations(
    system: PowerSystem, dispatch: pd.DataFrame
) -> Iterator[tuple[str, str, int, float]]:
    for name, plant in system.plants.items():
        outputs = _outputs(plant, dispatch[dispatch["vpp"] == name])
        for der, p in zip(plant.ders, outputs.T, strict=True):
            for limit, excess in der.coupling_excess(p, plant.horizon).items():
                for t in np.flatnonzero(excess > DER_TOLERANCE).tolist():
                    yield f"{name}: {der.name}", limit, t, float(excess[t])
