"""The linear model of each period, and a fleet compiled to matrices for fast solves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.blocks.network.linear import NetworkBlockData
from vppmodels.blocks.vpp.fleet import Fleet, FleetData
from vppmodels.data.case.constraints import NetworkConstraints, period_model
from vppmodels.data.case.linear import LinearNetwork, central_point
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.matrix import Compiled, compile_block
from vppmodels.solvers.program import LinearProgram

# Networks are kept for the next study up to this many slopes a period, 2 MB; else only the last.
_KEPT_SLOPES = 100_000
# So near that no limit is screened out, p.u.
_EVERY_LIMIT = 10.0


def linear_model(
    plant: Plant,
    period: int,
    confidence: float | None = None,
    *,
    spare: float = 0.0,
    point: Floats | None = None,
) -> NetworkConstraints:
    """One period's network and chance constraints, about set-points or the central point."""
    block = plant.formulation.network or NetworkBlockData
    linearise = getattr(block, "linearise", NetworkBlockData.linearise)
    if point is not None:
        network = linearise(plant, period, point)
    elif (network := (kept := _central_networks(plant, linearise)).get(period)) is None:
        network = linearise(plant, period, central_point(plant, period))
        if network.voltage_slope.size + network.loading_slope.size > _KEPT_SLOPES:
            kept.clear()
        kept[period] = network
    # A user's chance block may tighten a limit that the plant could not have reached.
    spare = spare if plant.formulation.chance is None else _EVERY_LIMIT
    return period_model(plant, network, confidence, spare=spare)


@lru_cache(maxsize=1)
def _central_networks(plant: Plant, linearise: object) -> dict[int, LinearNetwork]:
    return {}


def linear_models(plant: Plant, confidence: float | None = None) -> list[NetworkConstraints]:
    """`linear_model` of every period, as `DetailedVpp` takes them."""
    return [linear_model(plant, period, confidence) for period in range(len(plant.horizon))]


@dataclass(frozen=True, eq=False)
class CompiledFleet:
    """The `Fleet` block as an LP in columns `y`.

    The set-points of its periods, one after the other, are `set_points @ y + set_point_offset`,
    and their costs per hour `costs @ y + cost_offset`. `variables` are the set-points in Pyomo.
    """

    block: FleetData
    variables: list[list[Any]]
    compiled: Compiled
    set_points: csr_array
    set_point_offset: Floats
    costs: csr_array
    cost_offset: Floats

    @classmethod
    def of(cls, block: FleetData, *, relax_integers: bool = False) -> CompiledFleet:
        """Compile a fleet that has been built."""
        variables = [block.set_points(t) for t in block.periods]
        set_points = [point for period in variables for point in period]
        outputs, count = [*set_points, *block.cost.values()], len(set_points)
        compiled = compile_block(block, outputs, relax_integers=relax_integers)
        matrix, offset = compiled.output_matrix, compiled.output_offset
        parts = matrix[:count], offset[:count], matrix[count:], offset[count:]
        return cls(block, variables, compiled, *parts)

    @property
    def program(self) -> LinearProgram:
        """The DERs' own constraints."""
        return self.compiled.program

    def read(self, y: Floats) -> Floats:
        """The set-points of a solution, one row a period."""
        flat = self.set_points @ y[: self.set_points.shape[1]] + self.set_point_offset
        return np.asarray(flat.reshape(len(self.cost_offset), -1))


def compile_fleet(
    plant: Plant, *, period: int | None = None, chords: int = 1, around: Floats | None = None
) -> CompiledFleet:
    """Compile the DERs alone: over the horizon, or in one `period` without their coupling."""
    model = pyo.ConcreteModel()
    model.fleet = Fleet(plant=plant, period=period, chords=chords, around=around)
    return CompiledFleet.of(model.fleet)
