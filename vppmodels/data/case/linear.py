"""A plant's network in one period, linear in its set-points and forecast errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.network import Flow

_FAR_OUTSIDE, _MENDING_STEPS = 0.005, 40
_Band = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class LinearNetwork:
    """(4)-(6) about the set-points `point`: `value + slope @ [x - point, errors]`.

    Voltages are in p.u., complex currents in parts of their rating, and PCC power in MVA.
    """

    period: int
    point: Floats
    voltage: Floats
    voltage_slope: Floats
    loading: Complexes
    loading_slope: Complexes
    pcc: complex
    pcc_slope: Complexes


def linearise(plant: Plant, period: int, point: Floats, flow: Flow | None = None) -> LinearNetwork:
    """The linear network about some set-points; `flow` is their load flow, if already known."""
    flow = flow or plant.grid_at(period).solve(plant.inputs(period, point))
    renewables, loads = plant.error_inputs(period)
    method = "tangent" if plant.network is None else plant.network.linearisation
    sensitivity = plant.grid_at(period).linearise(flow, method=method)
    parts = sensitivity.by_port(len(plant.der_phases)), sensitivity.along(renewables + loads)
    slopes: list[Any] = [np.hstack(pair) for pair in zip(*parts, strict=True)]
    voltage, loading, pcc = slopes
    return LinearNetwork(period, point, flow.voltage, voltage, flow.loading, loading, flow.pcc, pcc)


def set_point_box(plant: Plant, period: int) -> tuple[Floats, Floats]:
    """Least and greatest value of each set-point."""
    counts = [len(der.connections) for der in plant.ders]
    low, high = (
        np.concatenate([np.repeat(total / counts, counts) for total in (p[:, period], q)])
        for p, q in zip(plant.power_limits, plant.reactive_limits, strict=True)
    )
    return low, high


def central_point(plant: Plant, period: int) -> Floats:
    """Set-points to linearise about: mid-range, or nearer idle where that suits the limits better.

    DERs that are far too large for their feeder would otherwise put the point where the plant
    never operates. If the limits are still far off, it moves toward them.
    """
    low, high = set_point_box(plant, period)
    middle, idle = (low + high) / 2, np.clip(0.0, low, high)
    if plant.network is None:
        return middle
    band = plant.voltage_band(period)
    points = idle + np.outer([1.0, 0.5, 0.25, 0.1, 0.0], middle - idle)
    flows = plant.grid_at(period).solve_many(plant.inputs(period, points))
    if not flows.converged.any():
        raise LoadFlowError(
            f"{plant.horizon.label(period)}: the load flow does not converge, with the DERs idle "
            "or at mid-range; check the size of the loads and their profile"
        )
    excess = np.where(flows.converged, _excess(band, flows.voltage, flows.loading), np.inf)
    best = points[excess.argmin()]
    if excess.min() <= _FAR_OUTSIDE or not plant.ders:
        return np.asarray(best)
    moved = _toward_limits(plant, band, linearise(plant, period, best), low, high)
    flows = plant.grid_at(period).solve_many(plant.inputs(period, moved[None]))
    better = flows.converged & (_excess(band, flows.voltage, flows.loading) < excess.min())
    return np.asarray(moved if better[0] else best)


def _excesses(band: _Band, voltage: Floats, loading: Complexes) -> Floats:
    """Beyond the upper and lower voltage limits, and the ratings: 10 % counts like 0.01 p.u."""
    sides = [voltage - band[1], band[0] - voltage, (np.abs(loading) - 1) / 10]
    return np.concatenate(sides, axis=-1)


def _excess(band: _Band, voltage: Floats, loading: Complexes) -> Floats:
    return np.asarray(_excesses(band, voltage, loading).max(axis=-1, initial=0.0))


def _toward_limits(
    plant: Plant, band: _Band, network: LinearNetwork, low: Floats, high: Floats
) -> Floats:
    """Mend the worst limit again and again, each time by the shortest step."""
    x, count, nodes = network.point, len(low), len(network.voltage)
    voltages, loadings = network.voltage_slope[:, :count], network.loading_slope[:, :count]
    for _ in range(_MENDING_STEPS):
        step = x - network.point
        loading = network.loading + loadings @ step
        excesses = _excesses(band, network.voltage + voltages @ step, loading)
        if excesses[row := int(excesses.argmax())] <= _FAR_OUTSIDE / 10:
            break
        if row < 2 * nodes:
            slope = voltages[row % nodes] * (1 if row < nodes else -1)
        else:
            branch = row - 2 * nodes
            slope = (loadings[branch] * np.exp(-1j * np.angle(loading[branch]))).real / 10
        way = (-slope * (high - low) ** 2).reshape(2, -1)
        for der, phases in zip(plant.ders, plant.der_slices, strict=True):
            if der.balanced:
                way[:, phases] = way[:, phases].mean(axis=1, keepdims=True)
        free = np.where(way.ravel() > 0, x < high, x > low) * way.ravel()
        if slope @ free >= 0:
            break
        x = np.clip(x - excesses[row] / (slope @ free) * free, low, high)
    return x
