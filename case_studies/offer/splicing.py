"""Cuts a group's trajectories into parts of the day, which can be joined in other ways.

One mix of mornings may be followed by another mix of afternoons if both agree on what each DER
carries across the cut, such as its stored energy. A few dozen days then stand for thousands.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.groups import Trajectories
from vppmodels.case_studies.offer.responses import Responses, cuts_of
from vppmodels.case_studies.offer.stores import Stores

# With more states than this, a constraint for each costs more nonzeros than it gains. Only parts
# that agree in all of them are then joined.
_MOST_STATES = 10
# Decimals to which states and outputs count as equal; below the solvers' tolerance.
_DECIMALS = 10


def joining_entries(responses: Sequence[Responses], periods: int) -> float:
    """About how many nonzeros it takes to join the parts of one trajectory."""
    states = sum((own.form or own.der).store is not None for own in responses)
    return len(cuts_of(periods)) * (2 + states * (states <= _MOST_STATES))


def spliced(days: Trajectories, responses: Sequence[Responses], hours: float) -> Trajectories:
    """The days in parts. Those whose states are not known, or not linear, stay whole."""
    periods = days.p.shape[1]
    cuts = cuts_of(periods)
    if not cuts or any(own.der.lossy for own in responses):
        return days
    known = np.ones(len(days.rows), dtype=bool)
    for own in responses:
        if not own.der.standard:
            known &= np.isin(days.rows, list(own.carried))
    if known.sum() < 3:
        return days
    whole, cut_up = (days[np.flatnonzero(mask).tolist()] for mask in (~known, known))
    outputs = np.array([own.p[cut_up.rows] for own in responses])
    states = dict(zip(cuts, _states(responses, outputs, cut_up, hours), strict=True))
    nothing, parts = np.zeros((len(cut_up.rows), 0)), []
    for start, stop in pairwise([0, *cuts, periods]):
        powers = outputs[..., start:stop].transpose(1, 0, 2).reshape(len(nothing), -1)
        keys = [
            powers,
            cut_up.cost[:, start:stop],
            states.get(start, nothing),
            states.get(stop, nothing),
        ]
        first = np.sort(np.unique(np.hstack(keys).round(_DECIMALS), axis=0, return_index=True)[1])
        parts.append(first)
    ends = np.cumsum([len(whole.rows), *map(len, parts)])
    joints = []
    for n, cut in enumerate(cuts):
        marks = _marks(states[cut])
        joint = np.zeros((marks.shape[1], ends[-1]))
        joint[:, ends[n] : ends[n + 1]] = marks[parts[n]].T
        joint[:, ends[n + 1] : ends[n + 2]] = -marks[parts[n + 1]].T
        joints.append(joint)
    order = [*np.flatnonzero(~known), *np.flatnonzero(known)[np.concatenate(parts)]]
    spans = [(0, periods), *pairwise([0, *cuts, periods])]
    return replace(
        days[order], spans=np.repeat(spans, np.diff([0, *ends]), axis=0), joints=np.vstack(joints)
    )


def _states(
    responses: Sequence[Responses], outputs: Floats, days: Trajectories, hours: float
) -> list[Floats]:
    """For each cut, what the DERs carry across it, by day."""
    before = np.array(cuts_of(outputs.shape[2])) - 1
    columns = [np.zeros((len(before), len(days.rows), 0))]
    standard = [n for n, own in enumerate(responses) if own.der.standard]
    if storing := [n for n in standard if responses[n].der.store is not None]:
        stores = Stores.of([responses[n].der for n in storing], hours)
        energy = stores.states(stores.drawn(outputs[storing].transpose(1, 0, 2)))
        # A store that has finished moving carries nothing that matters.
        later = np.logical_or.accumulate((stores.most > stores.least)[:, ::-1], axis=1)[:, ::-1]
        columns.append((energy[..., before] * later[:, before + 1]).transpose(2, 0, 1))
    columns.append(outputs[[n for n in standard if responses[n].der.ramp]][..., before].T)
    found = list(np.concatenate(columns, axis=2))
    for own in responses:
        if not own.der.standard:
            carried = zip(*(own.carried[row] for row in days.rows.tolist()), strict=True)
            found = [
                np.hstack([one, np.array(more)]) for one, more in zip(found, carried, strict=True)
            ]
    return found


def _marks(states: Floats) -> Floats:
    """Columns whose weighted sums must agree on both sides of a cut, by day."""
    states = states[:, np.ptp(states, axis=0) > 10.0**-_DECIMALS]
    kinds = np.unique(states.round(_DECIMALS), axis=0, return_inverse=True)[1].ravel()
    if states.shape[1] > _MOST_STATES or kinds.max() <= 1:
        return np.eye(kinds.max() + 1)[kinds]
    # Most days find a store at one of its bounds, and measured from there they need no entry.
    usual = [
        values[counts.argmax()]
        for values, counts in (
            np.unique(one.round(_DECIMALS), return_counts=True) for one in states.T
        )
    ]
    marks = (states - usual) / np.ptp(states, axis=0)
    marks[np.abs(states - usual) <= 10.0**-_DECIMALS] = 0.0
    return np.column_stack([np.ones(len(states)), marks])
