"""Bounds on the coupling constraints that hold for every trajectory of a set (52).

Under the disaggregation rule each period's point lies between two ends, as its PCC power lies
between its bounds. Every coupling constraint is rewritten, with one multiplier, as a sum of
*pieces*, each of which depends on a single quantity of (52) and so is extreme at one of its two
bounds. Any multipliers give valid bounds; good ones give tight bounds. docs/time-coupling.md has
the algebra.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve_triangular

from vppmodels.arrays import Floats, Ints
from vppmodels.case_studies.tcf.bounds import Sides
from vppmodels.case_studies.tcf.split import Coupling


class Enclosure:
    """The pieces of the coupling constraints.

    A row's value is `on_points @ points + on_states @ values + on_choices @ choices + constant`.
    It is the state that the row defines, if any, and must lie between `lower` and `upper`.
    `first` and `last` are its periods, and `is_step` marks the rows that compare two of them.

    With multipliers `m`, piece `k` is `piece_points[k] @ points + (piece_factors @ m)[k] * v`,
    where `v` is the quantity `piece_quantity[k]`. A row is the sum of its `inner` pieces, which
    with the states' terms make up its *residual*, and of its one `outer` piece.
    """

    def __init__(self, coupling: Coupling, hours: float) -> None:
        self._normalise(coupling)
        self._find_spans(coupling.period)
        self._cut_into_pieces(coupling.period, hours)
        rising, falling = self.on_states.maximum(0), (-self.on_states).maximum(0)
        #: A *side* is a row's value (first half) or its negative; each must stay under `limits`.
        self.carry = csr_array(block_array([[rising, falling], [falling, rising]]))
        self.limits = np.append(self.upper, -self.lower)

    @property
    def row_count(self) -> int:
        """The number of rows, and so of multipliers."""
        return len(self.constant)

    @cached_property
    def carried(self) -> Ints:
        """The sides whose residual a limit depends on through a state."""
        carried = np.zeros(len(self.limits), bool)
        for row in reversed(range(self.row_count)):
            for side in (row, row + self.row_count):
                if carried[side] or np.isfinite(self.limits[side]):
                    carried[self.carry.indices[slice(*self.carry.indptr[side : side + 2])]] = True
        return np.flatnonzero(carried)

    def excess(self, ends: Floats, sides: Sides, multipliers: Floats, choices: Floats) -> float:
        """The most by which any trajectory can break a row; plain arithmetic, no solver."""
        if self.row_count == 0:
            return 0.0
        factors = self.piece_factors @ multipliers
        pieces = (self.piece_points @ ends.T).T + factors * sides[:, self.piece_quantity]
        high, low = pieces.max(axis=0), pieces.min(axis=0)
        fixed = self.on_choices @ choices + self.constant
        own = np.append(self.inner @ high + fixed, -(self.inner @ low) - fixed)
        # Interleaved, each side follows those that it carries, and the system is triangular.
        order = np.arange(len(own)).reshape(2, -1).T.ravel()
        system = csr_array(eye_array(len(own)) - self.carry)[order][:, order]
        residuals = spsolve_triangular(system, own[order])
        outer = np.append(self.outer @ high, -(self.outer @ low))
        return float((residuals + (outer - self.limits)[order]).max(initial=0.0))

    def _normalise(self, coupling: Coupling) -> None:
        program, states, points = coupling.program, coupling.states, len(coupling.period)
        count, defined = len(program.row_lower), np.arange(len(states))
        scale = np.ones(count)
        scale[defined] = -1 / program.matrix[defined][:, states].diagonal()
        matrix = csr_array(diags_array(scale, shape=(count, count)) @ program.matrix)
        chosen = np.setdiff1d(np.arange(points, matrix.shape[1]), states)
        self.on_points, self.on_choices = matrix[:, :points], matrix[:, chosen]
        self.choice_bounds = program.col_lower[chosen], program.col_upper[chosen]
        entries = matrix[:, states].tocoo()
        earlier = entries.row != entries.col
        places = entries.row[earlier], entries.col[earlier]
        self.on_states = csr_array((entries.data[earlier], places), shape=(count, count))
        self.constant = np.zeros(count)
        self.constant[defined] = -scale[defined] * program.row_lower[defined]
        self.lower = np.append(program.col_lower[states], program.row_lower[len(states) :])
        self.upper = np.append(program.col_upper[states], program.row_upper[len(states) :])
        self._state_count = len(states)

    def _find_spans(self, period: Ints) -> None:
        self.first, self.last = np.zeros((2, self.row_count), int)
        self.is_step = np.zeros(self.row_count, bool)
        for row in range(self.row_count):
            entries, factors = _entries(self.on_points, row)
            parents, _ = _entries(self.on_states, row)
            self.last[row] = max([0, *period[entries], *self.last[parents]])
            self.first[row] = min([self.last[row] + 1, *period[entries]])
            self.is_step[row] = (
                row >= self._state_count
                and len(parents) == 0
                and self.last[row] == self.first[row] + 1
                and factors.min() < 0 < factors.max()
            )

    def _cut_into_pieces(self, period: Ints, hours: float) -> None:
        periods = int(period[-1]) + 1
        ramp, energy = periods, 2 * periods - 1
        index: dict[tuple[int, int, bool], int] = defaultdict(lambda: len(index))
        factors: list[tuple[int, int, float]] = []
        for row, (first, last) in enumerate(zip(self.first, self.last, strict=True)):
            if self.is_step[row]:
                weights = [(first, 1.0), (last, -1.0)]
            else:
                weights = [(t, -hours) for t in range(first, last + 1)]
                weights += [(energy + first - 1, -1.0)] if first else []
            factors += [(index[row, quantity, False], row, w) for quantity, w in weights]
            own = ramp + first if self.is_step[row] else energy + last
            factors.append((index[row, own, True], row, 1.0))
            for parent, weight in zip(*_entries(self.on_states, row), strict=True):
                factors.append((index[row, energy + self.last[parent], False], parent, weight))

        entries = self.on_points.tocoo()
        pieces = [index[r, t, False] for r, t in zip(entries.row, period[entries.col], strict=True)]
        count = len(index)
        shape = (count, len(period))
        self.piece_points = csr_array((entries.data, (np.array(pieces, int), entries.col)), shape)
        piece, multiplier, weight = np.array(factors).reshape(-1, 3).T
        places = piece.astype(int), multiplier.astype(int)
        self.piece_factors = csr_array((weight, places), shape=(count, self.row_count))
        rows, self.piece_quantity, is_outer = np.array(list(index), int).reshape(-1, 3).T
        self.inner, self.outer = (
            csr_array(((is_outer == kind) * 1.0, (rows, np.arange(count))), (self.row_count, count))
            for kind in (0, 1)
        )


def _entries(matrix: csr_array, row: int) -> tuple[Ints, Floats]:
    span = slice(*matrix.indptr[row : row + 2])
    return matrix.indices[span], matrix.data[span]
