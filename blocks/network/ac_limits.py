"""The chance constraints (39)-(42) on voltages and currents, at a solution of the AC equations."""

from functools import cached_property, lru_cache

import numpy as np

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.data.case.constraints import (
    CURRENT,
    VOLTAGE_HIGH,
    VOLTAGE_LOW,
    describe_excess,
    limit_name,
)
from vppmodels.data.case.plant import Plant
from vppmodels.network import Flow, Sensitivity

#: Ten per cent of a rating counts like 0.01 p.u. of voltage.
CURRENT_WEIGHT = 0.1
_LOAD_FLOW_PU = 1e-7  # far below the tolerance of a limit
# Within this many p.u., even a margin of 0.02 p.u. changes by a fraction of the tolerance.
_SAME_MARGINS = 1e-4
_DROPPED = -1e3  # as good as no limit, and still finite
_LARGE_FEEDER = 3000  # monitored voltages
_SMALL_JACOBIAN = 15_000  # entries; up to here all rows at once are quicker than a few at a time


def is_large(plant: Plant) -> bool:
    """Whether load flows are so dear that the AC range settles for less accuracy."""
    return len(plant.grid.voltage_names) > _LARGE_FEEDER


class AcLimits:
    """The limits of one period as `excess(flow) + margins(flow) <= 0`.

    v - v_max + Quant(confidence |  dv/de @ e) <= 0
    v_min - v + Quant(confidence | -dv/de @ e) <= 0
    hypot(|i| + Quant(confidence | d|i|/de @ e), sideways error) - 1 <= 0, times `CURRENT_WEIGHT`

    `v` is in p.u. and `i` in parts of its rating. Both come from the load flow, and their
    derivatives with respect to the forecast errors `e` from its Jacobian. An excess of up to
    `tolerance` counts as none. `tightening` is added to each excess.
    """

    def __init__(self, plant: Plant, period: int, confidence: float | None) -> None:
        self.plant, self.period, self._grid = plant, period, plant.grid_at(period)
        self.tolerance = 1e-4 if is_large(plant) else 2e-5
        # The factors of a large feeder take tens of megabytes each.
        self._linearise = lru_cache(4 if is_large(plant) else 64)(self._grid.linearise)
        self._band = plant.voltage_band(period)
        counts = [len(plant.grid.voltage_names)] * 2 + [len(plant.grid.current_names)]
        self.kinds = np.repeat([VOLTAGE_HIGH, VOLTAGE_LOW, CURRENT], counts)
        self.elements = np.concatenate([np.arange(count) for count in counts])
        self.tightening = np.zeros(len(self.kinds))
        self.confidences = plant.confidences(confidence)
        along = np.array(list(self.confidences.values()))[self.kinds]
        across = np.full(2 * counts[2], (1 + self.confidences["current"]) / 2)
        self._probabilities = np.append(along, across)
        self._errors = np.add(*plant.error_inputs(period))
        self._moved_inputs = plant.sparse_inputs.tocsc().indices
        self._idle_inputs = plant.inputs(period, np.zeros(len(self._moved_inputs)))

    def at(self, set_points: Floats, near: "AcPoint | None" = None) -> "AcPoint":
        """The state at some set-points; raises `LoadFlowError` if there is none."""
        inputs = self._idle_inputs.copy()
        inputs[self._moved_inputs] += set_points
        flow = self._grid.solve(inputs, near.flow if near else None, tolerance=_LOAD_FLOW_PU)
        return AcPoint(self, set_points, flow, near)

    def tighten(self, kinds: Ints, elements: Ints, amounts: Floats) -> None:
        """Move limits inward by p.u. or parts of a rating; one listed twice by the greater."""
        limits = np.searchsorted(self.kinds, kinds) + elements
        self.tightening[limits] = _DROPPED
        np.maximum.at(
            self.tightening, limits, amounts * np.where(kinds == CURRENT, CURRENT_WEIGHT, 1)
        )

    def name(self, limit: int) -> str:
        """A limit in the user's terms."""
        return limit_name(self.plant, self.kinds[limit], self.elements[limit])

    def describe(self, limit: int, excess: float) -> str:
        """A broken limit and its excess, with the unit."""
        kind = self.kinds[limit]
        amount = excess / CURRENT_WEIGHT if kind == CURRENT else excess
        return describe_excess(self.plant, kind, self.elements[limit], amount)


class AcPoint:
    """Set-points with their load flow.

    Each limit is `abs(phasor) + offset`, or `phasor + offset` where the phasor is a real voltage,
    so `Re(facing * phasor) + offset` with any unit number `facing` is a cut of a current limit.
    """

    def __init__(
        self, limits: AcLimits, set_points: Floats, flow: Flow, near: "AcPoint | None" = None
    ) -> None:
        self.limits, self.set_points, self.flow = limits, set_points, flow
        self.pcc = np.array([flow.pcc.real, flow.pcc.imag])
        #: The most by which `pcc` breaks a constraint that is not the network's.
        self.other_excess = -np.inf
        v_min, v_max = limits._band
        currents = CURRENT_WEIGHT * flow.loading
        self.phasors: Complexes = np.concatenate([flow.voltage, -flow.voltage, currents])
        sizes = np.abs(currents)
        self.excess: Floats = limits.tightening + np.concatenate(
            [flow.voltage - v_max, v_min - flow.voltage, sizes - CURRENT_WEIGHT]
        )
        self._facing: Complexes = np.ones(len(self.excess), complex)
        np.divide(currents.conj(), sizes, self._facing[2 * len(flow.voltage) :], where=sizes > 0)
        self._margins_at = self.phasors
        if near and near.limits is limits and "margins" in vars(near):
            moved = np.abs(self.phasors - near._margins_at).max(initial=0.0)
            if moved < _SAME_MARGINS:
                self.margins, self._margins_at = near.margins, near._margins_at

    def facing(self, limits: Ints) -> Complexes:
        """For each of the limits, the unit number whose cut touches it here."""
        return self._facing[limits]

    @cached_property
    def margins(self) -> Floats:
        """What each limit keeps in hand. Never negative, so that it holds at the forecast too."""
        limits = self.limits
        if not limits.plant.errors:
            return np.zeros(len(self.excess))
        voltage, loading, _ = self._sensitivity.along(limits._errors)
        currents = slice(2 * len(voltage), None)
        turned = CURRENT_WEIGHT * self._facing[currents, None] * loading
        # An error at right angles to a current raises its magnitude whichever sign it has.
        slopes = np.concatenate([voltage, -voltage, turned.real, turned.imag, -turned.imag])
        quantiles = limits.plant.errors[limits.period].quantile(slopes, limits._probabilities)
        margins: Floats = np.maximum(quantiles[: len(self.excess)], 0.0)
        sideways = quantiles[len(self.excess) :].reshape(2, -1).max(axis=0)
        size = np.abs(self.phasors[currents])
        margins[currents] = np.hypot(size + margins[currents], sideways) - size
        return margins

    @cached_property
    def worst(self) -> float:
        """The greatest excess of any limit with its margin; negative if all are met."""
        return max(float((self.excess + self.margins).max(initial=-1.0)), self.other_excess)

    def slopes(self, chosen: Ints) -> tuple[Complexes, Floats]:
        """Gradients with respect to the set-points: of the chosen phasors, and of (P, Q)."""
        limits = self.limits
        if len(self.excess) * len(self.set_points) <= _SMALL_JACOBIAN:
            return self._jacobian[0][chosen], self._jacobian[1]
        chosen, repeats = np.unique(chosen, return_inverse=True)
        kinds, elements = limits.kinds[chosen], limits.elements[chosen]
        is_current = kinds == CURRENT
        voltage, loading, pcc = self._sensitivity.rows(elements[~is_current], elements[is_current])
        slopes = np.empty((len(chosen), len(pcc)), complex)
        slopes[~is_current], slopes[is_current] = voltage, CURRENT_WEIGHT * loading
        slopes[kinds == VOLTAGE_LOW] *= -1
        moved = limits._moved_inputs
        return slopes[:, moved][repeats], np.array([pcc.real[moved], pcc.imag[moved]])

    @cached_property
    def _jacobian(self) -> tuple[Complexes, Floats]:
        voltage, loading, pcc = self._sensitivity.by_port(len(self.set_points) // 2)
        slopes: Complexes = np.concatenate([voltage, -voltage, CURRENT_WEIGHT * loading])
        return slopes, np.array([pcc.real, pcc.imag])

    @property
    def _sensitivity(self) -> Sensitivity:
        return self.limits._linearise(self.flow)
