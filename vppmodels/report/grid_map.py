"""Nodal prices and congestion on a schematic of the transmission grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from vppmodels.arrays import Floats, Ints
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.plots.palette import ORANGE, VERMILION
from vppmodels.report.charts import Chart, Trace, label, padded, plane, trace, values

#: The layout takes time and memory by the square of the buses.
MOST_BUSES = 800
_NAMED_BUSES, _SWEEPS = 80, 150
# From so many per cent of its limit on: the legend's name, colour and width.
_LOADINGS = (
    (0, "Line", "#B5B5B5", 1.2),
    (80, "Over 80 %", ORANGE, 3),
    (99.5, "At its limit", VERMILION, 5),
)


def grid_map(system: PowerSystem, frames: Sequence[Mapping[str, pd.DataFrame]]) -> Chart:
    """Each scenario's `prices` and `flows` in the period in which its prices differ most."""
    branches = (*system.data.lines, *system.data.links)
    ends = np.array([[system.bus_index(k.from_bus), system.bus_index(k.to_bus)] for k in branches])
    xy, count = _places(ends, len(system.buses)), len(system.data.lines)
    links: Trace = {"line": {"color": "#666666", "dash": "dot"}, "hoverinfo": "skip"}
    fixed = [trace("HVDC link", *_segments(xy[ends[count:]]), **links)] if system.data.links else []
    drawn = [_frame(system, frame, xy, ends[:count]) for frame in frames]
    x, y = ({"visible": False, **padded(along)} for along in xy.T)
    axes = plane("", "", xaxis=x, yaxis=y, hovermode="closest")
    axes["margin"] |= {"l": 5, "b": 5}
    title = "The grid as a schematic, in the period in which its prices differ most"
    return Chart(title, axes, drawn, tall=True, background=fixed, wide=True)


def _frame(
    system: PowerSystem, tables: Mapping[str, pd.DataFrame], xy: Floats, ends: Ints
) -> list[Trace]:
    by_period = tables["prices"].groupby("period")["price_per_mwh"]
    t = int((by_period.max() - by_period.min()).fillna(0).round(6).idxmax())
    prices, flows = by_period.get_group(t).to_numpy(), tables["flows"].query("period == @t")
    percent = np.nan_to_num(100 * flows["flow_mw"].abs() / flows["limit_mw"])
    bands = np.searchsorted([least for least, *_ in _LOADINGS], percent, side="right") - 1
    found = [
        trace(
            name,
            *_segments(xy[ends[bands == band]]),
            line={"color": colour, "width": width},
            hoverinfo="skip",
        )
        for band, (_, name, colour, width) in enumerate(_LOADINGS)
        if (bands == band).any()
    ]
    hover: Trace = {"hoverinfo": "text", "mode": "markers", "showlegend": False}
    lines = zip(flows["line"], flows["flow_mw"], percent, strict=True)
    texts = [label(f"{name}: {abs(mw):,.0f} MW, {part:.0f} %") for name, mw, part in lines]
    found.append(
        trace("", *xy[ends].mean(axis=1).T, hovertext=texts, marker={"opacity": 0}, **hover)
    )
    scale = {
        "title": {"text": f"Price per MWh, {system.horizon.times[t]:%d %b %H:%M}", "side": "right"}
    }
    marker: Trace = {
        "color": values(prices),
        "colorscale": "Viridis",
        "colorbar": scale | {"thickness": 12},
    }
    marker |= {"size": 13 if len(xy) <= _NAMED_BUSES else 7}
    texts = [label(f"bus {b}: {price:,.2f}") for b, price in zip(system.buses, prices, strict=True)]
    buses = trace("", *xy.T, marker=marker, hovertext=texts, **hover)
    if len(xy) <= _NAMED_BUSES:
        buses |= {"mode": "markers+text", "text": values(system.buses), "textposition": "top left"}
    return [*found, buses]


def _segments(pairs: Floats) -> Floats:
    return np.pad(pairs, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T


def _places(ends: Ints, count: int) -> Floats:
    """Distances on the page near the number of branches between buses, by stress majorization."""
    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), shape=(count, count))
    hops = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    xy = axes[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1]) / 2)
    xy += np.random.default_rng(0).normal(0, 0.05, xy.shape)  # twins would stay on one spot
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros_like(hops))
    spread = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_SWEEPS):
        pull = weights * hops / np.linalg.norm(xy[:, None] - xy, axis=2).clip(min=1e-9)
        xy = spread @ (pull.sum(axis=1, keepdims=True) * xy - pull @ xy)
    return np.asarray(xy)
