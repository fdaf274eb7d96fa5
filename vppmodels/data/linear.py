"""A plant's network in one period, linear in its set-points and forecast errors."""

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.data.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.network import Flow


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
    flow = flow or plant.grid.solve(plant.inputs(period, point))
    renewables, loads = plant.error_inputs(period)
    method = "tangent" if plant.network is None else plant.network.linearisation
    sensitivity = plant.grid.linearise(flow, method=method)
    voltage, loading, pcc = sensitivity.along(np.hstack([plant.input_matrix, renewables + loads]))
    return LinearNetwork(period, point, flow.voltage, voltage, flow.loading, loading, flow.pcc, pcc)


def set_point_box(plant: Plant, period: int) -> tuple[Floats, Floats]:
    """Least and greatest value of each set-point."""
    counts = [len(der.connections) for der in plant.ders]
    q_ranges = np.array([der.capability().q_range for der in plant.ders]).reshape(-1, 2)
    low, high = (
        np.concatenate([np.repeat(total / counts, counts) for total in (p[:, period], q)])
        for p, q in zip(plant.power_limits, q_ranges.T, strict=True)
    )
    return low, high


def central_point(plant: Plant, period: int) -> Floats:
    """Set-points to linearise about: mid-range, or nearer idle where that suits the limits better.

    DERs that are far too large for their feeder would otherwise put the point where the plant
    never operates.
    """
    low, high = set_point_box(plant, period)
    middle, idle = (low + high) / 2, np.clip(0.0, low, high)
    if plant.network is None:
        return middle
    points = idle + np.outer([1.0, 0.5, 0.25, 0.1, 0.0], middle - idle)
    flows = plant.grid.solve_many(plant.inputs(period, points))
    if not flows.converged.any():
        raise LoadFlowError(
            f"{plant.horizon.label(period)}: the load flow does not converge, with the DERs idle "
            "or at mid-range; check the size of the loads and their profile"
        )
    limits = plant.network
    outside = np.maximum(flows.voltage - limits.v_max_pu, limits.v_min_pu - flows.voltage)
    # Ten per cent of overload counts like 0.01 p.u. of voltage.
    excess = np.hstack([outside, (np.abs(flows.loading) - 1) / 10]).max(axis=1, initial=0.0)
    return np.asarray(points[np.where(flows.converged, excess, np.inf).argmin()])
