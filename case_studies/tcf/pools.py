"""DERs that differ only in size move as one while a certificate is drafted.

That shrinks the draft's LP by the size of a pool. No proof rests on it: the finished certificate
has every DER's own constraints.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.sparse import csr_array

from vppmodels.arrays import Floats, Ints
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.enclosure import Enclosure
from vppmodels.case_studies.tcf.split import NO_DER, Coupling

_ALIKE = 0.01  # data sheets round sizes; the finish gives up about as much
_POOLS = 6  # enough for DERs behind one weak spot not to hold back all the others


@dataclass(frozen=True, eq=False)
class Pools:
    """The coupling of each pool's first DER, and of the DERs in no pool.

    All points are `spread @ points` of those, which are the entries `points` among them. Each
    constraint is `sizes` times constraint `leaders` of the `enclosure`, whose own are `rows`.
    """

    enclosure: Enclosure
    box: Floats
    powers: Ints
    points: Ints
    spread: csr_array
    rows: Ints
    leaders: Ints
    sizes: Floats

    @classmethod
    def none(cls, decomposed: Decomposition) -> "Pools":
        """Every DER by itself."""
        points, rows = (
            np.arange(n) for n in (decomposed.box.shape[1], decomposed.enclosure.row_count)
        )
        spread = csr_array((np.ones(len(points)), (points, points)))
        own = decomposed.enclosure, decomposed.box, decomposed.coupling.powers
        return cls(*own, points, spread, rows, rows, np.ones(len(rows)))

    @classmethod
    def of(cls, decomposed: Decomposition) -> "Pools":
        """Pools of DERs that are alike, and that move the network's limits alike."""
        coupling, count = decomposed.coupling, len(decomposed.coupling.period)
        height, width = coupling.program.matrix.shape
        row_leader, row_size = np.arange(height), np.ones(height)
        leader, size = np.arange(width), np.ones(width)
        for first, *others in _pools(decomposed):
            for part in others:
                row_leader[part.rows], leader[part.columns] = first.rows, first.columns
                row_size[part.rows] = size[part.columns] = part.ratios(first).min()
        rows, row_leader = np.unique(row_leader, return_inverse=True)
        columns, leader = np.unique(leader, return_inverse=True)
        spread = csr_array((size, (np.arange(width), leader)))
        program = coupling.program.part(rows, columns)
        program = replace(program, matrix=csr_array(coupling.program.matrix[rows] @ spread))
        points = columns[columns < count]
        states = leader[coupling.states[rows[rows < len(coupling.states)]]]
        pooled = Coupling(program, coupling.period[points], coupling.owner[rows], states)
        own = (
            Enclosure(pooled, decomposed.plant.horizon.hours),
            decomposed.box[:, points],
            pooled.powers,
        )
        return cls(*own, points, spread[:count, : len(points)], rows, row_leader, row_size)

    def cuts(self, matrix: csr_array, limits: Floats) -> tuple[csr_array, Floats]:
        """Cuts on all the points as cuts on the pools'. Those that only repeat a leader's go."""
        kept = np.diff(matrix[:, self.points].indptr) > 0
        return csr_array(matrix[kept] @ self.spread), limits[kept]


@dataclass(frozen=True, eq=False)
class _Part:
    """One DER's constraints and columns in the coupling, with all their bounds."""

    der: int
    rows: Ints
    columns: Ints
    bounds: Floats

    def ratios(self, other: "_Part") -> Floats:
        """Of its bounds to those of a DER with the same coefficients."""
        sized = np.isfinite(self.bounds) & (self.bounds != 0)
        return np.asarray(self.bounds[sized] / other.bounds[sized]) if sized.any() else np.ones(1)

    def is_like(self, other: "_Part") -> bool:
        ratios = self.ratios(other)
        return bool(ratios.max() <= (1 + _ALIKE) * ratios.min())


def _pools(decomposed: Decomposition) -> list[list[_Part]]:
    classes = [parts for parts in _classes(decomposed) if len(parts) > 1]
    total = sum(map(len, classes))
    if total <= 2 * _POOLS:
        return []
    model = max(decomposed.models, key=lambda model: len(model.bounds))
    effects = decomposed.plant.totals(model.matrix * model.row_weights[:, None]).T
    pools = []
    for parts in classes:
        tree = ward(effects[[part.der for part in parts]])
        labels = fcluster(tree, math.ceil(_POOLS * len(parts) / total), "maxclust")
        pools += [[parts[at] for at in np.flatnonzero(labels == one)] for one in np.unique(labels)]
    return pools


def _classes(decomposed: Decomposition) -> list[list[_Part]]:
    """DERs with the same coefficients, and bounds in proportion."""
    coupling, count = decomposed.coupling, len(decomposed.coupling.period)
    program = coupling.program
    ends = np.hstack([decomposed.box, np.array([program.col_lower, program.col_upper])[:, count:]])
    periods = np.append(coupling.period, np.full(ends.shape[1] - count, -1))
    found: dict[bytes, list[list[_Part]]] = defaultdict(list)
    for der in np.setdiff1d(coupling.owner, NO_DER).tolist():
        rows = np.flatnonzero(coupling.owner == der)
        own = program.matrix[rows].sorted_indices()
        columns, places = np.unique(own.indices, return_inverse=True)
        bounds = np.concatenate(
            [program.row_lower[rows], program.row_upper[rows], *ends[:, columns]]
        )
        kinds = np.sign(bounds) * (1 + np.isinf(bounds)) + 0.0
        form = own.indptr, places, own.data.round(9), periods[columns], kinds
        similar, part = (
            found[b"".join(one.tobytes() for one in form)],
            _Part(der, rows, columns, bounds),
        )
        if (same := next((parts for parts in similar if part.is_like(parts[0])), None)) is None:
            similar.append(same := [])
        same.append(part)
    return [parts for similar in found.values() for parts in similar]
