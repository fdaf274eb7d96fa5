"""The standard forms of time coupling and cost, shared by DERs and an offer's virtual units."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from vppmodels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ramp:
    """`down[t] <= p[t] - p[t-1] <= up[t]` in MW; `p[-1]` is `initial`, or unknown if None."""

    down: Floats
    up: Floats
    initial: float | None = None


@dataclass(frozen=True, eq=False)
class Store:
    """An energy state in MWh: `e[t] = retention * e[t-1] + inflow[t] - hours * drawn(p[t])`.

    `drawn(p)` is `p / discharge_efficiency` when discharging and `p * charge_efficiency` when
    charging. The state starts at `initial` and ends period `t` between `floor[t]` and `ceiling[t]`.
    """

    initial: float
    floor: Floats
    ceiling: Floats
    retention: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    inflow: Floats | float = 0.0

    @property
    def round_trip(self) -> float:
        """The part of the energy charged that comes out again."""
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def inflows(self) -> Floats:
        """The inflow of each period."""
        return np.broadcast_to(np.asarray(self.inflow, dtype=float), self.floor.shape)

    def energy(self, p: Floats, hours: float) -> Floats:
        """The state at the end of each period under the output `p`, with exact losses."""
        drawn = hours * np.where(p > 0, p / self.discharge_efficiency, p * self.charge_efficiency)
        steps = accumulate(self.inflows - drawn, self._after, initial=self.initial)
        return np.array(list(steps)[1:])

    def _after(self, energy: float, gain: float) -> float:
        return self.retention * energy + gain


@dataclass(frozen=True)
class CostTerms:
    """Cost per hour: `quadratic * p**2 + linear * p + fixed + discharge * max(p, 0)`."""

    quadratic: float = 0.0
    linear: float = 0.0
    fixed: float = 0.0
    discharge: float = 0.0

    def __call__(self, p: Floats) -> Floats:
        """The cost per hour of each output."""
        smooth = (self.quadratic * p + self.linear) * p + self.fixed
        return smooth + self.discharge * np.maximum(p, 0.0)
