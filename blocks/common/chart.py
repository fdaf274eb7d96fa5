"""A (P, Q) point inside a polygon."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import farthest_corner, weighted_sum
from vppmodels.geometry.polygon import Polygon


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
        self.side = pyo.Constraint(pyo.Any)
        sides = {polygon: _sloping_sides(polygon) for polygon in set(polygons.values())}
        for key, polygon in polygons.items():
            point = (p[key], q[key])
            low = point if lowest is None else (lowest[0][key], lowest[1][key])
            for high_end, low_end, (least, most) in zip(point, low, sides[polygon][0], strict=True):
                low_end.setlb(least if low_end.lb is None else max(least, low_end.lb))
                high_end.setub(most if high_end.ub is None else min(most, high_end.ub))
            for number, (normal, offset) in enumerate(sides[polygon][1]):
                corner = point if lowest is None else farthest_corner(normal, point, low)
                self.side[key, number] = (None, weighted_sum(normal, corner), offset)


def _sloping_sides(polygon: Polygon) -> tuple[Any, Any]:
    normals, offsets = polygon.halfplanes
    sloping = (normals != 0).all(axis=1)
    rows = list(zip(normals[sloping], offsets[sloping].tolist(), strict=True))
    return (polygon.p_range, polygon.q_range), rows


if TYPE_CHECKING:
    Chart: Callable[..., ChartData]
