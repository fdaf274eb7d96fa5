"""The limits that a case puts on several DERs together, or on the PCC."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData, declare_custom_block
from scipy.sparse import csr_array, dok_array

from vppmodels.arrays import Floats
from vppmodels.blocks.common.margins import Narrowing
from vppmodels.data.case.answers import Answers
from vppmodels.data.case.limit import PCC
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.constraint_matrix import ConstraintMatrix


@declare_custom_block("CaseLimits", rule="build")
class CaseLimitsData(BlockData):
    """Each `[[limit]]` of a case. MW and Mvar.

    limit[t, i]:  min[i, t] <= weights[i] @ (x[t], p[t], q[t]) <= max[i, t]

    A DER's weight applies to each of its phases, and that of `pcc` to `p[t]` or `q[t]`. With
    `answers`, `min` and `max` keep a margin for the DERs' answer to the errors.
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        set_points: Mapping[int, Sequence[Any]],
        p: Any,
        q: Any,
        answers: Answers | None = None,
    ) -> None:
        self.limit = ConstraintMatrix()
        weights, names = _weights(plant), [f"limit {limit.name!r}" for limit in plant.limits]
        sides = np.array([limit.sides(len(plant.horizon)) for limit in plant.limits])
        first = [phases.start for phases in plant.der_slices]
        on_ders, others = weights[:, first].toarray(), abs(weights[:, len(plant.der_phases) :])
        rest = np.where(others.sum(axis=1) > 0, np.inf, 0.0)
        for t, x in set_points.items():
            lower, upper = sides[:, :, t].T
            if answers is not None:
                lower, upper = answers.narrowed(t, on_ders, sides[:, :, t].T, rest, names)
            terms = [*x, p[t], q[t]]
            self.limit.add_matrix(
                t, weights, terms, lower=lower, upper=upper, label=names.__getitem__
            )


def as_for_a_limit(vpp: Any, plant: Plant, answers: Answers) -> Narrowing:
    """The margins of a `[[limit]]`, for a constraint on the P and Q of one period of a plant."""
    # The period of each variable, its DER if it is a P, and its part of that DER's move.
    known: dict[int, tuple[int, int | None, float]] = {}
    for t in vpp.periods:
        x = vpp.fleet.set_points(t)
        known |= {id(one): (t, None, 0.0) for one in (*x, vpp.p[t], vpp.q[t])}
        for at, phases in enumerate(plant.der_slices):
            known |= {id(one): (t, at, 1 / len(x[phases])) for one in x[phases]}

    def narrowed(name: str, terms: list[tuple[Any, float]], sides: Floats) -> Floats:
        periods, weights, rest = set(), np.zeros((1, len(plant.ders))), np.zeros(1)
        for variable, factor in terms:
            if id(variable) not in known:
                return sides
            period, number, part = known[id(variable)]
            periods.add(period)
            if number is None:
                rest[0] = np.inf
            else:
                weights[0, number] += part * factor
        if len(periods) != 1:
            return sides
        names = [f"constraint {name}"]
        return answers.narrowed(periods.pop(), weights, sides[:, None], rest, names)[:, 0]

    return narrowed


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
