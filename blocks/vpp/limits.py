"""The limits that a case puts on several DERs together, or on the PCC."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData, declare_custom_block
from scipy.sparse import csr_array, dok_array

from vppmodels.data.case.limit import PCC
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.constraint_matrix import ConstraintMatrix


@declare_custom_block("CaseLimits", rule="build")
class CaseLimitsData(BlockData):
    """Each `[[limit]]` of a case. MW and Mvar.

    limit[t, i]:  min[i, t] <= weights[i] @ (x[t], p[t], q[t]) <= max[i, t]

    A DER's weight applies to each of its phases, and that of `pcc` to `p[t]` or `q[t]`.
    """

    def build(
        self, *index: Any, plant: Plant, set_points: Mapping[int, Sequence[Any]], p: Any, q: Any
    ) -> None:
        self.limit = ConstraintMatrix()
        weights, names = _weights(plant), [f"limit {limit.name!r}" for limit in plant.limits]
        sides = np.array([limit.sides(len(plant.horizon)) for limit in plant.limits])
        for t, x in set_points.items():
            lower, upper = sides[:, :, t].T
            terms = [*x, p[t], q[t]]
            self.limit.add_matrix(
                t, weights, terms, lower=lower, upper=upper, label=names.__getitem__
            )


def _weights(plant: Plant) -> csr_array:
    count = len(plant.der_phases)
    phases = {der.name: at for der, at in zip(plant.ders, plant.der_slices, strict=True)}
    weights = dok_array((len(plant.limits), 2 * count + 2))
    for i, limit in enumerate(plant.limits):
        for axis, given in enumerate((limit.p, limit.q)):
            for name, weight in given.items():
                if name == PCC:
                    weights[i, 2 * count + axis] = weight
                else:
                    for phase in range(count)[phases[name]]:
                        weights[i, axis * count + phase] = weight
    return csr_array(weights)


if TYPE_CHECKING:
    CaseLimits: Callable[..., CaseLimitsData]
