"""The set (52) as a polytope.

Its `3 T - 1` quantities are the powers, then the ramps, then the energies. `Sides` is an array
with their lower bounds in its first row and their upper bounds in its second.
"""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from vppmodels.arrays import Floats
from vppmodels.data.horizon import Horizon
from vppmodels.geometry.trajectories import TrajectoryBounds
from vppmodels.solvers.polytope import Polytope

Sides: TypeAlias = Floats
Entry = TypeVar("Entry", bound=np.generic)


def quantities(periods: int, hours: float) -> Floats:
    """The matrix that gives the quantities of a trajectory."""
    power = np.eye(periods)
    return np.vstack([power, np.diff(power, axis=0), hours * np.cumsum(power, axis=0)])


def by_kind(values: NDArray[Entry]) -> list[NDArray[Entry]]:
    """Split the last axis, which runs over the quantities, into powers, ramps and energies."""
    periods = (values.shape[-1] + 1) // 3
    return np.split(values, [periods, 2 * periods - 1], axis=-1)


def as_bounds(sides: Sides, hours: float) -> TrajectoryBounds:
    """The same bounds under their names."""
    return TrajectoryBounds(hours, *(side for kind in by_kind(sides) for side in kind))


def as_sides(bounds: TrajectoryBounds) -> Sides:
    """The same bounds as one array."""
    lower = np.concatenate([bounds.p_min, bounds.ramp_down, bounds.e_min])
    return np.array([lower, np.concatenate([bounds.p_max, bounds.ramp_up, bounds.e_max])], float)


def as_polytope(sides: Sides, horizon: Horizon, solver: str = "highs") -> Polytope:
    """The trajectories within the bounds."""
    return Polytope(quantities(len(horizon), horizon.hours), sides[0], sides[1], solver)


def tightened(sides: Sides, horizon: Horizon, solver: str) -> Sides:
    """The same set, with every bound moved in until a trajectory reaches it."""
    return np.clip(as_polytope(sides, horizon, solver).ranges, *sides)
