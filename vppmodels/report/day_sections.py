"""The parts of an evaluation's report that show time coupling, cost and the errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.plots.palette import BLUE, COST_LABEL, ORANGE, P_LABEL, SCALE, SKY, VERMILION
from vppmodels.report.charts import TIME_LABEL, Chart, Trace, padded, plane, steps, tint, trace
from vppmodels.report.page import Section
from vppmodels.uncertainty import Mixture

_BINS = 30
_FAINT = {"color": "#BBBBBB", "width": 0.8}
_MOST_PROFILES = 9
_PROOFS = {
    "proved": "Proved: every schedule within all these bounds can be shared among the DERs, in the "
    "linear network model, to within {violation_upper_mw:.2g} MW.",
    "unrefuted": "Unrefuted: the search found no schedule within these bounds that cannot be "
    "delivered, but there is no proof that there is none.",
}


def coupling_section(
    table: pd.DataFrame, summary: Mapping[str, Any], edges: pd.DatetimeIndex
) -> Section:
    """The bounds of `tcf.csv`, and what its `summary` says of their proof."""

    def at_ends(name: str, column: str, colour: str, **style: Any) -> Trace:
        line = {"color": colour}
        return trace(name, edges[1:], table[column], mode="lines+markers", line=line, **style)

    band = {"fill": "tonexty", "fillcolor": tint(BLUE, 0.1)}
    power = [
        steps("Least", edges, table["p_min_mw"], VERMILION),
        steps("Greatest", edges, table["p_max_mw"], BLUE, **band),
    ]
    ramp = [at_ends("Down", "ramp_down_mw", VERMILION), at_ends("Up", "ramp_up_mw", BLUE, **band)]
    energy = [
        at_ends("Least", "e_min_mwh", VERMILION),
        at_ends("Greatest", "e_max_mwh", BLUE, **band),
    ]
    charts = [
        Chart("Power", plane(TIME_LABEL, P_LABEL), [power]),
        Chart("Ramp", plane(TIME_LABEL, "Change to the next period (MW)"), [ramp]),
        Chart("Energy", plane(TIME_LABEL, "Energy exported so far (MWh)"), [energy]),
    ]
    proof = _PROOFS[summary["status"]].format(**summary)
    return Section("Time coupling", proof, charts if len(table) > 1 else charts[:1])


def cost_section(table: pd.DataFrame, samples: pd.DataFrame, r2: float, periods: int) -> Section:
    """The curves of `cost.csv` and their samples; `r2` is that of the worst fit."""
    frames: list[list[Trace]] = [[] for _ in range(periods)]
    fit = {"mode": "lines+markers", "line": {"color": BLUE}, "marker": {"symbol": "square"}}
    dots = {"mode": "markers", "marker": {"color": ORANGE, "size": 5}}
    for name, rows, style in (("Fit", table, fit), ("Least cost", samples, dots)):
        for period, curve in rows.groupby("period"):
            frames[period].append(trace(name, curve["p_mw"], curve["cost_per_hour"], **style))
    axes = {"xaxis": padded(table["p_mw"]), "yaxis": padded(table["cost_per_hour"])}
    bar = {"title": {"text": "Period"}, "thickness": 12}
    shades = {"color": table["period"].tolist(), "colorscale": SCALE.title(), "colorbar": bar}
    lines = [
        trace(f"Period {period}", curve["p_mw"], curve["cost_per_hour"], line=_FAINT)
        for period, curve in table.groupby("period")
    ]
    corners = trace("", table["p_mw"], table["cost_per_hour"], mode="markers", marker=shades)
    charts = [
        Chart("The chosen period", plane(P_LABEL, COST_LABEL, **axes), frames),
        Chart("All periods", plane(P_LABEL, COST_LABEL, showlegend=False), [[*lines, corners]]),
    ]
    return Section(
        "Cost",
        f"The least cost of each exchange in one period. The worst fit has an R² of {r2:.5f}. "
        "These curves treat stored energy as free; for a schedule of the day, use the offer.",
        charts if len(lines) > 1 else charts[:1],
    )


def error_section(mixtures: Sequence[Mixture], samples: Sequence[Floats] | None) -> Section:
    """The mixture of each period, over the past errors that it was fitted to if there are any."""
    charts = []
    for column, name in enumerate(mixtures[0].profiles[:_MOST_PROFILES]):
        frames = [
            _error_traces(mixture, column, None if samples is None else samples[period][:, column])
            for period, mixture in enumerate(mixtures)
        ]
        layout = plane("Actual - forecast (per unit)", "Density (1 / per unit)", bargap=0.05)
        charts.append(Chart(name, layout, frames))
    source = (
        "The mixture is the one that the case gives."
        if samples is None
        else "The bars are the past errors that it was fitted to: those at a like time of day, "
        "season and forecast."
    )
    more = len(mixtures[0].profiles) - len(charts)
    left = f" {more} further profiles are not shown." if more else ""
    text = f"The Gaussian mixture of each profile's error in the chosen period. {source}{left}"
    return Section("Forecast errors", text, charts)


def _error_traces(mixture: Mixture, column: int, past: Floats | None) -> list[Trace]:
    direction = np.eye(len(mixture.profiles))[column]
    low, high = mixture.quantile([direction, direction], [0.001, 0.999])
    if past is not None:
        low, high = min(low, past.min()), max(high, past.max())
    room = max(0.03 * (high - low), 1e-3)
    fine = np.linspace(low - room, high + room, 3 * _BINS + 1)
    # Differences of the distribution function also show a component that has no variance.
    density = np.diff(mixture.cdf(np.tile(direction, (len(fine), 1)), fine)) / np.diff(fine)
    curve = trace("Mixture", (fine[:-1] + fine[1:]) / 2, density, line={"color": VERMILION})
    if past is None:
        return [curve]
    heights, bins = np.histogram(past, fine[::3], density=True)
    middles = (bins[:-1] + bins[1:]) / 2
    return [trace("Past errors", middles, heights, type="bar", marker={"color": SKY}), curve]
