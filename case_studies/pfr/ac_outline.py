"""A convex polygon of AC-feasible points, whose edges can be delivered too."""

from collections.abc import Iterator, Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.pfr.ac_search import AcSearch, Candidate
from vppmodels.geometry.polygon import Polygon, hull_order

Edge = tuple[Candidate, Candidate]

_AXES = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])
_AXIS_STEPS = 8  # a cap; the extremes of P and Q are what users read first
_MOST_PUSHES = 2000  # only a guard against a search that never settles
_CUTTING_ROUNDS = 4  # a cut makes new edges, which may span hollows too
_FAR_OUTSIDE = 0.02  # p.u.
_LEAST_WIDTH_KEPT = 0.3  # a cut that leaves less has met a crescent
_SLIGHT_HOLLOW = 0.005  # of the width; not worth half of the area


class Outline:
    """The range of one period. `vertices` run counter-clockwise.

    `enough`, in MVA, is `tolerance` times the range's width: a smaller gain is not pursued, and a
    smaller miss counts as delivered.
    """

    def __init__(self, search: AcSearch, feasible: Sequence[Candidate], tolerance: float) -> None:
        self._search = search
        self._shortfalls: dict[Edge, float] = {}
        self._visited: dict[tuple[Edge, float], Candidate] = {}
        self._binding: dict[Edge, list[str] | None] = {}
        self.vertices = _hull(feasible)
        self.enough = 1e-9
        # The width is not known at first, so the axes are pushed twice.
        for steps, share in ((1, 1.0), (_AXIS_STEPS, 0.25)):
            for axis in _AXES:
                self._push_along(axis, steps, share * self.enough)
                self.enough = max(tolerance * _width(self.polygon), 1e-9)

    @property
    def polygon(self) -> Polygon:
        """The vertices in the P-Q plane."""
        return Polygon(np.array([vertex.pcc for vertex in self.vertices]))

    def grow(self) -> None:
        """Push each edge outward until none moves."""
        settled: set[Edge] = set()
        for _ in range(_MOST_PUSHES):
            edge = next((edge for edge in self._edges() if edge not in settled), None)
            if edge is None:
                return
            settled.add(edge)
            normal, middle = _normal(edge), self._between(edge, 0.5)
            # A linearisation far outside the limits can mislead, so the ends get their turn.
            for base in (middle, *edge) if middle.point.worst > _FAR_OUTSIDE else (middle,):
                if found := self._search.push(
                    base, normal, float(normal @ edge[0].pcc), self.enough
                ):
                    self.include([found])
                    break
            else:
                self._binding[edge] = self._search.held_back_by(middle)
                self._shortfall(edge)  # while the LP's basis still suits this edge

    def include(self, feasible: Sequence[Candidate]) -> None:
        """Widen the polygon to hold more feasible points."""
        self.vertices = _hull([*self.vertices, *feasible])

    def cut_hollows(self) -> None:
        """Move each edge that spans a hollow of the AC region inward, to the hollow's floor.

        A thin crescent holds no useful convex polygon. It is left whole, and `shortfall` tells.
        """
        whole = self.polygon
        for _ in range(_CUTTING_ROUNDS):
            hollow = [edge for edge in self._edges() if self._shortfall(edge) > self.enough]
            normals = np.array([_normal(edge) for edge in hollow])
            offsets = [_normal(edge) @ edge[0].pcc - self._shortfall(edge) for edge in hollow]
            cut = self.polygon.clip(normals, offsets)
            if not hollow or _width(cut) < _LEAST_WIDTH_KEPT * _width(whole):
                return
            if cut.area < whole.area / 2 and self.shortfall() <= _SLIGHT_HOLLOW * _width(whole):
                return
            found = (self._realise(corner, cut.centre) for corner in cut.vertices)
            self.vertices = _hull([vertex for vertex in found if vertex] or self.vertices)

    def shortfall(self) -> float:
        """The farthest that a checked point of an edge is from being delivered, in MVA."""
        return max((self._shortfall(edge) for edge in self._edges()), default=0.0)

    def binding(self) -> list[list[str]]:
        """The limits that hold each edge back."""
        for edge in self._edges():
            if self._binding.get(edge) is None:
                self._binding[edge] = self._search.binding(self._between(edge, 0.5), _normal(edge))
        return [self._binding[edge] or [] for edge in self._edges()]

    def _edges(self) -> Iterator[Edge]:
        ring = self.vertices
        return zip(ring, [*ring[1:], ring[0]], strict=True) if len(ring) > 1 else iter(())

    def _push_along(self, direction: Floats, steps: int, enough: float) -> None:
        for _ in range(steps):
            base = max(self.vertices, key=lambda vertex: float(direction @ vertex.pcc))
            found = self._search.push(base, direction, float(direction @ base.pcc), enough)
            if found is None:
                return
            self.include([found])

    def _shortfall(self, edge: Edge) -> float:
        """How far the AC region stays inside an edge, at its middle and, if in doubt, elsewhere."""
        if edge not in self._shortfalls:
            misses = {0.5: self._miss(edge, 0.5)}
            if misses[0.5] > self.enough / 2:
                misses |= {share: self._miss(edge, share) for share in (0.25, 0.75)}
            deepest = max(misses, key=misses.__getitem__)
            if misses[deepest] > 2 * self.enough:
                misses |= {s: self._miss(edge, s) for s in (deepest - 0.125, deepest + 0.125)}
            self._shortfalls[edge] = max(misses.values())
        return self._shortfalls[edge]

    def _miss(self, edge: Edge, share: float) -> float:
        first, second = edge
        target, normal = first.pcc + share * (second.pcc - first.pcc), _normal(edge)
        between = self._between(edge, share)
        miss = float(normal @ (target - between.pcc))
        if miss <= self.enough / 2 and between.is_feasible:
            return max(miss, 0.0)
        found = self._search.approach(between, target, normal, self.enough / 2)
        if found is None:
            return float(np.hypot(*(second.pcc - first.pcc))) * min(share, 1 - share)
        return float(np.hypot(*(target - found.pcc)))

    def _between(self, edge: Edge, share: float) -> Candidate:
        first, second = edge
        if (edge, share) not in self._visited:
            columns = first.columns + share * (second.columns - first.columns)
            self._visited[edge, share] = self._search.visit(columns, first)
        return self._visited[edge, share]

    def _realise(self, corner: Floats, centre: Floats) -> Candidate | None:
        """A feasible point at a corner of the cut polygon."""
        nearest = min(self.vertices, key=lambda vertex: float(np.hypot(*(vertex.pcc - corner))))
        if np.hypot(*(nearest.pcc - corner)) <= self.enough / 20:
            return nearest
        edge = max(self._edges(), key=lambda edge: float(_normal(edge) @ (corner - edge[0].pcc)))
        along = edge[1].pcc - edge[0].pcc
        share = float(np.clip(along @ (corner - edge[0].pcc) / (along @ along), 0, 1))
        outward = (corner - centre) / np.hypot(*(corner - centre))
        return self._search.approach(self._between(edge, share), corner, outward, self.enough / 10)


def _hull(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [candidates[k] for k in hull_order(np.array([one.pcc for one in candidates]))]


def _normal(edge: Edge) -> Floats:
    along = edge[1].pcc - edge[0].pcc
    return np.asarray(np.array([along[1], -along[0]]) / np.hypot(*along))


def _width(polygon: Polygon) -> float:
    return 0.0 if polygon.is_empty else float(np.ptp(polygon.vertices, axis=0).max())
