"""The limits of lines at the forecast, after an outage and under errors, as they are broken."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import as_numeric

from vppmodels.arrays import Floats, Ints
from vppmodels.blocks.transmission.cuts import BROKEN_MW, Cuts, Rows, caution
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.network.ptdf import DcGrid

# Mending the worst few lines of a period mends most others, and each constraint is dense.
_LINES_AT_ONCE = 10


class LineLimits(Cuts):
    """The constraints of a `Transmission` block; its docstring gives them."""

    def __init__(
        self,
        network: Any,
        system: PowerSystem,
        shares: list[tuple[str, Any]],
        passed: dict[tuple[int, int], Any],
    ) -> None:
        super().__init__()
        self._system, periods = system, len(system.horizon)
        self._injection, self._overload, self._outage_overload = (
            self.watch(variable.values()).reshape(-1, periods)
            for variable in (network.injection, network.overload, network.outage_overload)
        )
        self._passed, self._shares, self._share_buses = [], [], []
        for g, group in enumerate(system.imbalances):
            t, sources = group.period, range(len(group.sources))
            placed = [(system.bus_index(bus), share) for bus, share in shares]
            here = [(b, s[t]) for b, s in placed if system.grids[t].islands[b] == group.island]
            self._passed.append(self.watch(passed.get((g, j), as_numeric(1)) for j in sources))
            self._shares.append(self.watch(share for _, share in here))
            self._share_buses.append(np.array([b for b, _ in here], int))
        self._outages = {grid: grid.outage_factors(system.outages) for grid in set(system.grids)}
        self._tries: Counter[tuple[Any, ...]] = Counter()

    def find(self, values: Floats, rows: Rows, near: float) -> None:
        system, injections = self._system, values[self._injection]
        flows = [grid.flows(injections[:, [t]])[:, 0] for t, grid in enumerate(system.grids)]
        for t, flow in enumerate(flows):
            ratings = system.ratings[:, t]
            for k in _worst(np.abs(flow) - values[self._overload[:, t]], ratings, near):
                self._add(rows, t, {k: np.sign(flow[k])}, self._overload[k, t], ratings[k])
            if len(system.outages):
                self._find_after_outages(values, rows, near, t, flow)
        for g, group in enumerate(system.imbalances):
            self._find_under_errors(values, rows, near, g, flows[group.period])

    def tangents(self, g: int, count: int) -> Rows:
        """For all lines, `count` tangents that span where the shares may lie; nothing curtailed."""
        rows, group = Rows(), self._system.imbalances[g]
        lines = np.flatnonzero(np.isfinite(self._system.ratings[:, group.period]))
        factors, ones = self._system.grids[group.period].factors(lines), np.ones(len(group.buses))
        for k, row in zip(lines.tolist(), factors, strict=True):
            reach = row[self._share_buses[g]]
            for response in (
                np.unique(np.linspace(reach.min(), reach.max(), count)) if len(reach) else ()
            ):
                for sign in (1, -1):
                    errors = self._design_error(g, sign * (row[group.buses] - response))
                    self._add_tangent(rows, g, k, sign, errors, ones, response, 1.0)
        return rows

    def _add(self, rows: Rows, t: int, weights: dict[int, float], slack: int, upper: float) -> None:
        """A weighted sum of flows, less a slack, is at most `upper`; unless that is there."""
        key = (t, slack, *weights.items())
        if not self._tries[key]:
            self._tries[key] += 1
            row, fixed = _combined(self._system.grids[t], weights)
            rows.add([self._injection[:, t], slack], [row, -1.0], upper - fixed)

    def _find_after_outages(
        self, values: Floats, rows: Rows, near: float, t: int, flow: Floats
    ) -> None:
        lost, factors = self._outages[self._system.grids[t]]
        ratings, summed = self._system.emergency_ratings[:, t], bool(self._outage_overload.size)
        slacks = (self._outage_overload if summed else self._overload)[:, t]
        after = flow[:, None] + factors * flow[lost]
        excess = np.abs(after) - ratings[:, None]
        stress = np.abs(after).max(axis=1, initial=0.0)
        if summed:
            stress = np.minimum(stress, ratings) + excess.clip(0.0).sum(axis=1)
        for k in _worst(stress - values[slacks], ratings, near) if len(lost) else ():
            # A slack that is paid for every outage covers the excesses of any set of them.
            sets = [[int(excess[k].argmax())], np.flatnonzero(excess[k] > 0).tolist()]
            for outages in filter(None, sets if summed else sets[:1]):
                signs = np.sign(after[k, outages])
                weights = dict(
                    zip(lost[outages].tolist(), signs * factors[k, outages], strict=True)
                )
                weights[k] = signs.sum()
                self._add(rows, t, weights, slacks[k], len(outages) * ratings[k])

    def _find_under_errors(
        self, values: Floats, rows: Rows, near: float, g: int, flow: Floats
    ) -> None:
        system, group = self._system, self._system.imbalances[g]
        t, passed, shares = group.period, values[self._passed[g]], values[self._shares[g]]
        if (covered := shares.sum()) < 1e-9:
            return
        lines = np.flatnonzero(np.isfinite(system.ratings[:, t]))
        factors, ratings = system.grids[t].factors(lines), system.ratings[lines, t]
        response = factors[:, self._share_buses[g]] @ shares / covered
        effects = (factors[:, group.buses] - response[:, None]) * passed
        for sign in (1, -1):
            loaded = sign * flow[lines] - values[self._overload[lines, t]]
            ceiling = loaded + group.ceiling(sign * effects, 1 - system.risk("line"))
            stress, errors = np.zeros(len(lines)), {}
            for j in np.flatnonzero(ceiling > (1 - near) * ratings).tolist():
                errors[j] = self._design_error(g, sign * effects[j])
                stress[j] = loaded[j] + sign * effects[j] @ errors[j]
            for j in _worst(stress, ratings, near):
                k = int(lines[j])
                cautious = errors[j] * caution(self._tries[g, k, sign])
                self._tries[g, k, sign] += not near
                self._add_tangent(rows, g, k, sign, cautious, passed, response[j], covered)

    def _design_error(self, g: int, effects: Floats) -> Floats:
        return self._system.imbalances[g].design_error(effects, 1 - self._system.risk("line"))

    def _add_tangent(
        self,
        rows: Rows,
        g: int,
        k: int,
        sign: int,
        errors: Floats,
        passed: Floats,
        response: float,
        covered: float,
    ) -> None:
        """The line's limit when the errors are `errors`, linear around the present solution."""
        group = self._system.imbalances[g]
        t = group.period
        row, fixed = _combined(self._system.grids[t], {k: sign})
        on_passed = (row[group.buses] - sign * response) * errors
        on_shares = -(row[self._share_buses[g]] - sign * response) * (errors @ passed) / covered
        rows.add(
            [self._injection[:, t], self._passed[g], self._shares[g], self._overload[k, t]],
            [row, on_passed, on_shares, -1.0],
            self._system.ratings[k, t] - fixed,
        )


def _combined(grid: DcGrid, weights: dict[int, float]) -> tuple[Floats, float]:
    """A weighted sum of flows, as factors on the injections and a constant."""
    lines: Ints = np.array(list(weights))
    scale = np.array(list(weights.values()), dtype=float)
    return scale @ grid.factors(lines), float(scale @ grid.loop_flows[lines])


def _worst(stress: Floats, ratings: Floats, near: float) -> Iterator[int]:
    broken = np.flatnonzero(stress > (1 - near) * ratings + BROKEN_MW)
    order = np.argsort(-stress[broken] / ratings[broken], kind="stable")
    yield from broken[order[: None if near else _LINES_AT_ONCE]].tolist()
