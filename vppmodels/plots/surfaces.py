"""Confidence surfaces, in the manner of Fig. 4."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from vppmodels.arrays import Floats
from vppmodels.geometry.surface import Surface, SurfaceFit
from vppmodels.plots.palette import CONFIDENCE_LABEL, P_LABEL, Q_LABEL, SCALE
from vppmodels.plots.ranges import draw_polygon
from vppmodels.plots.style import finish, new_figure

_MESH = 70


def plot_surface(surface: Surface, fit: SurfaceFit, title: str) -> Figure:
    """The computed contours and, if they have an area, the fit (50) in three dimensions."""
    solid = surface.contours[0].area > 0
    figure = new_figure(11.5 if solid else 6.4, 4.8, f"Confidence surface of {title}")
    plane = figure.add_subplot(1, 1 + solid, 1)
    _draw_contours(plane, surface)
    if solid:
        space = figure.add_subplot(1, 2, 2, projection="3d")
        _draw_heights(space, surface.grid(_MESH), fit, f"Fit with {len(fit.planes)} planes")
    figure.colorbar(ScalarMappable(Normalize(0, 1), SCALE), ax=plane, label=CONFIDENCE_LABEL)
    return figure


def plot_heights(surface: Surface, heights: Mapping[str, Callable[[Floats], Floats]]) -> Figure:
    """Several estimates of one surface side by side, by title."""
    figure = new_figure(5.75 * len(heights), 4.8)
    for place, (title, height) in enumerate(heights.items(), start=1):
        space = figure.add_subplot(1, len(heights), place, projection="3d")
        _draw_heights(space, surface.grid(_MESH), height, title)
    return figure


def _draw_contours(axes: Axes, surface: Surface) -> None:
    for level, contour in zip(surface.levels, surface.contours, strict=True):
        colour = colormaps[SCALE](float(level))
        draw_polygon(axes, contour.vertices, fill=1.0, color=colour, linewidth=0.6)
    finish(axes, P_LABEL, Q_LABEL, "Computed contours")


def _draw_heights(
    axes: Any, points: Floats, height: Callable[[Floats], Floats], title: str
) -> None:
    p, q, z = (values.reshape(_MESH, _MESH) for values in (*points.T, height(points)))
    mesh = {"rcount": _MESH, "ccount": _MESH, "linewidth": 0, "antialiased": False}
    axes.plot_surface(p, q, z, cmap=SCALE, vmin=0, vmax=1, **mesh)
    axes.set(xlabel=P_LABEL, ylabel=Q_LABEL, zlabel=CONFIDENCE_LABEL, zlim=(0, 1))
    axes.set_title(title, fontsize="medium")
    axes.view_init(elev=32, azim=-50)
    axes.set_box_aspect((4, 4, 2.6), zoom=0.92)
