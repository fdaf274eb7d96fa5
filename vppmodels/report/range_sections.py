"""The parts of an evaluation's report that show the P-Q range."""

from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.geometry.surface import Surface, SurfaceFit
from vppmodels.plots import palette
from vppmodels.plots.palette import CONFIDENCE_LABEL, P_LABEL, Q_LABEL
from vppmodels.report.charts import TIME_LABEL, Chart, Trace, padded, plane, steps, trace, values
from vppmodels.report.page import Section, Table

_MESH = 90
_LABEL_GAP = 0.1  # of the chart, which is two digits wide on a phone
_CONTOUR_STYLES = (
    (palette.ORANGE, "dot"),
    (palette.GREY, "dash"),
    (palette.GREEN, "dashdot"),
    (palette.PURPLE, "longdash"),
)
_MODEL_STYLES = ((palette.BLUE, "solid"), (palette.ORANGE, "dot"))
_AC_CHECKS = (
    ("pcc_error_mva", "Error at the PCC", "Error (MVA)", 1),
    ("voltage_excess_pu", "Voltage outside its limits", "Excess (p.u.)", 1),
    ("current_excess", "Current above its rating", "Excess (% of rating)", 100),
)


def range_section(ranges: pd.DataFrame, contours: pd.DataFrame, periods: int) -> Section:
    """`ranges` has the rows of `pfr.csv` with the `limit` of each edge; `contours` has none."""
    styles = dict(zip(sorted(set(contours["confidence"])), _CONTOUR_STYLES, strict=False))
    own, others = _by_period(ranges, periods), _by_period(contours, periods)
    p, q = (padded([*ranges[axis], *contours[axis]]) for axis in ("p_mw", "q_mvar"))
    spans = np.array([np.ptp(axis.get("range", [0, 1])) for axis in (p, q)])
    frames = [
        [*_range_traces(rows, spans), *_contour_traces(lines, styles)]
        for rows, lines in zip(own, others, strict=True)
    ]
    layout = plane(P_LABEL, Q_LABEL, xaxis=p, yaxis=q, hovermode="closest")
    return Section(
        "Range",
        "What the plant can exchange at its point of common coupling (PCC) in one period, leaving "
        "ramps and stored energy aside. Each limit holds with the stated confidence on its own; "
        "the chance that all hold at once is lower. The thin contours come from the linear model, "
        "which can overstate the range. An empty chart is an infeasible period.",
        [
            Chart("P-Q range", layout, frames, tall=True),
            Table("What limits each edge", [_edge_table(rows) for rows in own]),
        ],
    )


def surface_section(surface: Surface, fit: SurfaceFit, period: str, rmse: float) -> Section:
    """The surface of one period and its fit, in three dimensions."""
    if surface.contours[0].area == 0:
        return Section("Surface", f"The range of {period} has no area, so there is none to draw.")
    points = surface.grid(_MESH)
    labels = {"xaxis": P_LABEL, "yaxis": Q_LABEL, "zaxis": CONFIDENCE_LABEL}
    scene: dict[str, Any] = {axis: {"title": {"text": text}} for axis, text in labels.items()}
    scene["aspectratio"] = {"x": 1, "y": 1, "z": 0.6}
    scene["camera"] = {"eye": {"x": 1.45, "y": -1.7, "z": 1.2}, "center": {"z": -0.15}}
    layout = {"scene": scene, "margin": dict.fromkeys("lrtb", 0)}
    heights = {"Computed": surface(points), f"Fit with {len(fit.planes)} planes": fit(points)}
    return Section(
        "Surface",
        f"The confidence with which each point can be delivered in {period}, in the linear model. "
        f"The RMSE of the fit is {rmse:.3g}. Drag to turn a chart.",
        [Chart(title, layout, [[_heights(points, z)]], tall=True) for title, z in heights.items()],
    )


def ac_section(errors: dict[str, pd.DataFrame], edges: pd.DatetimeIndex) -> Section:
    """`errors` has, by the name of a model, what the load flow finds in each period."""
    charts = []
    for column, title, unit, factor in _AC_CHECKS:
        lines = [
            steps(name, edges, factor * table[column], colour, line={"dash": dash})
            for (name, table), (colour, dash) in zip(errors.items(), _MODEL_STYLES, strict=False)
        ]
        worst = max(factor * table[column].fillna(0).max() for table in errors.values())
        axis = padded([0.0, max(worst, 1e-3)])
        charts.append(Chart(title, plane(TIME_LABEL, unit, yaxis=axis), [lines]))
    unsolved = "".join(
        f" {name}: {count:.0f} vertices have no load flow."
        for name, table in errors.items()
        if (count := table["unsolved_vertices"].sum())
    )
    text = (
        "The set-points of every vertex were put through the full load flow at forecast. The "
        "charts show the worst vertex of each period, beside the same check of the linear model."
    )
    return Section("AC check", text + unsolved, charts)


def _by_period(table: pd.DataFrame, periods: int) -> list[pd.DataFrame]:
    groups = dict(list(table.groupby("period")))
    return [groups.get(period, table.iloc[:0]) for period in range(periods)]


def _ring(rows: pd.DataFrame) -> Floats:
    vertices = rows[["p_mw", "q_mvar"]].to_numpy(float)
    return np.vstack([vertices, vertices[:1]])


def _range_traces(rows: pd.DataFrame, spans: Floats) -> list[Trace]:
    if rows.empty:
        return []
    ring, name = _ring(rows), f"Range at confidence {rows['confidence'].iloc[0]:g}"
    style: dict[str, Any] = {"line": {"color": palette.BLUE, "width": 2.5}, "marker": {"size": 5}}
    style |= {"fill": "toself", "fillcolor": "rgba(0,114,178,0.12)", "hoveron": "points"}
    middles = (ring[:-1] + ring[1:]) / 2
    outward = np.diff(ring / spans, axis=0)[:, ::-1] * [1, -1]
    shown = _spaced(middles / spans, np.hypot(*outward.T))
    limits: dict[str, Any] = {
        "text": [str(edge) * bool(on) for edge, on in zip(rows["vertex"], shown, strict=True)],
        "customdata": values(rows["vertex"]),
        "textposition": [_beside(normal) for normal in outward],
        "textfont": {"size": 10},
        "cliponaxis": False,
        "hovertext": [text.replace("; ", "<br>") for text in values(rows["limit"].astype(str))],
        "hovertemplate": "Edge %{customdata}<br>%{hovertext}<extra></extra>",
        "marker": {"size": 3, "color": palette.BLUE},
    }
    return [
        trace(name, ring[:, 0], ring[:, 1], mode="lines+markers", **style),
        trace(
            "Edges", middles[:, 0], middles[:, 1], mode="markers+text", showlegend=False, **limits
        ),
    ]


def _spaced(middles: Floats, lengths: Floats) -> list[bool]:
    """Which edges get a number: the longest first, and none too near one that has its own."""
    kept: list[int] = []
    for edge in np.argsort(-lengths, kind="stable").tolist():
        if (np.hypot(*(middles[kept] - middles[edge]).T) >= _LABEL_GAP).all():
            kept.append(edge)
    return [edge in kept for edge in range(len(middles))]


def _beside(normal: Floats) -> str:
    """The side of a point on which its label lies outside the polygon."""
    across, up = np.round(1.2 * normal / (np.hypot(*normal) or 1.0)).astype(int) + 1
    return f"{('bottom', 'middle', 'top')[up]} {('left', 'center', 'right')[across]}"


def _contour_traces(rows: pd.DataFrame, styles: dict[float, tuple[str, str]]) -> list[Trace]:
    traces = []
    for level, contour in rows.groupby("confidence"):
        line = {"color": styles[level][0], "dash": styles[level][1], "width": 1.3}
        traces.append(trace(f"Linear, {level:g}", *_ring(contour).T, line=line, hoverinfo="name"))
    return traces


def _edge_table(rows: pd.DataFrame) -> pd.DataFrame:
    names = {"vertex": "Edge", "p_mw": "From MW", "q_mvar": "From Mvar", "limit": "Limit"}
    return rows[list(names)].round(4).rename(columns=names)


def _heights(points: Floats, heights: Floats) -> Trace:
    p, q = points[::_MESH, 0], points[:_MESH, 1]
    z = values(np.round(heights, 3).reshape(_MESH, _MESH).T)
    colours = {"colorscale": palette.SCALE.title(), "cmin": 0, "cmax": 1, "showscale": False}
    hover = "%{x:.3f} MW, %{y:.3f} Mvar: %{z}<extra></extra>"
    return trace("", p, q, type="surface", z=z, hovertemplate=hover, **colours)
