"""The ways in which any linear VPP block can answer a call for reserve, found from its matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, eye_array, vstack

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.blocks.network.allowance import LossAwareNetworkData
from vppmodels.blocks.transmission.vpp_reserve import Moves
from vppmodels.blocks.vpp.virtual_unit import VirtualUnitBlockData
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import VppSchedule
from vppmodels.solvers.matrix import Compiled, compile_block

_ZERO, _DIGITS = 1e-10, 10
# A variable that moves the PCC power by less than this a unit does so only through the losses.
_LEAST_EFFECT = 0.25


#: A free variable, the sign of its change, and the period and way of the call that it answers.
_Move = tuple[int, int, int, int]
_Row = dict[int, float]


def reserve_moves(
    system: PowerSystem, models: Mapping[str, Any], *, called: bool
) -> dict[str, Moves]:
    """How each VPP answers a call, if the system asks for reserve or it may be `called` anyway."""
    return {
        vpp.name: find_moves(models[vpp.name])
        for vpp in system.data.vpps
        if not isinstance(models[vpp.name], VppSchedule)
        and not hasattr(models[vpp.name], "reserve_up")
        and any(
            (called or system.asks_for_reserve(way)) and getattr(vpp, f"reserve_{way}_max_mw") != 0
            for way in ("up", "down")
        )
    }


def find_moves(block: Any) -> Moves:
    """The moves of a block with the output `p`. Reactive power moves only where it has to."""
    count = len(block.p)
    compiled = compile_block(block, [*block.p.values(), *block.q.values()], relax_integers=True)
    limits, levels, sources = _inequalities(compiled)
    kept = [*_kept_by_calls(block, compiled), *_fixed_ratios(limits, levels)]
    free = _free_directions(compiled, limits, kept)
    on_p = _pruned(compiled.output_matrix[:count] @ free)
    strain = _pruned(limits @ free)
    touched, effects = np.diff(on_p.indptr), on_p.sum(axis=0)
    own_period = np.where(touched == 1, abs(on_p).sign().T @ np.arange(count), -1).astype(int)

    # An epigraph variable can give way without end, so its rows hold under any call.
    loose = (touched == 0) & _is_one_signed(strain)
    binding = abs(strain[:, np.flatnonzero(loose)]).sum(axis=1) == 0
    strain = _pruned(strain.multiply(binding[:, None]))

    leading = (touched == 1) & (np.abs(effects) >= _LEAST_EFFECT)
    moves = [
        (j, way * int(np.sign(effects[j])), int(own_period[j]), way)
        for j in np.flatnonzero(leading).tolist()
        for way in (1, -1)
    ]
    moves += _followers(strain, moves, ~leading & ~loose & (touched == 0))
    chosen, signs, periods, ways = np.array(moves, dtype=np.intp).reshape(-1, 4).T
    by_move = csr_array(_pruned(strain[:, chosen].multiply(signs[None, :])))
    inequalities = compiled.columns, compiled.rows, limits, levels, sources
    return Moves(*inequalities, by_move, effects[chosen] * signs, periods, ways)


def _kept_by_calls(block: Any, compiled: Compiled) -> list[_Row]:
    """What a call must leave as it is, beside the block's equalities.

    The allowance for losses moves the PCC power in the model, but nobody controls it. So it
    stays, and so does the width of the band in which a virtual unit follows the losses. A call
    changes neither a binary, nor the mix of a unit's trajectories, which span the day.
    """
    number = {id(variable): j for j, variable in enumerate(compiled.columns)}
    kept = [{j: 1.0} for j, variable in enumerate(compiled.columns) if variable.is_integer()]
    for part in block.block_data_objects():
        if isinstance(part, LossAwareNetworkData):
            kept += [{number[id(loss)]: 1.0} for loss in part.loss.values()]
        elif isinstance(part, VirtualUnitBlockData):
            ends = (
                [*part.own_p.values(), *part.q.values()],
                [*part.own_p_low.values(), *part.q_low.values()],
            )
            bands = [(high, low) for high, low in zip(*ends, strict=True) if high is not low]
            kept += [{number[id(high)]: 1.0, number[id(low)]: -1.0} for high, low in bands]
            if (weights := part.component("weight")) is not None:
                mix = [weight for weight in (part.share, *weights.values()) if not weight.fixed]
                kept += [{number[id(weight)]: 1.0} for weight in mix]
    return kept


def _fixed_ratios(limits: csr_array, levels: Floats) -> Iterator[_Row]:
    """Pairs of opposite limits on two variables, as of a load with a fixed power factor."""
    seen = set()
    for i in np.flatnonzero(np.diff(limits.indptr) == 2).tolist():
        columns, values = _column(limits, i)
        side = np.append(values, levels[i]).round(_DIGITS)
        if (*columns, *-side) in seen:
            yield dict(zip(columns.tolist(), values.tolist(), strict=True))
        seen.add((*columns, *side))


def _followers(strain: csc_array, leaders: list[_Move], others: Bools) -> list[_Move]:
    """Moves of variables that a state depends on, such as a battery's discharge.

    Each is made on the calls that strain a row of one period which it eases.
    """
    calls: dict[int, set[tuple[int, int]]] = defaultdict(set)
    for j, sign, period, way in leaders:
        rows, values = _column(strain, j)
        for row in rows[sign * values > 0].tolist():
            calls[row].add((period, way))
    coupling = {row for row, made in calls.items() if len({period for period, _ in made}) > 1}
    found = set()
    for j in np.flatnonzero(others).tolist():
        rows, values = (part.tolist() for part in _column(strain, j))
        if coupling.intersection(rows):
            found |= {
                (j, -1 if value > 0 else 1, period, way)
                for row, value in zip(rows, values, strict=True)
                for period, way in (() if row in coupling else calls.get(row, ()))
            }
    return sorted(found)


def _inequalities(compiled: Compiled) -> tuple[csr_array, Floats, Ints]:
    program = compiled.program
    count, size = program.matrix.shape
    matrix = vstack([program.matrix, eye_array(size)], format="csr")
    lower = np.concatenate([program.row_lower, program.col_lower])
    upper = np.concatenate([program.row_upper, program.col_upper])
    sources = np.concatenate([np.arange(count), np.full(size, -1)])
    wanted = (lower != upper) | (sources < 0)
    above, below = (np.flatnonzero(wanted & np.isfinite(side)) for side in (upper, lower))
    return (
        csr_array(vstack([matrix[above], -matrix[below]])),
        np.concatenate([upper[above], -lower[below]]),
        np.concatenate([sources[above], sources[below]]),
    )


def _free_directions(compiled: Compiled, limits: csr_array, kept: list[_Row]) -> csc_array:
    """A column for each variable that the equalities leave free: how all change with it.

    Which variables are taken as dependent decides how much reserve is found, never whether it is
    sound. States are taken first, then outputs, then those in the fewest rows.
    """
    program, size = compiled.program, len(compiled.columns)
    rows = [
        dict(zip(*(part.tolist() for part in _column(program.matrix, i)), strict=True))
        for i in np.flatnonzero(program.row_lower == program.row_upper).tolist()
    ]
    outputs = compiled.output_matrix
    is_output = np.zeros(size, dtype=bool)
    is_output[outputs.indices[outputs.indptr[:-1][np.diff(outputs.indptr) == 1]]] = True
    in_equalities = np.bincount([j for row in rows for j in row], minlength=size)
    in_limits = np.bincount(limits.indices, minlength=size)
    states = _are_states(compiled.columns, rows)
    ranks = list(zip(states, is_output, -in_equalities, -in_limits, strict=True))
    dependent: dict[int, _Row] = {}
    for row in (*kept, *rows):
        if terms := _substituted(row, dependent):
            pivot = max(terms, key=ranks.__getitem__)
            scale = -terms.pop(pivot)
            solved = {pivot: {j: value / scale for j, value in terms.items()}}
            dependent |= {j: _substituted(e, solved) for j, e in dependent.items() if pivot in e}
            dependent |= solved
    movable = program.col_lower < program.col_upper
    entries = [(j, j, 1.0) for j in range(size) if j not in dependent]
    entries += [(i, j, value) for i, terms in dependent.items() for j, value in terms.items()]
    at, by, values = np.array(entries).reshape(-1, 3).T
    directions = coo_array((values, (at.astype(int), by.astype(int))), shape=(size, size)).tocsc()
    return directions[:, [j for j in np.flatnonzero(movable) if j not in dependent]]


def _are_states(columns: list[Any], equalities: list[_Row]) -> list[bool]:
    """Whether each variable's component has an equality between two of its periods."""
    states = set()
    for row in equalities:
        periods = defaultdict(set)
        for j in row:
            index = columns[j].index()
            last = index[-1] if isinstance(index, tuple) else index
            periods[id(columns[j].parent_component())].add(last)
        states |= {component for component, seen in periods.items() if len(seen) == 2}
    return [id(column.parent_component()) in states for column in columns]


def _substituted(row: _Row, solved: dict[int, _Row]) -> _Row:
    terms: _Row = defaultdict(float)
    for j, value in row.items():
        for k, weight in solved.get(j, {j: 1.0}).items():
            terms[k] += value * weight
    return {j: value for j, value in terms.items() if abs(value) > _ZERO}


def _column(matrix: Any, j: int) -> tuple[Ints, Floats]:
    """Indices and values of a column of a CSC matrix, or of a row of a CSR one."""
    span = slice(matrix.indptr[j], matrix.indptr[j + 1])
    return matrix.indices[span], matrix.data[span]


def _pruned(matrix: Any) -> csc_array:
    pruned = csc_array(matrix)
    pruned.data[np.abs(pruned.data) <= _ZERO] = 0.0
    pruned.eliminate_zeros()
    return pruned


def _is_one_signed(matrix: csc_array) -> Bools:
    return np.asarray(((matrix > 0).sum(axis=0) == 0) | ((matrix < 0).sum(axis=0) == 0))
