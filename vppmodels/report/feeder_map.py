"""The map of a feeder, with its DERs and the limits that bind in each period."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, cycle
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.constraints import CURRENT, VOLTAGE_HIGH, VOLTAGE_LOW, limit_name
from vppmodels.data.case.plant import Plant
from vppmodels.network import Feeder
from vppmodels.network.layout import Layout
from vppmodels.plots import palette
from vppmodels.report.charts import Chart, Trace, label, padded, plane, trace

# Markers stand off their bus, each kind in its own direction, so that none hides another.
_ANGLES, _STANDOFF = (300, 240, 60, 270, 120, 90), 11
_LIMITS: dict[int, tuple[str, dict[str, Any]]] = {
    VOLTAGE_HIGH: (
        "Upper voltage limit",
        {"symbol": "triangle-down", "angle": 180, "standoff": 15, "color": palette.VERMILION},
    ),
    VOLTAGE_LOW: (
        "Lower voltage limit",
        {"symbol": "triangle-down", "standoff": 15, "color": palette.BLUE},
    ),
    CURRENT: ("Rating", {"symbol": "x", "color": "#000000"}),
}
_UNLISTED = ("Branches", "Buses")
_SMALLEST, _LARGEST = 5, 18  # pixels across a DER's marker, whose area shows its size
_NAMED_BUSES, _HOVERED_BUSES, _HOVERED_NAMES = 25, 1500, 6


def feeder_map(plant: Plant, binding: Sequence[Collection[str]]) -> Chart:
    """`binding` has, for each period, the names of the limits that bound its range."""
    feeder = plant.grid.feeder
    assert feeder is not None
    layout = Layout.of(feeder)
    ends = np.pad(layout.xy[layout.branches], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    wires: dict[str, Any] = {"line": {"color": "#9A9A9A", "width": 1.2}, "hoverinfo": "skip"}
    fixed = [trace("Branches", *ends.reshape(-1, 2).T, **wires)]
    if len(buses := [bus for bus in feeder.bus_table if bus.connections]) <= _HOVERED_BUSES:
        spots = [(layout.of_bus(feeder, bus.name), f"bus {bus.name}") for bus in buses]
        dots = _markers("Buses", spots, size=4, color="#666666")
        if len(buses) <= _NAMED_BUSES:
            names = [text.split("<br>")[0].removeprefix("bus ") for text in dots["hovertext"]]
            dots |= {"mode": "markers+text", "text": names}
            dots |= {"textposition": "top left", "textfont": {"size": 11}}
        fixed.append(dots)
    pcc = [(layout.of_bus(feeder, feeder.pcc_bus), f"PCC, bus {feeder.pcc_bus}")]
    fixed += [
        *_der_traces(plant, feeder, layout),
        _markers("PCC", pcc, size=13, symbol="star", color="#000"),
    ]
    found = _places(plant, feeder, layout, set().union(*binding))
    frames = [
        [
            _markers(name, spots, size=12, **style)
            for kind, (name, style) in _LIMITS.items()
            if (spots := [(found[n][1], n) for n in names if n in found and found[n][0] == kind])
        ]
        for names in binding
    ]
    x, y = ({"visible": False, **padded(along)} for along in layout.xy.T)
    to_scale = {"scaleanchor": "x"} if layout.from_file else {}
    axes = plane("", "", xaxis=x, yaxis=y | to_scale, hovermode="closest")
    axes["margin"] |= {"l": 5, "b": 5}
    for one in chain(fixed, *frames):
        one["showlegend"] = False
    keys = {
        one["name"]: one["marker"] for one in chain(fixed, *frames) if one["name"] not in _UNLISTED
    }
    # The legend gets markers of its own, which stand off nothing.
    fixed += [
        trace(name, [np.nan], [np.nan], mode="markers", marker=marker | {"standoff": 0, "size": 11})
        for name, marker in keys.items()
    ]
    title = "Map" if layout.from_file else "Schematic, from the PCC outward"
    return Chart(title, axes, frames, tall=True, background=fixed, wide=True)


def _der_traces(plant: Plant, feeder: Feeder, layout: Layout) -> Iterator[Trace]:
    at_bus: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for der in plant.ders:
        at_bus[der.kind][der.bus or ""].append(der)
    sizes = {
        kind: np.array([sum(der.rating_mva for der in ders) for ders in buses.values()])
        for kind, buses in at_bus.items()
    }
    largest = max((own.max() for own in sizes.values()), default=0.0) or 1.0
    for (kind, buses), angle in zip(at_bus.items(), cycle(_ANGLES)):
        spots = [
            (layout.of_bus(feeder, bus), f"{der.name}: {der.rating_mva:.3g} MVA at bus {bus}")
            for bus, ders in buses.items()
            for der in ders
        ]
        totals: dict[tuple[float, ...], float] = defaultdict(float)
        for bus, size in zip(buses, sizes[kind], strict=True):
            totals[tuple(layout.of_bus(feeder, bus))] += size
        across = np.maximum(_LARGEST * np.sqrt(np.array([*totals.values()]) / largest), _SMALLEST)
        style = {
            "color": palette.KINDS.get(kind, palette.GREY),
            "angle": angle,
            "standoff": _STANDOFF,
        }
        yield _markers(kind, spots, size=across.round(1).tolist(), **style)


def _places(
    plant: Plant, feeder: Feeder, layout: Layout, names: set[str]
) -> dict[str, tuple[int, Floats]]:
    """The kind and the place of each network limit among the names."""
    return {
        name: (kind, layout.of_meter(meters, row))
        for kind, meters in zip(
            _LIMITS, (feeder.voltages, feeder.voltages, feeder.currents), strict=True
        )
        for row in range(len(plant.grid.current_names if kind == CURRENT else meters.names))
        if (name := limit_name(plant, kind, row)) in names
    }


def _markers(name: str, spots: Sequence[tuple[Floats, str]], **marker: Any) -> Trace:
    """One marker for each place, which names all that is there."""
    texts: dict[tuple[float, ...], list[str]] = defaultdict(list)
    for xy, text in spots:
        texts[tuple(xy)].append(label(text))
    hover = [
        "<br>".join(own[:_HOVERED_NAMES] + ["..."] * (len(own) > _HOVERED_NAMES))
        for own in texts.values()
    ]
    style: dict[str, Any] = {
        "mode": "markers",
        "marker": marker,
        "hovertext": hover,
        "hoverinfo": "text",
    }
    return trace(name, *np.array(list(texts)).T, **style)
