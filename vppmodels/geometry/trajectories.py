"""The set (52) of active-power trajectories: bounds on power, ramp and energy."""

from dataclasses import dataclass

from vppmodels.arrays import Floats


@dataclass(frozen=True, eq=False)
class TrajectoryBounds:
    """Bounds on a trajectory `P` of `T` periods of `hours` each.

    `p_min[t] <= P[t] <= p_max[t]` in MW, `ramp_down[t] <= P[t+1] - P[t] <= ramp_up[t]` in MW
    (`T - 1` signed entries), and `e_min[t] <= hours * sum(P[:t+1]) <= e_max[t]` in MWh.
    """

    hours: float
    p_min: Floats
    p_max: Floats
    ramp_down: Floats
    ramp_up: Floats
    e_min: Floats
    e_max: Floats
