"""Finds a standard form within a block that has constraints of its own.

Its states follow the output through its equalities, and its other variables stay at their values
on a typical day. What is left are constraints on the output alone. Those that are running sums
make a store, those on one step a ramp, and any other is kept by a band about that day.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from vppmodels.arrays import Bools, Floats
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.solvers.matrix import Compiled, compile_block

# Coefficients that agree to this part of their size are the same but for rounding.
_SAME = 1e-9
# Long constraints that are tried as the store's; a block seldom has more than two states.
_STORE_TRIALS = 8


def standard_form(der: DerForm, device: Any, hours: float) -> DerForm:
    """Limits whose every output the block allows, at no more than their cost.

    The variables of `device` hold a feasible day, best one well inside its limits.
    """
    count = len(der.most)
    # The quadratic cost is known exactly, so its chords are left out.
    device.output_cost.chord.deactivate()
    for square in device.output_cost.square.values():
        square.set_value(0.0)
    outputs = [*device.total_p.values(), *device.total_q.values(), *device.cost.values()]
    compiled = compile_block(device, outputs)
    program, day = compiled.program, np.array([pyo.value(v) for v in compiled.columns])
    p, q, cost = (compiled.output_matrix @ day + compiled.output_offset).reshape(3, count)
    on_chart = np.array([row.parent_block() is device.chart for row in compiled.rows], dtype=bool)
    free_q = _leaves_q_alone(der, compiled, on_chart)
    change = _changes(compiled, count)
    used = ~(on_chart & free_q)
    matrix = np.vstack([program.matrix[used] @ change, change])
    now = np.append(program.matrix[used] @ day, day)
    below = np.minimum(np.append(program.row_lower[used], program.col_lower) - now, 0.0)
    above = np.maximum(np.append(program.row_upper[used], program.col_upper) - now, 0.0)
    # An equality that has defined a variable is left with rounding only.
    sizes = np.vstack([abs(program.matrix[used]) @ np.abs(change), np.abs(change)])
    matrix[np.abs(matrix) <= _SAME * sizes] = 0.0
    limits = (der.least - p, der.most - p)
    moves = compiled.output_matrix[:count].count_nonzero(axis=1) > 0
    bounds = _Bounds(matrix, below, above, *(np.where(moves, end, 0.0) for end in limits))
    store, rate = bounds.take_store(p, hours)
    ramp = bounds.take_ramp(p) if store is None else None
    bounds.take_rest()
    price = np.asarray((compiled.output_matrix[2 * count :] @ change).sum(axis=0))
    return replace(
        der,
        least=p + np.minimum(bounds.down, 0.0),
        most=p + np.maximum(bounds.up, 0.0),
        ramp=ramp,
        store=store,
        rate=rate,
        cost=CostTerms(quadratic=der.cost.quadratic),
        added_price=price,
        standing_cost=cost - price * p,
        fixed_q=None if free_q else q,
    )


def crossings(device: Any, columns: Sequence[Any], cuts: Sequence[int]) -> list[csr_array]:
    """For each cut, what a block's variables before it add to whatever spans it, over `columns`.

    A variable counts in the period that ends its index. Any other choice would be just as sound.
    """
    outputs = [*device.total_p.values(), *device.total_q.values(), *device.cost.values()]
    compiled, place = compile_block(device, outputs), {id(v): j for j, v in enumerate(columns)}
    indices = [np.ravel(np.array(v.index(), dtype=object))[-1] for v in compiled.columns]
    periods = np.array([index if isinstance(index, int) else 0 for index in indices])
    onto = eye_array(len(columns), format="csr")[[place[id(v)] for v in compiled.columns]]
    matrix, output_periods, found = compiled.program.matrix, np.tile(device.periods, 3), []
    for cut in cuts:
        early, late = (diags_array(side.astype(float)) for side in (periods < cut, periods >= cut))
        spanning = (abs(matrix) @ (periods < cut) > 0) & (abs(matrix) @ (periods >= cut) > 0)
        parts = [
            matrix[spanning] @ early,
            compiled.output_matrix[output_periods >= cut] @ early,
            compiled.output_matrix[output_periods < cut] @ late,
        ]
        crossing = csr_array(vstack(parts) @ onto)
        found.append(crossing[crossing.count_nonzero(axis=1) > 0])
    return found


def _leaves_q_alone(der: DerForm, compiled: Compiled, on_chart: Bools) -> bool:
    """Whether the chart is all that limits its reactive power."""
    count, program = len(der.most), compiled.program
    totals = compiled.output_matrix[count : 2 * count]
    if totals.nnz < count:
        return False
    columns = totals.indices
    ends = totals.data * np.array([program.col_lower[columns], program.col_upper[columns]])
    return bool(
        np.allclose(ends, np.outer(der.chart.q_range, der.connected), rtol=0, atol=1e-12)
        and not program.matrix[~on_chart][:, columns].nnz
        and not compiled.output_matrix[2 * count :][:, columns].nnz
    )


def _changes(compiled: Compiled, count: int) -> Floats:
    """How each variable moves with the output of each period.

    Each equality in turn defines one variable that no earlier one has used, a state if it can.
    """
    program, outputs = compiled.program, compiled.output_matrix[: 2 * count].tocoo()
    change, settled = np.zeros((len(compiled.columns), count)), set(outputs.col.tolist())
    active = outputs.row < count
    change[outputs.col[active], outputs.row[active]] = 1 / outputs.data[active]
    equalities = program.matrix[program.row_lower == program.row_upper]
    uses = equalities.count_nonzero(axis=0)
    states = {
        id(v.parent_component()) for v, n in zip(compiled.columns, uses, strict=True) if n > 1
    }

    def rank(j: int) -> tuple[bool, int]:
        index = compiled.columns[j].index()
        return id(compiled.columns[j].parent_component()) in states, index if isinstance(
            index, int
        ) else -1

    for i in range(equalities.shape[0]):
        span = slice(*equalities.indptr[i : i + 2])
        columns, values = equalities.indices[span].tolist(), equalities.data[span]
        if fresh := [j for j in columns if j not in settled]:
            pivot = max(fresh, key=rank)
            change[pivot] = -(values @ change[columns]) / values[columns.index(pivot)]
            settled.update(fresh)
    return change


class _Bounds:
    """`below <= matrix @ change <= above` and `down <= change <= up`, for a change of output.

    Each `take_` method removes the constraints that its result stands for.
    """

    def __init__(
        self, matrix: Floats, below: Floats, above: Floats, down: Floats, up: Floats
    ) -> None:
        self.matrix, self.below, self.above, self.down, self.up = matrix, below, above, down, up
        self._keep(np.isfinite(below) | np.isfinite(above))
        self._narrow(np.count_nonzero(self.matrix, axis=1) == 1)
        self.matrix[:, self.up <= self.down] = 0.0
        self._keep(np.count_nonzero(self.matrix, axis=1) > 0)

    def take_store(self, p: Floats, hours: float) -> tuple[Store | None, Floats | None]:
        """The store, with its rates, that stands for the most constraints about the output `p`."""
        moves, count = self.up > self.down, len(p)
        ends = count - 1 - (self.matrix[:, ::-1] != 0).argmax(axis=1)
        reach = np.arange(count) <= ends[:, None]
        signs = np.sign(self.matrix[np.arange(len(ends)), ends])[:, None]
        sums = ((signs * self.matrix > 0) == (reach & moves)).all(axis=1)
        sums &= np.count_nonzero(self.matrix, axis=1) > min(2, moves.sum() - 1)
        best: tuple[Bools, Floats, Floats] | None = None
        for row in sorted(np.flatnonzero(sums), key=lambda i: -ends[i])[:_STORE_TRIALS]:
            weights = np.abs(self.matrix[row]) / np.abs(self.matrix[row]).max()
            weights[weights == 0] = 1.0
            scale = self.matrix[np.arange(len(ends)), ends] / weights[ends]
            wanted = scale[:, None] * weights * (reach & moves)
            same = np.isclose(self.matrix, wanted, rtol=_SAME, atol=0).all(axis=1)
            if best is None or same.sum() > best[0].sum():
                best = same, weights, scale
        if best is None:
            return None, None
        same, weights, scale = best
        low, high = np.sort(
            [self.below[same] / scale[same], self.above[same] / scale[same]], axis=0
        )
        # Weights that grow steadily are self-discharge, and are better conditioned as such.
        first, last = np.flatnonzero(moves)[[0, -1]]
        retention = min(float(weights[first] / weights[last]) ** (1 / max(last - first, 1)), 1.0)
        growth = retention ** (last - np.arange(count, dtype=float))
        floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(floor, ends[same], -hours * high / growth[ends[same]])
        np.minimum.at(ceiling, ends[same], -hours * low / growth[ends[same]])
        self._keep(~same)
        rate = np.where(moves, weights / growth, 1.0)
        return Store(0.0, floor, ceiling, retention, inflow=hours * rate * p), rate

    def take_ramp(self, p: Floats) -> Ramp | None:
        """The ramp limit that stands for all constraints on one step of the output `p`."""
        rows = np.arange(len(self.matrix))
        ends = len(p) - 1 - (self.matrix[:, ::-1] != 0).argmax(axis=1)
        scale = self.matrix[rows, ends]
        steps = np.count_nonzero(self.matrix, axis=1) == 2
        steps &= (ends > 0) & np.isclose(self.matrix[rows, ends - 1], -scale, rtol=_SAME, atol=0)
        if not steps.any():
            return None
        low, high = np.sort(
            [self.below[steps] / scale[steps], self.above[steps] / scale[steps]], axis=0
        )
        down, up = np.full(len(p), -np.inf), np.full(len(p), np.inf)
        np.maximum.at(down, ends[steps], low)
        np.minimum.at(up, ends[steps], high)
        self._keep(~steps)
        planned = np.diff(p, prepend=p[0])
        return Ramp(down + planned, up + planned)

    def take_rest(self) -> None:
        """Narrow the limits until they imply every constraint that is left."""
        self._narrow(np.ones(len(self.matrix), dtype=bool))

    def _narrow(self, rows: Bools) -> None:
        """Each period that a constraint touches may use the same part of its slack."""
        matrix = self.matrix[rows]
        total = np.maximum(np.abs(matrix).sum(axis=1, keepdims=True), 1e-300)
        below, above = self.below[rows, None] / total, self.above[rows, None] / total
        up = np.select([matrix > 0, matrix < 0], [above, -below], np.inf)
        down = np.select([matrix > 0, matrix < 0], [below, -above], -np.inf)
        self.up = np.minimum(self.up, up.min(axis=0, initial=np.inf))
        self.down = np.maximum(self.down, down.max(axis=0, initial=-np.inf))
        self._keep(~rows)

    def _keep(self, rows: Bools) -> None:
        self.matrix, self.below, self.above = self.matrix[rows], self.below[rows], self.above[rows]
