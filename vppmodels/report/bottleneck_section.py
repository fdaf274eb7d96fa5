"""The part of a report that shows what holds flexibility back, and what relaxing it is worth."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from vppmodels.data.case.plant import Plant
from vppmodels.report.charts import Chart
from vppmodels.report.feeder_map import feeder_map
from vppmodels.report.page import Section, Table

_GAINS = {
    "export_mw": "More export (MWh)",
    "import_mw": "More import (MWh)",
    "supply_mvar": "More Q supplied (Mvarh)",
    "absorb_mvar": "More Q absorbed (Mvarh)",
}


def bottleneck_section(
    plant: Plant,
    binding: Sequence[Collection[str]],
    gains: pd.DataFrame,
    profits: Mapping[str, tuple[str, float]] | None,
) -> Section | None:
    """None where there is nothing but the DERs to hold a plant back.

    Args:
        plant: The case.
        binding: By period, the limits that bound its range.
        gains: By period and limit, how far a step of that limit widens the range.
        profits: By limit, its step and the profit of that; None without prices.
    """
    items: list[Chart | Table] = [feeder_map(plant, binding)] if plant.feeder else []
    texts = ["The map marks the limits that bound the chosen period's range."] * len(items)
    table = _worth(gains, profits, plant.horizon.hours)
    if len(table):
        items.append(Table("What relaxing each limit would be worth", [table], wide=True))
        texts.append(
            "The table relaxes one limit at a time in the linear model, so it counts only what is "
            "gained before the next one binds. Each period's range is taken alone and added up, "
            "whether or not the stores could keep it up."
            + (
                " Profit is that of the best day at the study's prices."
                if profits is not None
                else ""
            )
        )
    elif items:
        texts.append("The DERs themselves set the greatest P and Q in every period.")
    return Section("Bottlenecks", " ".join(texts), items) if items else None


def _worth(
    gains: pd.DataFrame, profits: Mapping[str, tuple[str, float]] | None, hours: float
) -> pd.DataFrame:
    by_limit = gains.groupby(["limit", "step"])
    table = (hours * by_limit[list(_GAINS)].sum()).astype(float).round(5).rename(columns=_GAINS)
    table.insert(0, "Periods", by_limit.size())
    table = table.loc[table[list(_GAINS.values())].sum(axis=1).sort_values(ascending=False).index]
    for limit, (step, profit) in (profits or {}).items():
        table.loc[(limit, step), "More profit"] = round(profit, 6)
    table = table.fillna(0.0).astype({"Periods": int})
    return table.rename_axis(["Limit", "Relaxed by"]).reset_index()
