"""The transmission grid in the DC approximation, with chance-constrained line limits."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.uncertainty.envelopes import Lines, quantile_envelope

#: A line's number, and 1 or -1 for the direction of its flow.
Limit = tuple[int, int]

_MARGIN_TOLERANCE = 2e-3  # of the line's limit


@declare_custom_block("Transmission", rule="build")
class TransmissionData(BlockData):
    """Power balance and line limits, in MW. Buses b and lines k are numbered as in `system`.

    bus_balance[b, t]:      supply - injection[b, t] = demand; its dual is the nodal price
    system_balance[t]:      sum_b injection[b, t] = 0
    flow_sum[k, t]:         flow[k, t] = sum_b PTDF[k, b] injection[b, t]
    response_sum[k, t]:     response[k, t] = sum_i PTDF[k, bus of i] share[i, t]
    limit[k, sign, t, j]:   sign flow[k, t] + a[j] response[k, t] + b[j] <= the line's limit

    Under errors e, with total W, the flow changes by PTDF[k] @ e - response[k, t] W. The quantile
    of that depends on the shares only through one number, and the lines (a, b) bound it above.

    `unserved`, `surplus` and `overload` are held at 0; freeing them explains an infeasibility.
    """

    def build(
        self,
        *_: object,
        system: PowerSystem,
        supply: Sequence[tuple[str, Any]],
        shares: Sequence[tuple[str, Any]] = (),
        lazy: bool = False,
    ) -> None:
        """`supply` and `shares` pair a bus with an output, or a share of the error, by period.

        With `lazy`, a line has no rows until `monitor` adds them.
        """
        self._system, self._periods = system, range(len(system.horizon))
        self._shares = [share for _, share in shares]
        self._share_factors = system.ptdf[:, [system.bus_index(bus) for bus, _ in shares]]
        self._add_balances(supply)
        self.flow, self.response = (pyo.Var(pyo.Any, dense=False) for _ in range(2))
        self.overload = pyo.Var(pyo.Any, dense=False, bounds=(0, 0))
        self.flow_sum, self.response_sum, self.limit = (pyo.Constraint(pyo.Any) for _ in range(3))
        limited = [k for k, line in enumerate(system.data.lines) if line.limit_mw is not None]
        self.unmonitored = [(k, sign) for k in limited for sign in (1, -1)]
        if not lazy:
            self.monitor(list(self.unmonitored))

    def monitor(self, limits: Sequence[Limit]) -> None:
        """Add the rows of limits that have none yet, for all periods."""
        for k, sign in limits:
            self.unmonitored.remove((k, sign))
            rating = self._system.data.lines[k].limit_mw
            for t in self._periods:
                if (k, t) not in self.flow_sum:
                    self._add_flow(k, t)
                for j, (slope, level) in enumerate(self._margin(k, sign, t)):
                    terms = [self.flow[k, t], self.response[k, t], self.overload[k, t]]
                    self.limit[k, sign, t, j] = (
                        weighted_sum([sign, slope, -1], terms, level) <= rating
                    )

    def flows(self) -> Floats:
        """The solved flow of every line, by line and period."""
        values = [injection.value for injection in self.injection.values()]
        return self._system.ptdf @ np.reshape(values, (-1, len(self._periods)))

    def unmonitored_above(self, part: float) -> list[Limit]:
        """Limits without rows, of which the solved flow and its margin take more than `part`."""
        system = self._system
        stress = {sign: sign * self.flows() for sign in (1, -1)}
        for t, injections in system.error_injections.items():
            response = self._share_factors @ [share[t].value for share in self._shares]
            errors = system.ptdf @ injections - np.outer(response, injections.sum(axis=0))
            for sign, flows in stress.items() if self.unmonitored else ():
                margin = system.mixtures[t].quantile(sign * errors, 1 - system.risk("line"))
                flows[:, t] += np.maximum(margin, 0.0)
        ratings = [line.limit_mw or 0.0 for line in system.data.lines]
        return [
            (k, s) for k, s in self.unmonitored if stress[s][k].max() > part * ratings[k] + 1e-7
        ]

    def _add_balances(self, supply: Sequence[tuple[str, Any]]) -> None:
        system, buses = self._system, range(len(self._system.buses))
        at_bus: list[list[Any]] = [[] for _ in buses]
        for bus, output in supply:
            at_bus[system.bus_index(bus)].append(output)
        self.injection = pyo.Var(buses, self._periods)
        self.unserved = pyo.Var(buses, self._periods, bounds=(0, 0))
        self.surplus = pyo.Var(buses, self._periods, bounds=(0, 0))
        self.bus_balance = pyo.Constraint(buses, self._periods)
        self.system_balance = pyo.Constraint(self._periods)
        for (b, t), injection in self.injection.items():
            net = sum(output[t] for output in at_bus[b]) + self.unserved[b, t] - self.surplus[b, t]
            self.bus_balance[b, t] = net - injection == float(system.demand[b, t])
        for t in self._periods:
            self.system_balance[t] = sum(self.injection[b, t] for b in buses) == 0

    def _add_flow(self, k: int, t: int) -> None:
        injections = [self.injection[b, t] for b in range(len(self._system.buses))]
        self.flow_sum[k, t] = weighted_sum(self._system.ptdf[k], injections) == self.flow[k, t]
        if t in self._system.error_injections:
            response = weighted_sum(self._share_factors[k], [share[t] for share in self._shares])
            self.response_sum[k, t] = response == self.response[k, t]

    def _margin(self, k: int, sign: int, t: int) -> Lines:
        """Lines in `response` above the quantile of the flow's error, and above 0."""
        system, factors = self._system, self._share_factors[k]
        if t not in system.error_injections or not factors.size:
            return [(0.0, 0.0)]
        injections, interval = system.error_injections[t], (factors.min(), factors.max())
        lines = quantile_envelope(
            system.mixtures[t],
            base=sign * system.ptdf[k] @ injections,
            step=-sign * injections.sum(axis=0),
            interval=interval,
            probability=1 - system.risk("line"),
            tolerance=_MARGIN_TOLERANCE * (system.data.lines[k].limit_mw or 0.0),
        )
        return [*lines, (0.0, 0.0)]


if TYPE_CHECKING:
    Transmission: Callable[..., TransmissionData]
