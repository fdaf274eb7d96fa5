"""A dual simplex method for points in polygons under a few joint constraints.

    maximise sum(dot(gain[j], z[j]))   with z[j] in polygon j,   lower <= matrix @ z <= upper

Given the constraints' prices, each point lies at the vertex that its own reduced gain picks. So the
basis has only the constraints that bind, and as many points that lie on an edge or inside. One step
of the prices moves every point past any number of vertices, for each of which a general simplex
method takes a pivot. The number of steps then hardly grows with the number of polygons.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from vppmodels.solvers.program import Vector
from vppmodels.solvers.separable.polygons import Indices, Points, Polygons, dot

#: How far a point may lie outside a polygon, or beyond a constraint of unit length.
FEASIBLE = 1e-9
_PIVOT = 1e-9  # a smaller part of a step is round-off
_CANDIDATES = 6  # broken constraints whose steepness is compared
_INSIDE = -1


class StalledError(Exception):
    """The basis has become singular, or the steps do not end."""


@dataclass
class Basis:
    """Constraints that bind, and a way to move a point for each of them.

    A point moves along one of its `edges`, or has two entries `_INSIDE`, one after the other.
    """

    rows: list[int] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)
    edges: list[int] = field(default_factory=list)
    ways: list[complex] = field(default_factory=list)

    def replace(self, entries: slice, owner: int, edges: list[int], ways: list[complex]) -> None:
        """Put the ways of one point in place of some entries."""
        self.owners[entries], self.edges[entries] = [owner] * len(edges), edges
        self.ways[entries] = ways

    def renumbered(self, old: Polygons, new: Polygons) -> "Basis":
        """The same in other boxes; empty if it has an edge that they cut off."""
        place = np.full(max(old.names.max(), new.names.max()) + 1, _INSIDE - 1)
        place[new.names] = np.arange(len(new.names))
        edges = [edge if edge == _INSIDE else int(place[old.names[edge]]) for edge in self.edges]
        fits = min(edges, default=0) >= _INSIDE
        return Basis(self.rows, self.owners, edges, self.ways) if fits else Basis()


class DualSimplex:
    """One solve. The rows of `matrix` have unit length, and the greatest `gain` is about 1.

    It starts from `basis` if that is dual feasible, and else from none: mending one takes longer.
    The `prices` are positive at upper bounds and negative at lower ones.
    """

    def __init__(
        self,
        polygons: Polygons,
        gain: Points,
        matrix: Points,
        sides: tuple[Vector, Vector],
        basis: Basis,
    ) -> None:
        self._polygons, self._matrix, self._sides = polygons, matrix, sides
        self._real = matrix.view(float)
        self._turn = polygons.along.conj()
        self.basis = basis
        if (own := self._prices_of_basis(gain)) is None:
            self.basis, own = Basis(), np.zeros(len(matrix))
        self.prices, self._sign = own, np.sign(own)
        self._reduced = gain - (own @ self._real).view(complex)
        self._at = polygons.farthest(self._reduced)
        for owner, edge in zip(self.basis.owners, self.basis.edges, strict=True):
            self._at[owner] = self._at[owner] if edge == _INSIDE else edge
        self._reached = np.where(own > 0, sides[1], sides[0])

    def solve(self, most_steps: int) -> Points | None:
        """The best points. None if there are none; `prices` are then a ray that proves it."""
        for _ in range(most_steps):
            basis = self.basis
            rows, owners = np.array(basis.rows, np.intp), np.array(basis.owners, np.intp)
            ways, binding = np.array(basis.ways, complex), self._matrix[rows]
            inverse = _inverse((binding[:, owners] * ways.conj()).real)
            points = self._polygons.starts[self._at]
            moves = inverse @ (self._reached[rows] - binding.view(float) @ points.view(float))
            np.add.at(points, owners, moves * ways)
            # How the reduced gains change as each entry of the basis is forced back.
            pulls = inverse @ binding.view(float)
            steepest, entry, excess, edge = self._worst_entry(points, moves, pulls)
            values = self._real @ points.view(float)
            broken = values - np.minimum(np.maximum(values, self._sides[0]), self._sides[1])
            broken[rows] = 0.0
            if len(candidates := (np.abs(broken) > FEASIBLE).nonzero()[0]):
                candidates = candidates[(-np.abs(broken[candidates])).argsort()[:_CANDIDATES]]
                own = self._matrix[candidates]
                slopes = (own[:, owners] * ways.conj()).real
                changes = own.view(float) - slopes @ pulls
                steepness = broken[candidates] ** 2 / ((changes * changes).sum(axis=1) + 1e-30)
                if steepness[best := steepness.argmax()] >= steepest:
                    row = int(candidates[best])
                    sign = 1.0 if broken[row] > 0 else -1.0
                    step = np.append(-sign * slopes[best] @ inverse, sign)
                    self._enter(row, sign)
                    change = (-sign * changes[best]).view(complex)
                    if not self._step(step, change, abs(broken[row]), _INSIDE):
                        return None
                    continue
            if steepest == 0:
                return points
            weights, own_edge = self._leave(entry, excess, edge)
            change = (weights @ pulls).view(complex)
            if not self._step(-weights @ inverse, change, abs(excess), own_edge):
                return None
        raise StalledError

    def _prices_of_basis(self, gain: Points) -> Vector | None:
        basis, prices = self.basis, np.zeros(len(self._matrix))
        if not basis.rows or max(basis.rows) >= len(prices):
            return None
        ways, own = np.array(basis.ways), self._matrix[basis.rows][:, basis.owners]
        *_, found, singular = lapack.dgesv(dot(ways, own).T, dot(ways, gain[basis.owners]))
        prices[basis.rows] = found
        sides = np.where(found > 0, self._sides[1][basis.rows], self._sides[0][basis.rows])
        outward = dot(-1j * ways, gain[basis.owners] - found @ own)
        outward[np.equal(basis.edges, _INSIDE)] = 0.0
        fits = np.isfinite(sides).all() and found.all() and outward.min() >= 0
        return prices if fits and not singular else None

    def _worst_entry(
        self, points: Points, moves: Vector, pulls: Vector
    ) -> tuple[float, int, float, int]:
        """Steepness, entry and excess of the point that most leaves its edge, or crosses which."""
        polygons, basis, worst = self._polygons, self.basis, (0.0, 0, 0.0, _INSIDE)
        if not basis.edges:
            return worst
        products = (pulls @ pulls.T).tolist()
        lengths, inside = polygons.lengths[basis.edges].tolist(), []
        for entry, (edge, move, length) in enumerate(
            zip(basis.edges, moves.tolist(), lengths, strict=True)
        ):
            if edge == _INSIDE:
                inside.append(entry)
            elif abs(excess := move if move < 0 else max(move - length, 0.0)) > FEASIBLE:
                worst = max(worst, (excess**2 / products[entry][entry], entry, excess, _INSIDE))
        if inside := inside[::2]:
            owners = [basis.owners[entry] for entry in inside]
            table = polygons.table[owners]
            beyond = dot(polygons.normals[table], points[owners, None]) - polygons.offsets[table]
            for k, place in enumerate(beyond.argmax(axis=1).tolist()):
                if (excess := float(beyond[k, place])) > FEASIBLE:
                    at, edge = inside[k], int(table[k, place])
                    a, b = polygons.normals[edge].real, polygons.normals[edge].imag
                    size = a * (a * products[at][at] + 2 * b * products[at][at + 1])
                    size += b * b * products[at + 1][at + 1]
                    worst = max(worst, (excess**2 / size, at, excess, edge))
        return worst

    def _enter(self, row: int, sign: float) -> None:
        self.basis.rows.append(row)
        self._sign[row], self._reached[row] = sign, self._sides[int(sign > 0)][row]

    def _leave(self, entry: int, excess: float, crossed: int) -> tuple[Vector, int]:
        """Hold a point at the end of its edge, or on the edge that it has `crossed`."""
        basis, polygons = self.basis, self._polygons
        weights, owner, edge = np.zeros(len(basis.edges)), basis.owners[entry], basis.edges[entry]
        if crossed == _INSIDE:
            weights[entry] = 1.0 if excess > 0 else -1.0
            self._at[owner] = polygons.next[edge] if excess > 0 else edge
            basis.replace(slice(entry, entry + 1), owner, [], [])
        else:
            normal, self._at[owner] = complex(polygons.normals[crossed]), crossed
            weights[entry : entry + 2] = normal.real, normal.imag
            basis.replace(slice(entry, entry + 2), owner, [crossed], [1j * normal])
        return weights, crossed

    def _step(self, step: Vector, change: Points, slope: float, new_edge: int) -> bool:
        """Move the prices by multiples of `step` while that lowers the bound; False if for ever."""
        basis, polygons, reduced = self.basis, self._polygons, self._reduced
        rows, length, row_stop, edge_stop = np.array(basis.rows), np.inf, None, None
        falling = (step * self._sign[rows] < -_PIVOT * np.abs(step).max()).nonzero()[0]
        if len(falling):
            ratios = -self.prices[rows[falling]] / step[falling]
            length, row_stop = ratios.min(), int(falling[ratios.argmin()])
        gains = reduced[basis.owners].tolist(), change[basis.owners].tolist()
        own = zip(basis.edges, basis.ways, *gains, strict=True)
        for entry, (edge, way, now, rate) in enumerate(own):
            inward = (rate * way.conjugate()).imag
            if inward > _PIVOT and edge not in (_INSIDE, new_edge):
                ratio = -(now * way.conjugate()).imag / inward
                if ratio < length:
                    length, row_stop, edge_stop = ratio, None, entry
        ahead, distances, rates = self._edges_ahead(change)
        passed = int(distances.searchsorted(length))
        mended = np.abs(rates[:passed]) * polygons.lengths[ahead[:passed]]
        last = int(mended.cumsum().searchsorted(slope))
        if last < passed:
            length, edge = distances[last], int(ahead[last])
        elif length == np.inf:
            self.prices = np.zeros(len(self.prices))
            self.prices[rows] = step * (step * self._sign[rows] > 0)
            return False
        edges = ahead[:last]
        self._at[polygons.owner[edges]] = np.where(rates[:last] > 0, polygons.next[edges], edges)
        length = max(length, 0.0)
        self.prices[rows] += length * step
        reduced += length * change
        if last < passed:
            owner, end = int(polygons.owner[edge]), len(basis.edges)
            basis.replace(slice(end, end), owner, [edge], [complex(polygons.along[edge])])
            self._at[owner] = edge
        elif edge_stop is not None:
            entries = slice(edge_stop, edge_stop + 1)
            basis.replace(entries, basis.owners[edge_stop], [_INSIDE] * 2, [1, 1j])
        elif row_stop is not None:
            row = basis.rows.pop(row_stop)
            self.prices[row] = self._sign[row] = 0.0
        return True

    def _edges_ahead(self, change: Points) -> tuple[Indices, Vector, Vector]:
        """The edges that points will run along, in order, with the step to each and its rate."""
        polygons, at = self._polygons, self._at
        turning = (self._reduced.conj() * change).imag
        turning[self.basis.owners] = 0.0
        slopes = (self._turn * self._reduced[polygons.owner]).real
        rates = (self._turn * change[polygons.owner]).real
        # Round-off must not put a point beyond the two edges at its own vertex.
        before = polygons.previous[at]
        slopes[at], slopes[before] = (
            np.minimum(slopes[at], -1e-30),
            np.maximum(slopes[before], 1e-30),
        )
        ahead = ((rates * turning[polygons.owner] > 0) & (slopes * rates < 0)).nonzero()[0]
        rates = rates[ahead]
        distances = -slopes[ahead] / rates
        order = distances.argsort()
        return ahead[order], distances[order], rates[order]


def _inverse(matrix: Vector) -> Vector:
    if len(matrix) == 0:
        return matrix
    factors, pivots, singular = lapack.dgetrf(matrix)
    if singular:
        raise StalledError
    return np.asarray(lapack.dgetri(factors, pivots)[0])
