"""A group of DERs with its units, and the set-points that deliver those units' outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.offer.envelope import Envelope
from vppmodels.case_studies.offer.responses import Responses
from vppmodels.data.offer.schema import UnitTrajectories, VirtualUnit


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Days of a group, by day and period: its output from its origin, and its cost per hour.

    `rows` says which of the DERs' responses each is. One that covers only a part of the day has
    its first period and the one after its last in `spans`, and is tied to others by `joints`.
    """

    rows: Ints
    p: Floats
    cost: Floats
    exclusive: Bools
    spans: Ints | None = None
    joints: Floats | None = None

    @cached_property
    def stated(self) -> UnitTrajectories:
        """As the offer has them."""
        joints = None
        if self.joints is not None:
            joints = np.column_stack([*self.joints.nonzero(), self.joints[self.joints != 0]])
        exclusive = tuple(map(bool, self.exclusive))
        whole = UnitTrajectories(
            p_mw=self.p, cost=self.cost, exclusive=exclusive, spans=self.spans, joints=joints
        )
        return whole.model_copy(
            update={"p_mw": self.p * whole.active, "cost": self.cost * whole.active}
        )

    def __getitem__(self, days: Sequence[int]) -> Trajectories:
        at = np.array(days, dtype=np.intp)
        return Trajectories(self.rows[at], self.p[at], self.cost[at], self.exclusive[at])


@dataclass(frozen=True, eq=False)
class Group:
    """DERs that share an envelope and trajectories.

    `phases` has the places of each DER's active set-points, and `outputs` the DERs' own part of the
    trajectories, by period, DER and day. `departures` has, for the DERs that leave their rest line
    or equal phases on some day, how far: by period, axis, phase and day.
    """

    envelope: Envelope
    phases: Sequence[range]
    imbalance: Floats
    days: Trajectories | None = None
    outputs: Floats | None = None
    departures: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        envelope: Envelope,
        responses: Sequence[Responses],
        phases: Sequence[range],
        days: Trajectories | None,
    ) -> Group:
        """It keeps only what it needs of the responses."""
        imbalance = np.concatenate([own.der.imbalance for own in responses]).transpose(1, 2, 0)
        if days is None:
            return cls(envelope, phases, imbalance)
        outputs, departures = np.empty((days.p.shape[1], len(responses), len(days.p))), {}
        for n, own in enumerate(responses):
            rows, count = days.rows % len(own.p), len(phases[n])
            outputs[:, n] = own.p[rows].T
            if own.phases.keys() & set(rows.tolist()):
                departures[n] = np.zeros((len(outputs), 2, count, len(rows)))
                for k, row in enumerate(rows.tolist()):
                    if row in own.phases:
                        p = own.p[row]
                        rest = np.column_stack([p, envelope.rest_q[n] + envelope.rest_slope[n] * p])
                        apart = rest[..., None] / count + own.der.imbalance.transpose(1, 2, 0)
                        departures[n][..., k] = own.phases[row] - apart
        return cls(envelope, phases, imbalance, days, outputs, departures)

    @cached_property
    def units(self) -> list[VirtualUnit]:
        """Its units; the first has the trajectories."""
        return with_trajectories(self.envelope, self.days)

    @cached_property
    def places(self) -> Ints:
        """The places of its active set-points among a period's."""
        return np.array([place for own in self.phases for place in own], dtype=np.intp)

    def set_points(self, t: int) -> tuple[Floats, Floats]:
        """Its set-points by axis and phase: with all inputs at 0, and their change with each.

        The inputs are its units' p, their q, and then each unit's further inputs.
        """
        envelope, count = self.envelope, len(self.envelope.units)
        origin = envelope.origin[:, t]
        active = np.zeros((len(origin), sum(2 + unit.further_inputs for unit in self.units)))
        reactive, at, weights = np.zeros_like(active), 2 * count, slice(0, 0)
        for k, part in enumerate(envelope.participations):
            active[part.rows, k], reactive[part.rows, count + k] = part.p[:, t], part.q[:, t]
            if part.further is not None:
                active[part.rows, at] = part.further[:, t]
                at += 1
            if k == 0 and self.days is not None and self.outputs is not None:
                # The unit's p includes the trajectories', so they add only what differs.
                weights = slice(at, at := at + len(self.days.p))
                along = np.outer(active[:, 0], self.days.p[:, t])
                active[:, weights] = self.outputs[t] - origin[:, None] - along
        slope, (owner, parts) = envelope.rest_slope[:, t], self._owners
        changes = np.array([active, reactive + slope[:, None] * active])[:, owner] * parts[:, None]
        for n, departure in self.departures.items():
            changes[:, owner == n, weights] += departure[t]
        if self.days is not None:
            changes[..., weights] *= self.days.stated.active[:, t]
        start = np.array([origin, envelope.rest_q[:, t] + slope * origin])[:, owner] * parts
        return start + self.imbalance[t], changes

    @cached_property
    def _owners(self) -> tuple[Ints, Floats]:
        counts = np.array([len(own) for own in self.phases])
        return np.repeat(np.arange(len(counts)), counts), np.repeat(1 / counts, counts)


def with_trajectories(envelope: Envelope, days: Trajectories | None) -> list[VirtualUnit]:
    """The envelope's units, the first of them with these trajectories."""
    if days is None:
        return list(envelope.units)
    return [envelope.units[0].model_copy(update={"trajectories": days.stated}), *envelope.units[1:]]


@dataclass(frozen=True, eq=False)
class Rule:
    """The set-points that deliver an offer's inputs, `OfferBlock.outputs`.

    It names the devices, so it stays with the plant and is no part of the offer.
    """

    groups: Sequence[Group]
    phase_count: int

    @cached_property
    def units(self) -> list[VirtualUnit]:
        """The units of all groups."""
        return [unit for group in self.groups for unit in group.units]

    @cached_property
    def further(self) -> list[range]:
        """Where each unit's further inputs lie among all inputs."""
        ends = np.cumsum([2 * len(self.units), *(unit.further_inputs for unit in self.units)])
        return [range(start, stop) for start, stop in pairwise(ends.tolist())]

    @property
    def input_count(self) -> int:
        """The number of inputs in a period."""
        return self.further[-1].stop if self.units else 0

    def __call__(self, outputs: Floats) -> Floats:
        """The set-points for the inputs, one row a period."""
        found = np.zeros((len(outputs), 2, self.phase_count))
        for t, z in enumerate(np.array(outputs, dtype=float)):
            for k, (unit, further) in enumerate(zip(self.units, self.further, strict=True)):
                if unit.pooled:
                    # The model only bounds the discharge; the batteries follow the true one.
                    days = unit.trajectories
                    mixed = 0.0 if days is None else days.p_mw[:, t] @ z[further[1:]]
                    z[further[0]] = max(z[k] - mixed, 0.0)
            for group, inputs in zip(self.groups, self._inputs, strict=True):
                start, changes = group.set_points(t)
                found[t][:, group.places] = start + changes @ z[inputs]
        return found.reshape(len(outputs), -1)

    def rewrite(self, t: int, matrix: Floats) -> tuple[Floats, Floats]:
        """`matrix @ x` in a period's set-points, as a matrix on the inputs and a constant."""
        by_axis = matrix.reshape(len(matrix), 2, self.phase_count)
        slopes, constant = np.zeros((len(matrix), self.input_count)), np.zeros(len(matrix))
        for group, inputs in zip(self.groups, self._inputs, strict=True):
            own, (start, changes) = by_axis[:, :, group.places], group.set_points(t)
            slopes[:, inputs] = np.tensordot(own, changes, 2)
            constant += np.tensordot(own, start, 2)
        # Shares that sum to 1 cancel, but for rounding.
        slopes[np.abs(slopes) < 1e-10 * np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)] = (
            0.0
        )
        return slopes, constant

    @cached_property
    def _inputs(self) -> list[list[int]]:
        found, first, count = [], 0, len(self.units)
        for group in self.groups:
            own = range(first, first := first + len(group.units))
            further = [place for k in own for place in self.further[k]]
            found.append([*own, *(count + k for k in own), *further])
        return found
