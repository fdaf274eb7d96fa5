"""The limits that a feeder breaks before any DER has moved."""

from collections.abc import Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.network import Flow, Grid

_SHOWN = 3
_ROUNDING = 5e-5


def broken_voltages(grid: Grid, flow: Flow, v_min: float, v_max: float) -> list[str]:
    """A phrase for each of the two voltage limits that a load flow breaks."""
    names, levels = grid.voltage_names, flow.voltage
    return [
        *_worst(
            names, v_min - levels, levels, f"the lower voltage limit of {v_min:g} p.u.", "{:.4f}"
        ),
        *_worst(
            names, levels - v_max, levels, f"the upper voltage limit of {v_max:g} p.u.", "{:.4f}"
        ),
    ]


def broken_currents(grid: Grid, flow: Flow) -> list[str]:
    """A phrase on the ratings that a load flow exceeds, if it does."""
    loading = np.abs(flow.loading)
    return _worst(grid.current_names, loading - 1, loading, "current ratings", "{:.0%}")


def base_case_notes(plant: Plant) -> list[str]:
    """What the feeder breaks with the DERs idle, in the periods of least and most load."""
    if plant.network is None:
        return []
    limits, idle = plant.network, np.zeros(2 * len(plant.der_phases))
    grid = Grid(plant.feeder, plant.grid.ports)  # with the ratings, even if the case ignores them
    ports = len(grid.ports)
    inputs = [plant.inputs(period, idle) for period in range(len(plant.horizon))]
    file_load = plant.feeder.load_mva.real if plant.feeder else 0.0
    loads = [file_load * row[-1] - row[:ports].sum() for row in inputs]
    notes = []
    for period in sorted({int(np.argmin(loads)), int(np.argmax(loads))}):
        opening = f"With the DERs idle in {plant.horizon.label(period)}"
        try:
            flow = grid.solve(inputs[period])
        except LoadFlowError as error:
            notes.append(f"{opening}: {error}.")
            continue
        ignored = "" if limits.current_limits else " (ignored, as current_limits = false)"
        broken = broken_voltages(grid, flow, limits.v_min_pu, limits.v_max_pu)
        broken += [text + ignored for text in broken_currents(grid, flow)]
        notes += [f"{opening}, the base case already breaks {text}." for text in broken]
    return notes


def _worst(names: Sequence[str], excess: Floats, values: Floats, what: str, form: str) -> list[str]:
    count = int((excess > _ROUNDING).sum())
    worst = np.argsort(-excess, kind="stable")[: min(count, _SHOWN)]
    places = ", ".join(f"{names[at]} at {form.format(values[at])}" for at in worst)
    more = f" and {count - _SHOWN} more" if count > _SHOWN else ""
    return [f"{what}: {places}{more}"] if count else []
