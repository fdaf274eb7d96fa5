"""The linear model of each period, and a fleet compiled to matrices for fast solves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.data.case.constraints import PeriodModel, period_model
from vppmodels.data.case.linear import central_point, linearise
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.program import LinearProgram


def linear_model(
    plant: Plant, period: int, confidence: float | None = None, *, spare: float = 0.0
) -> PeriodModel:
    """One period's network and chance constraints, linearised about its central point."""
    network = linearise(plant, period, central_point(plant, period))
    return period_model(plant, network, confidence, spare=spare)


def linear_models(plant: Plant, confidence: float | None = None) -> list[PeriodModel]:
    """`linear_model` of every period, as `DetailedVpp` takes them."""
    return [linear_model(plant, period, confidence) for period in range(len(plant.horizon))]


@dataclass(frozen=True, eq=False)
class CompiledFleet:
    """The `Fleet` block as an LP in columns `y`.

    The set-points of its periods, one after the other, are `set_points @ y + set_point_offset`,
    and their costs per hour `costs @ y + cost_offset`.
    """

    program: LinearProgram
    set_points: csr_array
    set_point_offset: Floats
    costs: csr_array
    cost_offset: Floats

    def read(self, y: Floats) -> Floats:
        """The set-points of a solution, one row a period."""
        flat = self.set_points @ y[: self.set_points.shape[1]] + self.set_point_offset
        return np.asarray(flat.reshape(len(self.cost_offset), -1))


def compile_fleet(
    plant: Plant, *, period: int | None = None, chords: int = 1, around: Floats | None = None
) -> CompiledFleet:
    """Compile the DERs over the horizon, or in one `period` without their coupling."""
    model = pyo.ConcreteModel()
    fleet = model.fleet = Fleet(plant=plant, period=period, chords=chords, around=around)
    set_points = [point for t in fleet.periods for point in fleet.set_points(t)]
    compiled = compile_block(model, [*set_points, *fleet.cost.values()])
    count = len(set_points)
    matrix, offset = compiled.output_matrix, compiled.output_offset
    return CompiledFleet(
        compiled.program, matrix[:count], offset[:count], matrix[count:], offset[count:]
    )
