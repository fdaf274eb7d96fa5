"""A (P, Q) point inside a polygon."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.constraint_matrix import ConstraintMatrix


@declare_custom_block("Chart", rule="build")
class ChartData(BlockData):
    """Keeps variables `p[k]` (MW) and `q[k]` (Mvar) inside `polygons[k]`, as in (7) and (51).

    side[k, j]:  A[j] @ (p[k], q[k]) <= b[j]

    Sides parallel to an axis become bounds on the variables. With `lowest`, two more variables
    below `p` and `q`, the whole box between the two points stays inside.
    """

    def build(
        self,
        *index: Any,
        p: Any,
        q: Any,
        polygons: Mapping[Any, Polygon],
        lowest: tuple[Any, Any] | None = None,
    ) -> None:
        self.side = ConstraintMatrix()
        sides = {polygon: _sloping_sides(polygon) for polygon in set(polygons.values())}
        for key, polygon in polygons.items():
            point = (p[key], q[key])
            low = point if lowest is None else (lowest[0][key], lowest[1][key])
            ranges, normals, offsets = sides[polygon]
            for high_end, low_end, (least, most) in zip(point, low, ranges, strict=True):
                low_end.setlb(least if low_end.lb is None else max(least, low_end.lb))
                high_end.setub(most if high_end.ub is None else min(most, high_end.ub))
            if lowest is None:
                self.side.add_matrix(key, normals, point, upper=offsets)
            else:
                corners = np.hstack([normals.clip(min=0), normals.clip(max=0)])
                self.side.add_matrix(key, corners, (*point, *low), upper=offsets)


def _sloping_sides(polygon: Polygon) -> tuple[Any, Floats, Floats]:
    normals, offsets = polygon.halfplanes
    sloping = (normals != 0).all(axis=1)
    return (polygon.p_range, polygon.q_range), normals[sloping], offsets[sloping]


if TYPE_CHECKING:
    Chart: Callable[..., ChartData]
