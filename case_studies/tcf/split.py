"""Split the compiled plant into periods and the constraints that couple them.

Only the matrix is looked at, so any linear block can be split. Which period a column is given
to affects how much the methods keep, but never whether their results are valid.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, hstack
from scipy.sparse.csgraph import connected_components

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.case_studies.tcf.region import LocalProgram
from vppmodels.solvers.matrix import Compiled, MatrixRow
from vppmodels.solvers.program import LinearProgram

_NONE = NO_DER = -1


@dataclass(frozen=True, eq=False)
class Coupling:
    """The constraints that span periods.

    The columns of `program` are the points of all the regions, one after the other, and then the
    columns of no period. `period` gives each point entry's period, and `owner` each row's DER.
    The first `len(states)` rows are equalities that define the columns `states`, each from earlier
    ones. Other columns of no period are decided once, before the day.
    """

    program: LinearProgram
    period: Ints
    owner: Ints
    states: Ints

    @property
    def powers(self) -> Ints:
        """Where the PCC power of each period lies among the columns."""
        return np.flatnonzero(np.diff(self.period, prepend=_NONE))


def split_by_period(vpp: CompiledVpp) -> tuple[list[LocalProgram], Coupling]:
    """The program of each period, and what couples them."""
    program, periods = vpp.program, len(vpp.models)
    period = _column_periods(vpp)
    first, last = _row_spans(program.matrix, period)
    coupled = np.flatnonzero((first != last) | (first == _NONE))
    shared = np.flatnonzero(period == _NONE)
    order, states = _definitions(program.part(coupled, shared), last[coupled])
    coupled = coupled[order]

    across = csc_array(program.matrix[coupled])
    cost = np.asarray(vpp.costs[0].sum(axis=0)).ravel()
    locals_, parts = [], []
    for t, limits in enumerate(vpp.limits):
        columns, count = np.flatnonzero(period == t), limits.matrix.shape[1]
        links, factors = _merge_parallel(across[:, columns])
        own = program.part(np.flatnonzero((first == t) & (last == t)), columns)
        outputs = slice(t * count, (t + 1) * count)
        x, offset = vpp.set_points[outputs][:, columns], vpp.fleet.set_point_offset[outputs]
        power = vpp.pcc[0][[2 * t]].toarray()[0, columns], float(vpp.pcc[1][2 * t])
        locals_.append(
            LocalProgram(own, x, offset, cost[columns], links, *power, replace(limits, terms=x))
        )
        parts += [csc_array((len(coupled), 1)), factors]

    entry_period = np.repeat(np.arange(periods), [1 + len(local.links) for local in locals_])
    free = np.full(len(entry_period), np.inf)
    joined = LinearProgram(
        csr_array(hstack([*parts, across[:, shared]])),
        program.row_lower[coupled],
        program.row_upper[coupled],
        np.append(-free, program.col_lower[shared]),
        np.append(free, program.col_upper[shared]),
    )
    return locals_, Coupling(
        joined, entry_period, _owners(vpp)[coupled], states + len(entry_period)
    )


def _owners(vpp: CompiledVpp) -> Ints:
    """The DER of each constraint; `NO_DER` for those of the plant as a whole."""
    numbers = {id(device): at for at, device in enumerate(vpp.fleet.block.devices.values())}

    @cache
    def owner(block: Any) -> int:
        if block is None or id(block) in numbers:
            return numbers.get(id(block), NO_DER)
        return owner(block.parent_block())

    parts = (one.component if isinstance(one, MatrixRow) else one for one in vpp.compiled.origins)
    return np.array([owner(part.parent_block()) for part in parts], int)


def _column_periods(vpp: CompiledVpp) -> Ints:
    """Start from set-points and PCC, and spread each period through constraints with no other."""
    matrix, periods = vpp.program.matrix, len(vpp.models)
    period = np.full(matrix.shape[1], _NONE)
    for outputs in (vpp.set_points.tocoo(), vpp.pcc[0].tocoo()):
        period[outputs.col] = outputs.row * periods // max(outputs.shape[0], 1)
    _place_islands(matrix, period)
    open_ = (period == _NONE) & ~_recursive(vpp.compiled, period == _NONE)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    while True:
        first, last = _row_spans(matrix, period, known_only=True)
        reached = open_[matrix.indices] & ((first == last) & (first != _NONE))[rows]
        if not reached.any():
            return period
        period[matrix.indices[reached]] = first[rows[reached]]
        open_ &= period == _NONE


def _place_islands(matrix: csr_array, period: Ints) -> None:
    """Columns that are tied to one period only belong to it, as a network's own flows do."""
    free = np.flatnonzero(period == _NONE)
    ties = matrix[:, free]
    count, island = connected_components(block_array([[None, ties], [ties.T, None]]) != 0)
    first, last = _row_spans(matrix, period, known_only=True)
    earliest, latest = np.full(count, np.iinfo(int).max), np.full(count, _NONE)
    known = np.flatnonzero(last != _NONE)
    np.minimum.at(earliest, island[known], first[known])
    np.maximum.at(latest, island[known], last[known])
    period[free] = np.where(earliest == latest, latest, _NONE)[island[len(first) :]]


def _recursive(compiled: Compiled, candidates: Bools) -> Bools:
    """The candidates that follow a recursion, as `e[t]` and `e[t-1]` do in one equality."""
    program = compiled.program
    found = np.zeros(len(candidates), bool)
    equalities = program.matrix[program.row_lower == program.row_upper]
    for columns in np.split(equalities.indices, equalities.indptr[1:-1]):
        members = defaultdict(list)
        for column in columns[candidates[columns]].tolist():
            members[id(compiled.columns[column].parent_component())].append(column)
        for group in members.values():
            found[group] |= len(group) > 1
    return found


def _row_spans(matrix: csr_array, period: Ints, known_only: bool = False) -> tuple[Ints, Ints]:
    """The first and the last period of each row's columns; a column of none counts as -1."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    periods = period[matrix.indices]
    if known_only:
        rows, periods = rows[periods != _NONE], periods[periods != _NONE]
    last = np.full(matrix.shape[0], _NONE)
    np.maximum.at(last, rows, periods)
    first = last.copy()
    np.minimum.at(first, rows, periods)
    return first, last


def _definitions(shared: LinearProgram, period: Ints) -> tuple[Ints, Ints]:
    """Order the rows so that those that define a column come first, and list those columns.

    Recursions are followed forward in time. One with no start, such as a store that must end as
    it began, gets its earliest column as a start that is decided before the day.
    """
    matrix = shared.matrix
    equalities = np.flatnonzero(shared.row_lower == shared.row_upper).tolist()
    equalities.sort(key=lambda row: (period[row] == _NONE, period[row]))
    unknown = {
        row: set(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())
        for row in equalities
    }
    latest = {
        column: period[row] for row in equalities if period[row] != _NONE for column in unknown[row]
    }
    known: set[int] = set()
    defined: dict[int, int] = {}
    while unknown := {row: left for row, left in unknown.items() if left - known}:
        before = len(known)
        for row, columns in unknown.items():
            if len(new := columns - known) == 1:
                known |= new
                defined[row] = new.pop()
        if len(known) == before:
            stuck = next(iter(unknown.values())) - known
            known.add(min(stuck, key=lambda column: latest.get(column, _NONE)))
    others = np.setdiff1d(np.arange(matrix.shape[0]), list(defined))
    return np.array([*defined, *others], int), np.array(list(defined.values()), int)


def _merge_parallel(matrix: csc_array) -> tuple[Floats, csc_array]:
    """Write `matrix` as `factors @ links`, with one link for each set of parallel columns."""
    matrix.sort_indices()
    groups: dict[tuple[bytes, bytes], list[int]] = defaultdict(list)
    leading = np.zeros(matrix.shape[1])
    for column in np.flatnonzero(np.diff(matrix.indptr)).tolist():
        span = slice(*matrix.indptr[column : column + 2])
        leading[column] = matrix.data[span][0]
        shape = np.round(matrix.data[span] / leading[column], 13)
        groups[matrix.indices[span].tobytes(), shape.tobytes()].append(column)
    links = np.zeros((len(groups), matrix.shape[1]))
    for link, columns in zip(links, groups.values(), strict=True):
        link[columns] = leading[columns] / leading[columns[0]]
    return links, matrix[:, [columns[0] for columns in groups.values()]]
