"""Where to draw a feeder's buses and branches."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from vppmodels.arrays import Floats, Ints
from vppmodels.network.feeder import Feeder, Meters
from vppmodels.network.injections import GROUND

_MOSTLY = 0.5  # with fewer of the buses placed, the file's coordinates are no map
_DEGREES = 5.0  # a feeder in longitude and latitude spans less, and one in metres more


@dataclass(frozen=True, eq=False)
class Layout:
    """A place for each bus; buses that share their nodes share one.

    Attributes:
        xy: East and north of each place.
        branches: The pairs of places that are joined.
        place_of_node: For each node of the feeder's state.
        from_file: Whether `xy` are the file's coordinates, or else a tree from the PCC.
    """

    xy: Floats
    branches: Ints
    place_of_node: Ints
    from_file: bool

    @classmethod
    def of(cls, feeder: Feeder) -> "Layout":
        """The file's coordinates if it has them for most buses, and else a tree."""
        count = len(feeder.drive) - feeder.source_voltages.shape[0]
        first, given = np.arange(count), {}
        for bus in feeder.bus_table:
            if nodes := [node for node in bus.nodes.values() if node != GROUND]:
                first[nodes] = min(nodes)
                if bus.xy is not None:
                    given[min(nodes)] = bus.xy
        kept, place = np.unique(first, return_inverse=True)
        pairs = np.sort(place[np.column_stack(feeder.matrix[:count, :count].nonzero())], axis=1)
        branches = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
        graph = sparse.csr_array((np.ones(len(branches)), tuple(branches.T)), (len(kept),) * 2)
        root = place[feeder.source_voltages.indices[0]]
        order, parents = csgraph.depth_first_order(graph, root, directed=False)
        xy = np.array([given.get(node, (np.nan, np.nan)) for node in kept.tolist()])
        known = ~np.isnan(xy[:, 0])
        from_file = known[order].mean() >= _MOSTLY and np.ptp(xy[known], axis=0).any()
        if from_file:
            xy = _projected(_filled(xy, order, parents))
        else:
            xy = _tree(csgraph.breadth_first_tree(graph, root, directed=False), root)
        return cls(xy, branches, place, bool(from_file))

    def of_bus(self, feeder: Feeder, name: str) -> Floats:
        """Where a supplied bus is."""
        bus = feeder.bus(name)
        assert bus is not None
        return np.asarray(self.xy[self.place_of_node[max(bus.nodes.values())]])

    def of_meter(self, meters: Meters, row: int) -> Floats:
        """A voltage's bus, or the middle of a current's branch."""
        nodes = meters.matrix[[row]].indices
        places = np.unique(self.place_of_node[nodes[nodes < len(self.place_of_node)]])
        return np.asarray(self.xy[places].mean(axis=0))


def _filled(xy: Floats, order: Ints, parents: Ints) -> Floats:
    """A bus without coordinates lies at the one that feeds it, or else at one that it feeds."""
    for place in order[1:]:
        if np.isnan(xy[place, 0]):
            xy[place] = xy[parents[place]]
    for place in order[:0:-1]:
        if np.isnan(xy[parents[place], 0]):
            xy[parents[place]] = xy[place]
    for place in order[1:]:
        if np.isnan(xy[place, 0]):
            xy[place] = xy[parents[place]]
    return xy


def _projected(xy: Floats) -> Floats:
    """From the south-west corner, and with longitude shortened as on a map."""
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    in_degrees = (high - low).max() < _DEGREES and 1 < abs(low[1]) < 90
    return np.asarray((xy - low) * [np.cos(np.radians(low[1])) if in_degrees else 1.0, 1.0])


def _tree(tree: sparse.csr_array, root: int) -> Floats:
    """Each bus east of the one that feeds it, in line with the longest lateral beyond it."""
    order, parents = csgraph.breadth_first_order(tree, root)
    xy, reach = np.full((len(parents), 2), np.nan), np.zeros(len(parents))
    for place in order[:0:-1]:
        reach[parents[place]] = max(reach[parents[place]], reach[place] + 1)
    waiting, lane = [(root, 0)], 0
    while waiting:
        place, depth = waiting.pop()
        xy[place] = depth, -lane
        children = tree.indices[tree.indptr[place] : tree.indptr[place + 1]].tolist()
        waiting += [(child, depth + 1) for child in sorted(children, key=reach.__getitem__)]
        lane += not children
    return xy
