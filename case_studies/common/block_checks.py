"""Checks a DER's block against its data class, with a real solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.vpp.fleet import attach_der
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.runtime.pickling import pack
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

_TOLERANCE = 1e-6  # ten times the solvers' own
_CHORDS = 8  # few, so that a wrong chord shows


def check_der(
    der: Der, horizon: Horizon, *, samples: int = 12, seed: int = 0, solver: str = "highs"
) -> None:
    """Raise `AssertionError`, naming the fault, unless the block of `der` keeps the contract.

    - It is linear and continuous, and builds alone, twice in a model, and for any one period.
    - The DER can be sent to a worker, and its `power_limits` lie inside its chart.
    - It has a feasible operation, and only `coupling` ties the periods together.
    - At `samples` seeded extreme points it keeps the chart, the power limits and
      `coupling_excess`, and costs what `hourly_cost` says.
    - It refuses no extreme output of the single periods that `coupling_excess` accepts.
    """
    directions = np.random.default_rng(seed).normal(size=(samples, 2, len(horizon)))
    try:
        fault = next(_faults(der, horizon, directions, solver), None)
    except InputError as error:
        raise AssertionError(str(error)) from error
    if fault:
        raise AssertionError(f"der {der.name!r}: {fault}")


def check_step_length(
    der: Der, horizon: Horizon, *, tolerance: float = 0.02, solver: str = "highs"
) -> None:
    """Raise `AssertionError` if halving the step changes what the DER can do.

    The least and greatest energy up to the end of each period may move by `tolerance` times the
    widest span between them. This finds a forgotten `horizon.hours`; it does not suit a kind
    whose own fields count periods.
    """
    step = pd.Timedelta(hours=horizon.hours / 2)
    times = pd.date_range(horizon.times[0], periods=2 * len(horizon), freq=step)
    profiles = {name: np.repeat(values, 2) for name, values in horizon.profiles.items()}
    coarse = _energy_range(der, horizon, solver)
    fine = _energy_range(der, Horizon(times, horizon.hours / 2, profiles), solver)[1::2]
    moved = np.abs(fine - coarse).max(axis=1)
    if not moved.max() <= tolerance * np.ptp(coarse, axis=1).max() + _TOLERANCE:
        raise AssertionError(
            f"der {der.name!r}: with half the step, its energy up to period {moved.argmax()} "
            f"moves by {moved.max():.4g} MWh"
        )


class _Operation:
    """A DER's block as an LP. Its outputs are total P, total Q and cost, each by period."""

    def __init__(
        self, der: Der, horizon: Horizon, solver: str, *, coupled: bool = True, **options: Any
    ) -> None:
        model = pyo.ConcreteModel()
        attach_der(model, der, horizon, chords=_CHORDS, **options)
        block = model.device
        if not coupled:
            block.coupling.deactivate()
        outputs = [*block.total_p.values(), *block.total_q.values(), *block.cost.values()]
        self._compiled = compile_block(model, outputs)
        self._lp = WarmSolver(self._compiled.program, solver)

    def extreme(self, direction: Floats) -> Floats | None:
        """The outputs farthest along weights on P and Q; None if there is no operation."""
        return self._minimise(np.append(-direction, np.zeros(direction.shape[1])))

    def cheapest(self, p: Floats) -> Floats | None:
        """The outputs of least cost with the total output `p`; None if it is refused."""
        level = p - self._compiled.output_offset[: len(p)]
        self._lp.add_rows(self._compiled.output_matrix[: len(p)], level - 1e-9, level + 1e-9)
        return self._minimise(np.repeat([0.0, 0.0, 1.0], len(p)))

    def _minimise(self, weights: Floats) -> Floats | None:
        matrix, offset = self._compiled.output_matrix, self._compiled.output_offset
        result = self._lp.minimise(weights @ matrix)
        return np.reshape(matrix @ result.x + offset, (3, -1)) if result.has_solution else None


def _faults(der: Der, horizon: Horizon, directions: Floats, solver: str) -> Iterator[str]:
    yield from _data_faults(der, horizon)
    model = pyo.ConcreteModel()
    model.twins = pyo.Block(range(2))
    for twin in model.twins.values():
        attach_der(twin, der, horizon, chords=_CHORDS)
    coupled = _Operation(der, horizon, solver)
    apart = _Operation(der, horizon, solver, coupled=False)
    singles = [_Operation(der, horizon, solver, period=t) for t in range(len(horizon))]
    for direction in directions:
        point, loose = coupled.extreme(direction), apart.extreme(direction)
        parts = [single.extreme(direction[:, [t]]) for t, single in enumerate(singles)]
        if point is None or loose is None or any(part is None for part in parts):
            yield "its block has no feasible operation over this horizon"
            return
        joined = np.hstack([part for part in parts if part is not None])
        if abs(np.sum(direction * (loose - joined)[:2])) > _TOLERANCE * len(horizon):
            yield "a row outside `coupling` spans periods; write it in couple_periods"
        yield from _limit_faults(der, horizon, point)
        for p in (point[0], joined[0]):
            yield from _agreement_faults(der, horizon, p, solver)


def _data_faults(der: Der, horizon: Horizon) -> Iterator[str]:
    try:
        pack(der)
    except Exception as error:
        yield f"it cannot be sent to a worker process: {error}"
    if missing := set(der.profile_names) - set(horizon.profiles):
        yield f"the horizon lacks its profiles {sorted(missing)}"
    least, most = der.power_limits(horizon)
    if not np.shape(least) == np.shape(most) == (len(horizon),):
        yield "power_limits must give two arrays with a value for each period"
    low, high = der.capability().p_range
    if not np.min([least - low, most - least, high - most]) >= -_TOLERANCE:
        yield f"power_limits must be in order, and within the chart's {low:g} to {high:g} MW"


def _limit_faults(der: Der, horizon: Horizon, point: Floats) -> Iterator[str]:
    least, most = der.power_limits(horizon)
    excesses = der.coupling_excess(point[0], horizon) | {
        "chart": der.capability().excess(point[:2].T),
        "power_limits": np.maximum(least - point[0], point[0] - most),
    }
    for limit, excess in excesses.items():
        if np.shape(excess) != (len(horizon),):
            yield f"coupling_excess must give a value of {limit!r} for each period"
        if not excess.max() <= _TOLERANCE:
            yield f"its block breaks {limit!r} by {excess.max():.4g} in period {excess.argmax()}"


def _agreement_faults(der: Der, horizon: Horizon, p: Floats, solver: str) -> Iterator[str]:
    """The block is built exact at `p`, so it must judge and price `p` as the data class does."""
    found = _Operation(der, horizon, solver, around=p).cheapest(p)
    shown = np.array2string(p + 0.0, precision=4, separator=", ")
    if found is None:
        if all(excess.max() <= 1e-12 for excess in der.coupling_excess(p, horizon).values()):
            yield f"its block refuses the output {shown}, but coupling_excess finds no fault"
        return
    block, data = found[2].sum(), der.hourly_cost(p, horizon).sum()
    if not np.isclose(block, data, rtol=1e-5, atol=1e-4):
        yield f"its block prices the output {shown} at {block:.6g}, but hourly_cost at {data:.6g}"


def _energy_range(der: Der, horizon: Horizon, solver: str) -> Floats:
    operation, ranges = _Operation(der, horizon, solver), []
    for counted in np.tri(len(horizon)):
        for side in (-1, 1):
            point = operation.extreme(np.outer([side, 0], counted))
            if point is None:
                raise AssertionError(
                    f"der {der.name!r}: no feasible operation with steps of {horizon.hours:g} h"
                )
            ranges.append(horizon.hours * counted @ point[0])
    return np.reshape(ranges, (-1, 2))
