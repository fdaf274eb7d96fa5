"""The part of a report that shows where the feeder's controls stand, and which limits gave way."""

from itertools import cycle

import pandas as pd

from vppmodels.data.case.feeder_day import FeederDay
from vppmodels.plots import palette
from vppmodels.report.charts import TIME_LABEL, Chart, period_edges, plane, steps
from vppmodels.report.page import Section, Table

_MOST_LIMITS = 200  # a large feeder may have thousands, which the result file lists


def feeder_section(day: FeederDay) -> Section | None:
    """None for a feeder without controls whose limits all hold as stated."""
    positions, relaxed = day.control_positions(), day.relaxed_limits()
    items: list[Chart | Table] = []
    texts = []
    if len(positions):
        edges = period_edges(day.horizon)
        controls = zip(positions.groupby("control", sort=False), cycle(palette.COLOURS))
        traces = [steps(name, edges, own["position"], colour) for (name, own), colour in controls]
        items.append(
            Chart("Taps and switched capacitors", plane(TIME_LABEL, "Position (steps)"), [traces])
        )
        texts.append(
            "Taps and switched capacitors stay where the network file leaves them."
            if day.network.controls == "held"
            else "Taps and switched capacitors settle on each period's forecast with the DERs "
            "idle, and are then held."
        )
    if len(relaxed):
        items.append(Table("Relaxed limits", [_by_limit(relaxed).head(_MOST_LIMITS)], wide=True))
        texts.append(
            f"The feeder breaks {relaxed['limit'].nunique()} limit(s) with the DERs idle. In those "
            "periods each is relaxed to its idle value, or lifted if its branch "
            "carries no DER; all others hold. Voltages are in p.u., and currents in parts of the "
            "rating. relaxed_limits.csv lists every period."
        )
    return Section("The feeder's day", " ".join(texts), items) if items else None


def _by_limit(relaxed: pd.DataFrame) -> pd.DataFrame:
    """Each limit in its worst period, the worst limit first."""
    order = (relaxed["idle"] - relaxed["stated"]).abs().sort_values(ascending=False, kind="stable")
    worst = relaxed.loc[order.index].drop_duplicates("limit")
    return pd.DataFrame(
        {
            "Limit": worst["limit"],
            "Stated": worst["stated"],
            "Idle, at worst": worst["idle"],
            "Relaxed to": worst["relaxed_to"].astype(object).where(pd.notna, "lifted"),
            "Periods": worst["limit"].map(relaxed["limit"].value_counts()),
        }
    )
