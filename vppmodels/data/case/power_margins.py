"""The constraints that keep active power in reserve against forecast errors, (43)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.uncertainty import ErrorModel
from vppmodels.uncertainty.riding_out import POWER

POWER_ROW_NAMES = (
    "available renewable power",
    "upward margin of the dispatchable DERs",
    "downward margin of the DERs",
)


@dataclass(frozen=True, eq=False)
class PowerMargins:
    """Three constraints `matrix @ x <= bounds(confidence)` in MW, named in `POWER_ROW_NAMES`.

    With `R` = renewable forecasts + Quant(1 - confidence | renewable errors - load errors):

    renewable output     <= max(R, 0)
    dispatchable output  <= its maximum - max(-R, 0)
    total output         >= its minimum + Quant(confidence | -load errors)

    The second replaces the negative renewable output that (43) asks for at night. A plant
    with nothing dispatchable cannot hold a reserve that the weather does not give it, so it
    keeps the margins of the highest confidence that it can.

    Under a joint confidence, `held` has that confidence and the MW that its reserves keep in the
    three constraints. Another confidence adds the difference between the two quantiles.
    """

    matrix: Floats
    renewable_range: Floats
    dispatchable_range: Floats
    errors: Floats
    model: ErrorModel | None
    downward: bool
    held: Floats | None = None

    @classmethod
    def of(cls, plant: Plant, period: int, model: ErrorModel | None) -> PowerMargins:
        """The margins of one period under an error model."""
        renewable = np.array([der.renewable for der in plant.ders], dtype=bool)
        phases = np.repeat(renewable, [len(der.connections) for der in plant.ders])
        on_p = np.array([phases, ~phases, -np.ones(len(phases))], dtype=float)
        limits = np.array(plant.power_limits)[:, :, period]
        from_renewables, from_loads = plant.error_power(period)
        held = None
        if model is not None and (reserves := plant.reserves) is not None:
            (spare, running), (up, down) = np.array(reserves.curtailment), reserves.margins[POWER]
            held = np.array([plant.confidence, *np.array([spare, up, running + down])[:, period]])
        return cls(
            matrix=np.hstack([on_p, np.zeros_like(on_p)]),
            renewable_range=limits[:, renewable].sum(axis=1),
            dispatchable_range=limits[:, ~renewable].sum(axis=1),
            errors=np.array([-from_renewables - from_loads, from_loads]),
            model=model,
            downward=plant.uncertainty is not None and plant.uncertainty.downward_margin,
            held=held,
        )

    def bounds(self, confidence: float) -> Floats:
        """The right-hand sides; infinite in a deterministic study."""
        if self.model is None:
            return np.full(3, np.inf)
        if self.held is not None:
            return self._joint_bounds(self.model, confidence, self.held)
        bounds = self._bounds(self.model, confidence)
        if np.ptp(self.dispatchable_range) > 0:
            return bounds
        if bounds[0] + self.dispatchable_range[1] + bounds[2] < 0:
            bounds = self._bounds(self.model, self._highest_held(self.model))
        bounds[1] = np.inf
        bounds[2] = max(bounds[2], -bounds[0] - self.dispatchable_range[1])
        return bounds

    def _bounds(self, model: ErrorModel, confidence: float) -> Floats:
        shortage, surplus = model.quantile(self.errors, confidence)
        least, forecast = self.renewable_range
        spare = forecast - least - shortage
        floor = least + self.dispatchable_range[0] + max(surplus, 0.0)
        return np.array(
            [
                min(least + max(spare, 0.0), forecast),
                self.dispatchable_range[1] - max(-spare, 0.0),
                -floor if self.downward else np.inf,
            ]
        )

    def _joint_bounds(self, model: ErrorModel, confidence: float, held: Floats) -> Floats:
        own, spare, up, down = held
        more = np.zeros(2)
        if confidence != own:
            more = model.quantile(self.errors, confidence) - model.quantile(self.errors, own)
        (least, forecast), (lowest, highest) = self.renewable_range, self.dispatchable_range
        shortage = max(spare + up + more[0], 0.0)
        spare = min(shortage * spare / (spare + up) if spare else 0.0, forecast - least)
        floor = least + lowest + max(down + more[1], 0.0)
        bounds = [forecast - spare, highest - shortage + spare, -floor if self.downward else np.inf]
        return np.array(bounds)

    def _highest_held(self, model: ErrorModel) -> float:
        low, high = 1e-9, 1 - 1e-9
        for _ in range(36):
            middle = (low + high) / 2
            bounds = self._bounds(model, middle)
            held = bounds[0] + self.dispatchable_range[1] + bounds[2] >= 0
            low, high = (middle, high) if held else (low, middle)
        return low
