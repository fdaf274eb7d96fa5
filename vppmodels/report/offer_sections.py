"""The parts of an evaluation's report that show the offer, and a schedule of it."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.plots import palette
from vppmodels.report.charts import TIME_LABEL, Chart, Trace, plane, steps, tint, trace
from vppmodels.report.page import Section, Table

_STORES_DRAWN, _STORES_NAMED = 100, 7
_VALUES = {
    "value_kept": "This offer",
    "value_kept_lp": "As an LP",
    "value_kept_fixed_plan": "A fixed plan",
}
_WIDEST = {
    "p_min_mw": ("Least MW", "min"),
    "p_max_mw": ("Greatest MW", "max"),
    "q_min_mvar": ("Least Mvar", "min"),
    "q_max_mvar": ("Greatest Mvar", "max"),
    "e_min_mwh": ("Least MWh", "min"),
    "e_max_mwh": ("Greatest MWh", "max"),
}


def offer_section(
    table: pd.DataFrame, summary: Mapping[str, Any], edges: pd.DatetimeIndex
) -> Section:
    """The units of an offer, from their limits by period; and the value that it keeps."""
    by_unit = table.groupby("unit")
    power: list[Trace] = []
    for (unit, rows), colour in zip(by_unit, _colours(), strict=False):
        sides = np.maximum(rows["p_max_mw"], 0), np.minimum(rows["p_min_mw"], 0)
        power += _bars(f"Unit {unit}", edges, sides, colour)
    shares = 100 * np.array([summary[key] for key in _VALUES], float)
    style = {"type": "bar", "marker": {"color": [palette.BLUE, palette.SKY, palette.GREY]}}
    kept = trace("", list(_VALUES.values()), shares, text=[f"{x:.1f} %" for x in shares], **style)
    units = by_unit.agg(**{name: (key, how) for key, (name, how) in _WIDEST.items()})
    prices = "past" if summary["value_prices"] == "history" else "made-up"
    return Section(
        "Offer",
        "The virtual units of offer.json and offer.mps: the model of the whole day that a system "
        "operator can schedule. It names no device and no bus. "
        f"On {summary['value_days']} {prices} price days that it was not built from, it keeps "
        f"{shares[0]:.1f} % of what scheduling every DER in detail gains over a flat price.",
        [
            Chart("What each unit can give and take", _stacked("Power (MW)"), [power]),
            Chart(
                "Value kept",
                plane("", "Of the value of flexibility (%)", showlegend=False),
                [[kept]],
            ),
            Table(
                "Widest limits over the day", [units.round(6).reset_index(names="Unit")], wide=True
            ),
        ],
    )


def schedule_section(day: Any, edges: pd.DatetimeIndex, *, own_prices: bool) -> Section:
    """The `prices`, `p_mw`, `outputs` and `stores` of a day of the offer."""
    price = steps("Price", edges, day.prices, palette.VERMILION)
    power: list[Trace] = []
    for (kind, p), colour in zip(day.outputs.items(), _colours(), strict=False):
        power += _bars(kind, edges, (p,), palette.KINDS.get(kind, colour))
    power.append(steps("Export at the PCC", edges, day.p_mw, "#000000"))
    charts = [
        Chart("Price", plane(TIME_LABEL, "Price (currency/MWh)", showlegend=False), [[price]]),
        Chart("Output", _stacked("Power (MW)"), [power]),
    ]
    few, levels = len(day.stores.columns) <= _STORES_NAMED, []
    for ((kind, name), part), colour in zip(
        day.stores.iloc[:, :_STORES_DRAWN].items(), cycle(palette.COLOURS)
    ):
        line = (
            {"color": colour}
            if few
            else {"color": tint(palette.KINDS.get(kind, palette.GREY), 0.5), "width": 1}
        )
        levels.append(trace(name, edges, 100 * part, line=line))
    if levels:
        layout = plane(TIME_LABEL, "Filled (% of its range)", showlegend=few, hovermode="closest")
        charts.append(Chart("Stores", layout, [levels]))
    source = "the study's prices" if own_prices else "a typical day's prices, as the case has none"
    more = len(day.stores.columns) > _STORES_DRAWN
    return Section(
        "Schedule",
        f"The offer's most profitable day at {source}, and what the DERs do on it. The export is "
        "their output less the load and the losses."
        + f" The {_STORES_DRAWN} largest stores are shown."
        * more,
        charts,
    )


def _colours() -> Iterator[str]:
    return cycle([*palette.COLOURS, *(tint(colour, 0.5) for colour in palette.COLOURS)])


def _stacked(unit: str) -> dict[str, Any]:
    return plane(TIME_LABEL, unit, barmode="relative", bargap=0)


def _bars(
    name: str, edges: pd.DatetimeIndex, series: tuple[Floats, ...], colour: str
) -> list[Trace]:
    """Bars that fill their periods, with one entry in the legend."""
    middles = edges[:-1] + (edges[1] - edges[0]) / 2
    style = {"type": "bar", "marker": {"color": colour}, "legendgroup": name}
    return [trace(name, middles, y, showlegend=k == 0, **style) for k, y in enumerate(series)]
