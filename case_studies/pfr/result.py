"""The result of the power flexibility range: polygons, their set-points and their errors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.tables import dispatch_table
from vppmodels.data.case.idle import relaxation_warning
from vppmodels.data.case.plant import Plant
from vppmodels.geometry.polygon import Polygon
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DER_LIMITS = "capability of the DERs"
_NAMES_PER_EDGE = 3  # one for each phase of a bus
_MOST_OF_IT = 0.9  # of the P that was reached; less is worth a warning
_WORTH_A_WARNING = 0.005  # of the range's width


class AcError(NamedTuple):
    """The worst that a load flow at forecast finds at the set-points of a range's vertices."""

    pcc_error_mva: float = 0.0
    voltage_excess_pu: float = 0.0
    current_excess: float = 0.0  # in parts of the rating
    unsolved_vertices: int = 0

    @classmethod
    def of(cls, plant: Plant, period: int, polygon: Polygon, set_points: Floats) -> AcError:
        """Run the load flow of each vertex."""
        if plant.network is None or polygon.is_empty:
            return cls()
        flows = plant.grid_at(period).solve_many(plant.inputs(period, set_points))
        solved, (v_min, v_max) = flows.converged, plant.voltage_band(period)
        outside = np.maximum(flows.voltage - v_max, v_min - flows.voltage)
        errors = (np.abs(flows.pcc - polygon.vertices @ [1, 1j]), outside, abs(flows.loading) - 1)
        pcc, voltage, current = (float(error[solved].max(initial=0.0)) for error in errors)
        return cls(pcc, voltage, current, int((~solved).sum()))


@dataclass(frozen=True, eq=False)
class PeriodRange:
    """The range of one period at one confidence, with the set-points of each vertex.

    No search got more than `error_mva` beyond an edge; NaN if unknown. `binding` names the limits
    that hold back the edge after each vertex. In the AC model, no checked point of an edge is more
    than `edge_shortfall_mva` from being delivered, and `reached` is the hull of the points found,
    before edges were cut back. `fault` says why the polygon is empty.
    """

    period: int
    confidence: float
    polygon: Polygon
    set_points: Floats
    error_mva: float
    fault: str | None = None
    binding: tuple[tuple[str, ...], ...] = ()
    ac_error: AcError = field(default_factory=AcError)
    edge_shortfall_mva: float | None = None
    reached: Polygon | None = None

    @classmethod
    def empty(cls, plant: Plant, period: int, confidence: float | None, fault: str) -> PeriodRange:
        """The range of an infeasible period."""
        set_points = np.zeros((0, 2 * len(plant.der_phases)))
        return cls(
            period,
            confidence or plant.confidence,
            Polygon(np.zeros((0, 2)), fault),
            set_points,
            0.0,
            fault,
        )

    def warning(self) -> str | None:
        """How a convex polygon misrepresents this range, if it does."""
        if self.reached is None or self.edge_shortfall_mva is None:
            return None
        if self.edge_shortfall_mva > _WORTH_A_WARNING * np.ptp(self.reached.vertices, axis=0).max():
            return (
                "the AC range is too thin and bent for a convex polygon. The vertices are exact; "
                f"the edges are up to {self.edge_shortfall_mva:.2g} MVA off."
            )
        if np.ptp(self.polygon.p_range) < _MOST_OF_IT * np.ptp(self.reached.p_range):
            return (
                "the AC range is bent, and the polygon is a convex part of it. Outside it, P from "
                "{:.4g} to {:.4g} MW was reached.".format(*self.reached.p_range)
            )
        return None


@dataclass(frozen=True, eq=False)
class PfrResult(StudyResult):
    """The ranges of a plant."""

    plant: Plant
    model: str
    ranges: tuple[PeriodRange, ...]

    def polygon(self, period: int, confidence: float | None = None) -> Polygon:
        """The range of a period, at the first confidence computed unless one is given."""
        for found in self.ranges:
            if found.period == period and confidence in (None, found.confidence):
                return found.polygon
        raise KeyError(f"no range was computed for period {period} at confidence {confidence}")

    @property
    def faults(self) -> list[str]:
        """Why each empty range is empty."""
        return [found.fault for found in self.ranges if found.fault]

    @property
    def table(self) -> pd.DataFrame:
        """The vertices, counter-clockwise: `pfr.csv`."""
        table = self._keys()
        table.insert(1, "time", self.plant.horizon.times[table["period"]])
        table[["p_mw", "q_mvar"]] = np.vstack([found.polygon.vertices for found in self.ranges])
        return table

    @property
    def dispatch(self) -> pd.DataFrame:
        """The set-points of each vertex: `pfr_dispatch.csv`."""
        set_points = np.vstack([found.set_points for found in self.ranges])
        return dispatch_table(self.plant, set_points, self._keys())

    @property
    def edges(self) -> pd.DataFrame:
        """What limits the edge from each vertex to the next, dearest first: `pfr_edges.csv`."""
        rows = [
            (found.period, found.confidence, vertex, text)
            for found in self.ranges
            for vertex, names in enumerate(found.binding)
            for text in ["; ".join([*dict.fromkeys(names)][:_NAMES_PER_EDGE]) or DER_LIMITS]
        ]
        return pd.DataFrame(rows, columns=["period", "confidence", "vertex", "limit"])

    @property
    def ac_error(self) -> AcError:
        """The worst over all ranges of what the load flow finds at their vertices."""
        pcc, voltage, current, unsolved = zip(*(one.ac_error for one in self.ranges), strict=True)
        return AcError(max(pcc), max(voltage), max(current), sum(unsolved))

    @property
    def notes(self) -> list[str]:
        """What a user should know before relying on the polygons."""
        notes = relaxation_warning(self.plant)
        notes += [
            f"{self.plant.horizon.label(one.period)}: {text}"
            for one in self.ranges
            if (text := one.warning())
        ]
        if self.model == "linear" and self.plant.network is not None:
            pcc, voltage, current, unsolved = self.ac_error
            notes.append(
                f"In AC, the linear model's vertices are up to {pcc:.3g} MVA off at the PCC, "
                f"{voltage:.4f} p.u. outside the voltage limits and {current:.1%} over a rating."
                + (f" {unsolved} vertices have no load flow." if unsolved else "")
            )
        return notes

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        shortfalls = [one.edge_shortfall_mva for one in self.ranges]
        return {
            "pfr": {
                "model": self.model,
                "error_mva": max(found.error_mva for found in self.ranges),
                "ac_error": self.ac_error._asdict(),
                "edge_shortfall_mva": max((s for s in shortfalls if s is not None), default=None),
                "infeasible": self.faults,
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {
            "pfr.csv": self.table,
            "pfr_dispatch.csv": self.dispatch,
            "pfr_edges.csv": self.edges,
            "pfr.png": self.plot(),
        }

    def plot(self) -> Figure:
        """The polygons in the P-Q plane."""
        from vppmodels.plots.ranges import plot_ranges

        return plot_ranges(self.table)

    def _keys(self) -> pd.DataFrame:
        rows = [
            (found.period, found.confidence, vertex)
            for found in self.ranges
            for vertex in range(len(found.set_points))
        ]
        table = pd.DataFrame(rows, columns=["period", "confidence", "vertex"])
        return table.astype({"period": int, "confidence": float, "vertex": int})
