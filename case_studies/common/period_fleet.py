"""The compiled DERs of one period, without a new Pyomo model where the last would do."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.case_studies.common.operating import CompiledFleet, compile_fleet
from vppmodels.data.case.plant import Plant


@dataclass(frozen=True, eq=False)
class _Changes:
    """Bounds on `p` by DER phase and period, standing costs, and period 0 by number of chords."""

    lower: Floats
    upper: Floats
    standing: Floats
    first: dict[int, CompiledFleet] = field(default_factory=dict)


def period_fleet(plant: Plant, period: int, chords: int = 1) -> CompiledFleet:
    """The same as `compile_fleet` gives for one period.

    Building the blocks takes as long as solving a whole polygon. Where they differ between periods
    only in power limits and standing costs, they are built once and those numbers are replaced.
    """
    if (changes := _changes(plant)) is None:
        return compile_fleet(plant, period=period, chords=chords)
    if chords not in changes.first:
        changes.first[chords] = compile_fleet(plant, period=0, chords=chords)
    first = changes.first[chords]
    # The `p` of a phase is one column, so each of these rows has one entry.
    columns = first.set_points.indices[: len(plant.der_phases)]
    lower, upper = first.program.col_lower.copy(), first.program.col_upper.copy()
    lower[columns], upper[columns] = changes.lower[:, period], changes.upper[:, period]
    program = replace(first.program, col_lower=lower, col_upper=upper)
    standing = changes.standing[period] - changes.standing[0]
    compiled = replace(first.compiled, program=program)
    return replace(first, compiled=compiled, cost_offset=first.cost_offset + standing)


@lru_cache(maxsize=1)
def _changes(plant: Plant) -> _Changes | None:
    """None if some block changes in more: it has own constraints, or chords between its limits."""
    shape = (len(plant.der_phases), len(plant.horizon))
    changes = _Changes(np.zeros(shape), np.zeros(shape), np.zeros(shape[1]))
    for der, phases, least, most in zip(
        plant.ders, plant.der_slices, *plant.power_limits, strict=True
    ):
        block = block_class_of(der)
        varies = np.ptp(least) > 0 or np.ptp(most) > 0
        if not block.is_standard() or (varies and block.cost_terms(der).quadratic):
            return None
        if (der.connected_share(plant.horizon) < 1).any():
            return None
        chart_least, chart_most = der.capability().p_range
        changes.lower[phases] = np.maximum(least, chart_least) / len(der.connections)
        changes.upper[phases] = np.minimum(most, chart_most) / len(der.connections)
        changes.standing[:] += block.standing_cost(der, plant.horizon)
    return changes
