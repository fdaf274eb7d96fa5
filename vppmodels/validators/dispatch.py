"""Rechecks set-points against a plant's data and its linear network. No code of the blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.data.case.limit import PCC
from vppmodels.data.case.linear import central_point, linearise
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.power_margins import PowerMargins

# A current with its margin is checked in this many directions.
_DIRECTIONS = 16


@dataclass(frozen=True)
class Violation:
    """A limit that is broken in a period, by `amount` in the limit's own unit."""

    limit: str
    place: str
    period: int
    amount: float


class DispatchValidator:
    """Checks set-points, one row `x` for each period, in the linear model with its margins.

    Every voltage and current is checked, not only those that a model kept. `points` are the
    set-points to linearise about; by default the central ones.
    """

    def __init__(
        self, plant: Plant, confidence: float | None = None, points: Sequence[Floats] | None = None
    ) -> None:
        self.plant = plant
        self._confidences = plant.confidences(confidence)
        periods = range(len(plant.horizon))
        about = [central_point(plant, t) for t in periods] if points is None else points
        self._networks = [linearise(plant, t, about[t]) for t in periods]
        self._margins = [self._network_margins(t) for t in periods]
        self._power = [self._power_limits(t) for t in periods]

    def pcc(self, set_points: Floats) -> Floats:
        """(P, Q) at the PCC in each period."""
        powers = [
            net.pcc + net.pcc_slope[: len(x)] @ (x - net.point)
            for net, x in zip(self._networks, set_points, strict=True)
        ]
        return np.column_stack([np.real(powers), np.imag(powers)])

    def cost(self, set_points: Floats) -> float:
        """The true cost over the horizon."""
        horizon, totals = self.plant.horizon, self.plant.totals(set_points).T
        costs = (d.hourly_cost(p, horizon) for d, p in zip(self.plant.ders, totals, strict=True))
        return float(sum(cost.sum() for cost in costs) * horizon.hours)

    def violations(
        self, set_points: Floats, schedule: Floats | None = None, tolerance: float = 1e-6
    ) -> list[Violation]:
        """Every limit broken by more than `tolerance`. `schedule` has P, or P and Q, by period."""
        checks = [*self._devices(set_points), *self._limits(set_points)]
        if schedule is not None:
            wanted = np.reshape(schedule, (len(set_points), -1))
            misses = np.abs(self.pcc(set_points)[:, : wanted.shape[1]] - wanted)
            checks.append(("schedule", "PCC", misses.max(axis=1)))
        found = [
            Violation(limit, place, int(t), float(excess[t]))
            for limit, place, excess in checks
            for t in np.flatnonzero(~(excess <= tolerance))
        ]
        for t, x in enumerate(set_points):
            for limit, places, excess in self._period(t, x):
                broken = np.flatnonzero(excess > tolerance).tolist()
                found += [Violation(limit, places[i], t, float(excess[i])) for i in broken]
        return found

    def _devices(self, set_points: Floats) -> Iterator[tuple[str, str, Floats]]:
        plant = self.plant
        active, reactive = np.hsplit(set_points, 2)
        for number, (der, phases) in enumerate(zip(plant.ders, plant.der_slices, strict=True)):
            # Each phase has an equal part of the chart, so scale it up to the whole.
            p, q = (len(der.connections) * part[:, phases] for part in (active, reactive))
            least, most = (limit[number, :, None] for limit in plant.power_limits)
            share = der.connected_share(plant.horizon)[:, None]
            scaled = np.stack([p, q], -1) / np.where(share > 0, share, 1.0)[..., None]
            beyond = np.where(share > 0, share * der.capability().excess(scaled), np.hypot(p, q))
            yield "chart", der.name, beyond.max(axis=1)
            yield "power limit", der.name, np.maximum(least - p, p - most).max(axis=1)
            if der.chart is None:
                yield "rating", der.name, np.hypot(p, q).max(axis=1) - der.rating_mva
            if der.balanced:
                yield "balance", der.name, np.maximum(np.ptp(p, axis=1), np.ptp(q, axis=1))
            for limit, excess in der.coupling_excess(p.mean(axis=1), plant.horizon).items():
                yield limit, der.name, excess

    def _limits(self, set_points: Floats) -> Iterator[tuple[str, str, Floats]]:
        """Each `[[limit]]` of the case."""
        plant = self.plant
        names = [*(der.name for der in plant.ders), PCC]
        halves = zip(np.hsplit(set_points, 2), self.pcc(set_points).T, strict=True)
        p, q = (dict(zip(names, [*plant.totals(x).T, pcc], strict=True)) for x, pcc in halves)
        for limit in plant.limits:
            value = sum(weight * p[name] for name, weight in limit.p.items())
            value += sum(weight * q[name] for name, weight in limit.q.items())
            lower, upper = limit.sides(len(set_points))
            yield "limit", limit.name, np.maximum(lower - value, value - upper)

    def _period(self, t: int, x: Floats) -> Iterator[tuple[str, Sequence[str], Floats]]:
        plant, net = self.plant, self._networks[t]
        totals = plant.totals(x)
        renewable = totals[[der.renewable for der in plant.ders]].sum()
        outputs = np.array([renewable, totals.sum() - renewable, -totals.sum()])
        yield "power margin", ("renewables", "upward", "downward"), outputs - self._power[t]
        if plant.network is None:
            return
        above, below, currents = self._margins[t]
        v_min, v_max = plant.voltage_band(t)
        voltage = net.voltage + net.voltage_slope[:, : len(x)] @ (x - net.point)
        loading = net.loading + net.loading_slope[:, : len(x)] @ (x - net.point)
        yield "voltage high", plant.grid.voltage_names, voltage + above - v_max
        yield "voltage low", plant.grid.voltage_names, v_min - voltage + below
        along = (loading[:, None] * self._turns(t)).real + currents
        # Inside a regular polygon whose corners lie on the rating's circle.
        excess = along.max(axis=1) - np.cos(np.pi / _DIRECTIONS)
        yield "current", plant.grid.current_names, excess

    def _turns(self, t: int) -> Complexes:
        steps = (np.arange(_DIRECTIONS) + 0.5) * 2 * np.pi / _DIRECTIONS
        return np.asarray(np.exp(-1j * (np.angle(self._networks[t].loading)[:, None] + steps)))

    def _quantile(self, t: int, directions: Floats, kind: str) -> Floats:
        if not self.plant.errors or directions.size == 0:
            return np.zeros(len(directions))
        return self.plant.errors[t].quantile(directions, self._confidences[kind])

    def _network_margins(self, t: int) -> tuple[Floats, Floats, Floats]:
        net, turns = self._networks[t], self._turns(t)
        voltage = net.voltage_slope[:, len(net.point) :]
        current = (net.loading_slope[:, None, len(net.point) :] * turns[:, :, None]).real
        flat = current.reshape(turns.size, voltage.shape[1])
        return (
            self._quantile(t, voltage, "voltage_high"),
            self._quantile(t, -voltage, "voltage_low"),
            self._quantile(t, flat, "current").reshape(turns.shape),
        )

    def _power_limits(self, t: int) -> Floats:
        """The most that renewables and the other DERs may give, and minus the least total."""
        plant = self.plant
        if plant.uncertainty is None:
            return np.full(3, np.inf)
        if plant.is_joint:  # its margins come from paths of errors, and have no formula to check
            return PowerMargins.of(plant, t, plant.errors[t]).bounds(self._confidences["power"])
        renewable = np.array([der.renewable for der in plant.ders], dtype=bool)
        least, most = (limit[:, t] for limit in plant.power_limits)
        weather, loads = plant.error_power(t)
        missing, surplus = self._quantile(t, np.array([-weather - loads, loads]), "power")
        firm = most[renewable].sum() - missing
        allowed = max(firm, least[renewable].sum())
        floor = least.sum() + surplus if plant.uncertainty.downward_margin else -np.inf
        limits = np.array([allowed, most[~renewable].sum() - (allowed - firm), -floor])
        if (most - least)[~renewable].sum() == 0:
            # With nothing dispatchable, margins bind only where the weather leaves room for both.
            limits[1] = np.inf
            if floor > min(allowed, most[renewable].sum()) + most[~renewable].sum():
                limits[:] = np.inf
        return limits
