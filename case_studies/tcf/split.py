"""Split the compiled fleet into periods and the rows that couple them.

Only the matrix is looked at, so any linear DER block can be split. Which period a column is given
to affects how much the methods keep, but never whether their results are valid.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csc_array, csr_array, hstack

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.case_studies.common.operating import compile_fleet
from vppmodels.case_studies.tcf.stage import LocalProgram
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.errors import NotLinearError
from vppmodels.solvers.matrix import Compiled, compile_block
from vppmodels.solvers.program import LinearProgram

_NONE = -1
_CHORDS = 3  # costs only steer the shape of the set


@dataclass(frozen=True, eq=False)
class Coupling:
    """The rows that span periods.

    The columns of `program` are the points of all the stages, one after the other, and then the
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


def split_fleet(plant: Plant) -> tuple[list[LocalProgram], Coupling]:
    """The program of each period, and what couples them."""
    compiled, owner = _compile(plant)
    program, periods = compiled.program, len(plant.horizon)
    period = _column_periods(compiled, periods)
    first, last = _row_spans(program.matrix, period)
    coupled = np.flatnonzero((first != last) | (first == _NONE))
    shared = np.flatnonzero(period == _NONE)
    order, states = _definitions(_part(program, coupled, shared), last[coupled])
    coupled = coupled[order]

    across = csc_array(program.matrix[coupled])
    count = 2 * len(plant.der_phases)
    cost = compiled.output_matrix[[-1]].toarray()[0]
    locals_, parts = [], []
    for t in range(periods):
        columns, outputs = np.flatnonzero(period == t), slice(t * count, (t + 1) * count)
        links, factors = _merge_parallel(across[:, columns])
        own = _part(program, np.flatnonzero((first == t) & (last == t)), columns)
        set_points = compiled.output_matrix[outputs][:, columns], compiled.output_offset[outputs]
        locals_.append(LocalProgram(own, *set_points, cost[columns], links))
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
    return locals_, Coupling(joined, entry_period, owner[coupled], states + len(entry_period))


def _compile(plant: Plant) -> tuple[Compiled, Ints]:
    """The fleet with its set-points and total cost as outputs, and the DER of each row."""
    model = pyo.ConcreteModel()
    fleet = model.fleet = Fleet(plant=plant, chords=_CHORDS)
    outputs = [point for t in fleet.periods for point in fleet.set_points(t)]
    try:
        compiled = compile_block(model, [*outputs, sum(fleet.cost.values())])
    except NotLinearError:
        compile_fleet(plant)  # raises the error that names the DER
        raise
    counts = [
        sum(1 for _ in device.component_data_objects(pyo.Constraint, active=True))
        for device in fleet.devices.values()
    ]
    return compiled, np.repeat(np.arange(len(counts)), counts)


def _column_periods(compiled: Compiled, periods: int) -> Ints:
    """Start from the set-points, and spread each period through rows that have no other."""
    matrix = compiled.program.matrix
    period = np.full(matrix.shape[1], _NONE)
    outputs = compiled.output_matrix[:-1].tocoo()
    period[outputs.col] = outputs.row * periods // max(outputs.shape[0], 1)
    open_ = (period == _NONE) & ~_recursive(compiled, period == _NONE)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    while True:
        first, last = _row_spans(matrix, period, known_only=True)
        reached = open_[matrix.indices] & ((first == last) & (first != _NONE))[rows]
        if not reached.any():
            return period
        period[matrix.indices[reached]] = first[rows[reached]]
        open_ &= period == _NONE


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


def _part(program: LinearProgram, rows: Ints, columns: Ints) -> LinearProgram:
    sides = program.row_lower[rows], program.row_upper[rows]
    bounds = program.col_lower[columns], program.col_upper[columns]
    return LinearProgram(program.matrix[rows][:, columns], *sides, *bounds)
