"""Many convex polygons at once. Points and directions in the plane are complex numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vppmodels.solvers.program import Vector

Points = NDArray[np.complex128]
Indices = NDArray[np.intp]

_PARALLEL, _SHORT = 1e-11, 1e-12  # round-off in a sine, and in a length
_BOX = np.array([1, 1j, -1, -1j])


class Sides(NamedTuple):
    """`dot(normals[j, k], z) <= offsets[j, k]` for polygon `j`. A normal of 0 fills up a row."""

    normals: Points
    offsets: Vector


def dot(a: Points, b: Points) -> Vector:
    """The scalar products."""
    return np.asarray((a.conj() * b).real)


class Shapes:
    """Sloping sides, which stay, to be cut by boxes, which change."""

    def __init__(self, sloping: Sides) -> None:
        self._sloping = sloping
        self._spans = _spans(sloping, sloping)
        box = np.broadcast_to(_BOX, (len(sloping.normals), 4))
        self._normals = np.hstack([sloping.normals, box])
        self._order = np.argsort(np.angle(self._normals), axis=1)

    def within(self, lower: Points, upper: Points) -> "Polygons | None":
        """The polygons inside boxes with these corners; None if one is empty."""
        count = self._sloping.normals.shape[1]
        ends = np.column_stack([upper.real, upper.imag, -lower.real, -lower.imag])
        every = Sides(self._normals, np.hstack([self._sloping.offsets, ends]))
        box = Sides(self._normals[:, count:], ends)
        (first, last), (box_first, box_last) = _spans(self._sloping, box), _spans(box, every)
        first = np.hstack([np.maximum(first, self._spans[0]), box_first])
        last = np.hstack([np.minimum(last, self._spans[1]), box_last])
        with np.errstate(invalid="ignore"):
            lengths = np.where(every.normals != 0, last - first, -np.inf)
        longest = lengths.argmax(axis=1)
        rows = np.arange(len(longest))
        if not (lengths[rows, longest] > -1e3 * _SHORT).all():
            return None
        # A polygon that is a point keeps one edge of no length.
        is_edge = lengths > _SHORT
        is_edge[rows, longest] = True
        owner, place = np.take_along_axis(is_edge, self._order, axis=1).nonzero()
        at = owner, self._order[owner, place]
        starts = every.normals[at] * (every.offsets[at] + 1j * first[at])
        names = np.ravel_multi_index(at, lengths.shape)
        return Polygons(owner, starts, every.normals[at], lengths[at].clip(min=0), names)


class Polygons:
    """Their edges, counter-clockwise. Edge `e` of polygon `owner[e]` begins at `starts[e]`.

    An edge has the same entry of `names` in every box.
    """

    def __init__(
        self, owner: Indices, starts: Points, normals: Points, lengths: Vector, names: Indices
    ) -> None:
        self.owner, self.starts, self.normals = owner, starts, normals
        self.lengths, self.names = lengths, names
        self.along = 1j * normals
        counts = np.bincount(owner)
        last = counts.cumsum() - 1
        self._first = last + 1 - counts
        self.next, self.previous = np.arange(len(owner)) + np.array([[1], [-1]])
        self.next[last], self.previous[self._first] = self._first, last
        #: The edges of each polygon, with the last one repeated to fill its row.
        self.table = np.minimum(self._first[:, None] + np.arange(counts.max()), last[:, None])
        self.offsets = dot(normals, starts)

    def farthest(self, directions: Points) -> Indices:
        """For each polygon, the edge that begins at its farthest vertex along its direction."""
        turned = directions.conj()[self.owner] * self.along
        # From the slopes: heights of neighbouring vertices may differ by less than their round-off.
        found: Indices = self._first.copy()
        peaks = ((turned.real <= 0) & (turned.real[self.previous] > 0)).nonzero()[0]
        found[self.owner[peaks]] = peaks
        return found

    def support(self, directions: Points) -> float:
        """The sum of how far each polygon reaches along its direction."""
        heights = dot(directions[self.owner], self.starts)
        return float(np.maximum.reduceat(heights, self._first).sum())


def _spans(lines: Sides, sides: Sides) -> tuple[Vector, Vector]:
    """From where to where each of the `lines`, run counter-clockwise, meets all the `sides`."""
    turn = lines.normals[:, :, None] * sides.normals.conj()[:, None, :]
    room = sides.offsets[:, None, :] - turn.real * lines.offsets[:, :, None]
    slope = -turn.imag
    ahead, behind = slope > _PARALLEL, slope < -_PARALLEL
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = room / slope
    first = reach.max(axis=2, where=behind, initial=-np.inf)
    last = reach.min(axis=2, where=ahead, initial=np.inf)
    last[((room < -1e3 * _SHORT) & ~(ahead | behind)).any(axis=2)] = -np.inf
    return first, last
