"""One period's set-points under the AC equations, for many forecast errors."""

from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.data.case.linear import linearise
from vppmodels.data.case.plant import Plant

ANY_LIMIT, NOT_HELD = "any", "schedule"

# Smaller excesses are within the accuracy of `disaggregate`: p.u., parts of a rating, MW.
_TOLERANCE_PU, _TOLERANCE_LOADING, TOLERANCE_MW = 2e-5, 2e-4, 1e-5


class Limit(NamedTuple):
    """A limit: its kind, and its name in the user's terms."""

    kind: str
    name: str


def limits_of(plant: Plant) -> list[Limit]:
    """The limits that `Replay.excesses` has a column for."""
    voltages, currents = plant.grid.voltage_names, plant.grid.current_names
    return [
        *(Limit("voltage_high", f"upper voltage limit at {name}") for name in voltages),
        *(Limit("voltage_low", f"lower voltage limit at {name}") for name in voltages),
        *(Limit("current", f"current limit of {name}") for name in currents),
        Limit("power", "upward power margin"),
        Limit("power", "downward power margin"),
        Limit("load_flow", "the load flow has a solution"),
        Limit(ANY_LIMIT, "any limit"),
        Limit(NOT_HELD, "schedule not held"),
    ]


def network_excesses(plant: Plant, period: int, voltage: Floats, loading: Complexes) -> Floats:
    """By how much a load flow, or each row, breaks the voltage and current limits; else 0."""
    v_min, v_max = plant.voltage_band(period)
    parts = [
        _beyond(voltage - v_max, _TOLERANCE_PU),
        _beyond(v_min - voltage, _TOLERANCE_PU),
        _beyond(np.abs(loading) - 1, _TOLERANCE_LOADING),
    ]
    return np.concatenate(parts, axis=-1)


class Replay:
    """The set-points `x` of a period. `coupled` is that period of `coupled_limits`.

    As in the chance constraints, curtailment is the decision: a renewable's output moves with its
    error, though here only between 0 and its rating.
    """

    def __init__(self, plant: Plant, period: int, x: Floats, coupled: Floats) -> None:
        self._plant, self._period, self._x, self._coupled = plant, period, x, coupled
        self._flow = plant.grid_at(period).solve(plant.inputs(period, x))
        self._count = len(plant.der_phases)
        self._phases = np.array([len(der.connections) for der in plant.ders], dtype=int)
        self._ratings = np.array([der.p_max_mw for der in plant.ders])
        slope = linearise(plant, period, x, self._flow).pcc_slope.real[: len(x)]
        # MW at the PCC for one MW more of each DER.
        self._yield = plant.totals(slope) / self._phases

    def excesses(self, errors: Floats) -> Floats:
        """By how much each error, a row, breaks each of `limits_of`; 0 where the limit holds.

        The columns for the load flow and for any limit hold 0 or 1.
        """
        plant, count = self._plant, self._count
        renewables, loads = plant.error_inputs(self._period)
        weather = errors @ renewables[:count].T
        inputs = self._flow.inputs + errors @ loads.T
        outputs = self._outputs(weather)
        inputs[:, :count] += outputs - self._x[:count]
        flows = plant.grid_at(self._period).solve_many(inputs, self._flow)
        surplus = (flows.pcc - self._flow.pcc).real
        output = plant.totals(outputs)
        least, most = self._power_limits(plant.totals(weather))
        margins = self._shortfalls(surplus, output, least, most)
        tightest = np.maximum(least, self._coupled[0]), np.minimum(most, self._coupled[1])
        unheld = self._shortfalls(surplus, output, *tightest).max(axis=1)
        parts = [
            network_excesses(plant, self._period, flows.voltage, flows.loading),
            _beyond(margins, TOLERANCE_MW),
            ~flows.converged[:, None],
        ]
        broken = np.hstack(parts)
        unheld = np.where(flows.converged, _beyond(unheld, TOLERANCE_MW), np.inf)
        return np.column_stack([broken, broken.any(axis=1), unheld])

    def _outputs(self, weather: Floats) -> Floats:
        planned = self._x[: self._count]
        rating = np.repeat(self._ratings / self._phases, self._phases)
        return np.clip(planned + weather, np.minimum(planned, 0), np.maximum(planned, rating))

    def _power_limits(self, weather: Floats) -> tuple[Floats, Floats]:
        """Each DER's least and greatest output once the weather is known."""
        least, most = (limits[:, self._period] for limits in self._plant.power_limits)
        available = np.where(weather == 0, most, np.clip(most + weather, 0, self._ratings))
        return np.minimum(least, available), available

    def _shortfalls(self, surplus: Floats, output: Floats, least: Floats, most: Floats) -> Floats:
        """The MW that are missing to bring the PCC back up, and back down, to the schedule."""
        up, down = (np.maximum(room, 0) @ self._yield for room in (most - output, output - least))
        return np.column_stack([-surplus - up, surplus - down])


def _beyond(excess: Floats, tolerance: float) -> Floats:
    return np.where(excess > tolerance, excess, 0.0)
