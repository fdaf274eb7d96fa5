"""An offer with what stays with the plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.groups import Rule
from vppmodels.case_studies.offer.model import offer_mps
from vppmodels.case_studies.offer.value import Value
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.data.offer.schema import Offer, VirtualUnit
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The part of the value below which an offer is warned of.
_ENOUGH = 0.9
_LIMITS = ["p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "e_min_mwh", "e_max_mwh"]


@dataclass(frozen=True, eq=False)
class OfferResult(StudyResult):
    """The `offer`, and what stays with the plant.

    Attributes:
        rule: Gives the set-points for the units' outputs.
        limits: The network in the set-points, with the offer's allowance for the AC equations.
        value: What the offer keeps, on price days that it was not built from.
        usual_prices: The mean of the price days that it was built for.
        held: Always empty, since every DER has a unit.
    """

    plant: Plant
    offer: Offer
    rule: Rule
    limits: tuple[PeriodNetwork, ...]
    value: Value
    usual_prices: Floats
    held: tuple[str, ...] = ()

    @property
    def value_kept(self) -> float:
        """The part of the value of the plant's flexibility that the offer keeps."""
        return self.value.kept

    @property
    def warnings(self) -> tuple[str, ...]:
        """That it keeps too little, if so, and what would help."""
        value, units, ders = self.value, len(self.offer.units), len(self.plant.ders)
        if value.kept >= _ENOUGH:
            return ()
        advice = []
        if units < ders:
            advice.append(f"allow more units, such as --units {min(max(2 * units, 4), ders)}")
            if not value.from_history:
                advice.append("give past prices as [market] history")
        if any(period.losses for period in self.limits):
            if any(not der.balanced and len(der.connections) > 1 for der in self.plant.ders):
                advice.append("balance the feeder, as a unit moves a DER's phases alike")
            advice.append("relieve the limits that bind, near which it keeps room for AC losses")
        advice.append("schedule with --model detailed")
        return (
            f"The offer keeps only {100 * value.kept:.0f} % of the value of the plant's "
            f"flexibility, with {units} unit(s) for {ders} DER(s). To keep more: "
            f"{'; or '.join(advice)}.",
        )

    @property
    def table(self) -> pd.DataFrame:
        """The widest limits of each unit in each period."""
        periods = range(self.offer.periods)
        rows = [
            (k, t, *limits)
            for k, unit in enumerate(self.offer.units)
            for t, limits in zip(periods, _limits(unit).tolist(), strict=True)
        ]
        table = pd.DataFrame(rows, columns=["unit", "period", *_LIMITS]).astype({"period": int})
        table.insert(2, "time", self.plant.horizon.times[table["period"]])
        return table

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        units, value = self.offer.units, self.value
        return {
            "offer": {
                "units": len(units),
                "batteries": sum(_stores_energy(unit) for unit in units),
                "trajectories": sum(len(u.trajectories.p_mw) for u in units if u.trajectories),
                "network_rows": sum(len(period.bounds) for period in self.offer.limits),
                "held": list(self.held),
                "value_kept": value.kept,
                "value_kept_lp": value.kept_by_lp,
                "value_kept_fixed_plan": value.kept_by_fixed_plan,
                "value_of_flexibility": value.per_day,
                "value_days": value.days,
                "value_prices": "history" if value.from_history else "made up",
                "value_with_shared_limits": value.with_shared_limits,
                "warnings": list(self.warnings),
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        files = {"offer.json": self.offer.to_json(), "offer.mps": offer_mps(self.offer)}
        if self.offer.has_binaries:
            files["offer_mip.mps"] = offer_mps(self.offer, exact=True)
        return files | {"offer.png": self.plot()}

    def plot(self) -> Figure:
        """The power range and the stored energy of the units."""
        from vppmodels.plots.offers import plot_offer

        return plot_offer(self.table)


def _stores_energy(unit: VirtualUnit) -> bool:
    return unit.store is not None or (unit.level is not None and bool(unit.level.retention.any()))


def _limits(unit: VirtualUnit) -> Floats:
    reactive = np.array([(chart[:, 1].min(), chart[:, 1].max()) for chart in unit.charts]).T
    energy = np.full_like(reactive, np.nan)
    if unit.store is not None:
        energy[:] = unit.store.floor_mwh, unit.store.ceiling_mwh
    elif unit.level is not None and _stores_energy(unit):
        energy[0], energy[1] = -unit.level.depth_mwh, 0.0
    return np.vstack([unit.p_range, reactive, energy]).T
