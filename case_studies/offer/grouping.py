"""Decides which DERs share a virtual unit, by how they answer prices.

Groups are split one at a time, always where that gains most. So the groups for more units lie
within those for fewer.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.offer.battery_pool import BatteryPool, is_battery
from vppmodels.case_studies.offer.common_level import Paths, level_envelope
from vppmodels.case_studies.offer.connections import by_der
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.case_studies.offer.envelope import Envelope, own_envelope
from vppmodels.case_studies.offer.responses import (
    Responses,
    add_mixable_days,
    keeps_estimate,
    usual_signs,
)
from vppmodels.case_studies.offer.trajectories import Appraisal, Plan
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork

# Price days, and periods of each, that tell DERs apart; more only slow the clustering.
_FEATURE_DAYS, _FEATURE_PERIODS = 16, 48
# A DER's place in the network against its answers, both of which differ by about 1 at most.
_PLACE_WEIGHT = 0.15
# The part of a large group's loss that one split wins back, as measured on stores and generators.
_SPLIT_GAIN = 0.3
# Trajectories that a group can count on while groups are still being formed.
_LIKELY_DAYS = 40


@dataclass(frozen=True, eq=False)
class Cluster:
    """The DERs `numbers` in `count` units, with what one more unit would gain them in a day.

    Only batteries share more than one. A single DER has no `appraisal`.
    """

    numbers: Ints
    count: int
    gain: float
    envelope: Envelope
    appraisal: Appraisal | None = None


class Grouping:
    """The DERs of a plant, with their answers to the days of `plan`.

    The answers may be those of narrower DERs. One that is alone in a unit is taken from `ders`.
    """

    def __init__(
        self,
        plant: Plant,
        ders: Sequence[DerForm],
        responses: Sequence[Responses],
        limits: Sequence[PeriodNetwork],
        plan: Plan,
        solver: str,
    ) -> None:
        self._plant, self._responses, self._limits = plant, responses, limits
        self._ders, self._plan, self._solver = ders, plan, solver

    def clusters(self, units: int) -> list[Cluster]:
        """At most so many units in all, each with its envelope."""
        responses, hours = self._responses, self._plan.hours
        everyone = np.arange(len(responses))
        if len(responses) <= units:
            return [self._single(number) for number in everyone.tolist()]
        stores = np.array([(own.form or own.der).store is not None for own in responses])
        batteries = np.array([is_battery(own.der, hours) for own in responses])
        if units < sum(family.any() for family in (batteries, stores & ~batteries, ~stores)):
            batteries[:] = False
        families = [stores & ~batteries, ~stores] if units > 1 else [~batteries]
        self._prepare(everyone[~batteries])
        found = [self._levelled(everyone[family]) for family in families if family.any()]
        pooled, pool_units = everyone[batteries], int(batteries.any())
        pool = self._pooled(pooled, 1) if len(pooled) > 1 else None
        while len(found) + pool_units < units:
            best = max(found, key=lambda cluster: cluster.gain, default=None)
            gain = self._pool_gain(pool, pool_units, units - len(found))
            if best is not None and best.gain >= max(gain, 0.0):
                found = [cluster for cluster in found if cluster is not best]
                found += map(self._levelled, self._halves(best.numbers))
            elif gain >= 0:
                pool_units += 1
            else:
                break
        if pool is None or pool_units >= len(pooled):
            return found + [self._single(number) for number in pooled.tolist()]
        return [*found, pool if pool_units == 1 else self._pooled(pooled, pool_units)]

    def _pool_gain(self, pool: Cluster | None, count: int, room: int) -> float:
        """What one more unit gains a pool of `count`; negative if it has no use for one."""
        if pool is None or count == len(pool.numbers):
            return -1.0
        if not self._pool.can_use(count + 1):
            return 0.0 if room >= len(pool.numbers) else -1.0
        # Its loss falls about as fast as its units grow in number, and ends with one for each.
        return pool.gain / count / (count + 1 if count + 1 < len(pool.numbers) else 1)

    def _single(self, number: int) -> Cluster:
        own = self._responses[number]
        signs = usual_signs(own.p[: len(self._plan.prices)])
        envelope = own_envelope(self._plant, self._ders[number], signs)
        return Cluster(np.array([number]), 1, -1.0, envelope)

    def _prepare(self, numbers: Ints) -> None:
        responses = [self._responses[number] for number in numbers]
        lossy = [own for own in responses if own.der.lossy]
        add_mixable_days(self._plant, lossy, self._plan.prices, self._solver)
        if len(numbers):
            self._paths, self._row = Paths.of(responses, self._plan.hours), numbers

    def _levelled(self, numbers: Ints) -> Cluster:
        if len(numbers) == 1:
            return self._single(int(numbers[0]))
        paths = self._paths[np.searchsorted(self._row, numbers)]
        effect = self._effect(numbers, paths.rest_slope)
        envelope = level_envelope(paths, effect, self._plan.hours)
        appraisal, loss = self._appraised(numbers, envelope, effect)
        if not paths.before.any():
            loss += self._congestion_loss(numbers, paths)
        gain = loss * min(_SPLIT_GAIN + (1 - _SPLIT_GAIN) * 2 / len(numbers), 1.0)
        return Cluster(numbers, 1, gain, envelope, appraisal)

    def _pooled(self, numbers: Ints, count: int) -> Cluster:
        responses, plan = [self._responses[number] for number in numbers], self._plan
        if count == 1:
            baseline = np.array([own.p[0] for own in responses])
            ders = [own.der for own in responses]
            self._pool = BatteryPool(ders, baseline, plan.tuning, plan.hours, self._solver)
            self._signs = _pool_signs(responses, plan.hours)
        effect = self._effect(numbers, 0.0)
        envelope = self._pool.envelope(count, effect, self._signs)
        appraisal, loss = self._appraised(numbers, envelope, effect)
        return Cluster(numbers, count, loss, envelope, appraisal)

    def _appraised(
        self, numbers: Ints, envelope: Envelope, effect: Floats
    ) -> tuple[Appraisal, float]:
        responses, plan = [self._responses[number] for number in numbers], self._plan
        appraisal = Appraisal(envelope, responses, effect, plan, self._solver)
        # With nothing else to gain, the largest group is split: that frees reactive power.
        token = 1e-4 * np.abs(plan.prices).mean() * sum(own.der.size for own in responses)
        # A generator's own best days tend to break the limits that it shares with others.
        generating = all((own.form or own.der).store is None for own in responses)
        count = 1 if plan.planned and generating else _LIKELY_DAYS
        return appraisal, appraisal.loss(count) + float(token)

    def _congestion_loss(self, numbers: Ints, paths: Paths) -> float:
        """What it costs to curtail all alike, on the days that were optimal for the whole plant."""
        plan, loss = self._plan, 0.0
        for day in range(1, plan.planned):
            p = np.array([self._responses[number].p[day] for number in numbers]) - paths.origin
            alike = paths.now * p.sum(axis=0) / np.maximum(paths.now.sum(axis=0), 1e-12)
            loss += float(np.abs(plan.prices[day]) @ np.abs(p - alike).sum(axis=0)) / 4
        return plan.hours * loss / max(plan.planned - 1, 1)

    def _effect(self, numbers: Ints, slope: Floats | float) -> Floats:
        """By DER and period, the MW at the PCC for each MW along its rest line."""
        active, reactive = self._on_pcc[:, numbers]
        return np.asarray(np.maximum(active + slope * reactive, 0.1))

    @cached_property
    def _on_pcc(self) -> Floats:
        slopes = np.array([period.pcc[0] for period in self._limits])
        return by_der(self._plant, slopes).transpose(1, 2, 0)

    def _halves(self, numbers: Ints) -> list[Ints]:
        sizes = [self._responses[number].der.size for number in numbers]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # identical DERs
            means = KMeans(2, n_init=3, random_state=0)
            labels = means.fit_predict(self._features[numbers], sample_weight=sizes)
        if labels.all() or not labels.any():
            labels = np.arange(len(numbers)) % 2
        return [numbers[labels == label] for label in (0, 1)]

    @cached_property
    def _features(self) -> Floats:
        """Each DER's position in its range on some days, and how it loads the network."""
        prices, rows = self._plan.prices[1 : 1 + _FEATURE_DAYS], []
        periods = prices.shape[1]
        edges = np.unique(np.linspace(0, periods, _FEATURE_PERIODS, endpoint=False).astype(int))
        for own in self._responses:
            der, p = own.der, own.p[1 : 1 + len(prices)]
            if (own.form or der).store is None:
                # Shares follow the weather, so a generator counts as it would run if it could.
                span = der.most - der.least
                position = np.where(
                    span > 1e-9, (p - der.least) / (span + 1e-12), prices > der.cost.linear
                )
            else:
                position = (p - p.mean()) / der.size + 2 * (der.most > der.least)
            rows.append(
                (np.add.reduceat(position, edges, axis=1) / np.diff([*edges, periods])).ravel()
            )
        answers = np.array(rows, dtype=np.float32) / np.sqrt(len(rows[0]), dtype=np.float32)
        return np.hstack([answers, self._places().astype(np.float32)])

    def _places(self) -> Floats:
        """Coordinates in which DERs are near if their power loads the limits alike."""
        sampled = self._limits[:: max(len(self._limits) // 6, 1)]
        if not (matrices := [period.matrix for period in sampled if len(period.bounds)]):
            return np.zeros((len(self._responses), 0))
        effects = by_der(self._plant, np.vstack(matrices))[:, 0].T
        effects /= np.maximum(np.abs(effects).max(axis=0), 1e-12)
        places, strengths, _ = np.linalg.svd(effects - effects.mean(axis=0), full_matrices=False)
        return np.asarray(_PLACE_WEIGHT * places[:, :3] * strengths[:3] / np.sqrt(effects.shape[1]))


def _pool_signs(responses: Sequence[Responses], hours: float) -> Bools:
    """The signs of a pool's estimate: those of most days, unless its baseline needs others.

    Of a pool with losses only the baseline may be mixable, which this marks.
    """
    signs = np.sum([own.p[1:].sum(axis=0) for own in responses], axis=0) > 0
    if not any(own.der.lossy for own in responses):
        return np.asarray(signs)
    baselines = [Responses(own.der, own.p[:1], own.mixable[:1], signs) for own in responses]
    kept = keeps_estimate(baselines, hours)[:, 0]
    needed = sum(
        (own.p[0] for own, safe in zip(responses, kept, strict=True) if not safe), 0 * signs
    )
    signs = np.where(np.abs(needed) > 1e-9, needed > 0, signs)
    for own in baselines:
        own.discharging = signs
    for own, safe in zip(responses, keeps_estimate(baselines, hours)[:, 0], strict=True):
        own.mixable = (np.arange(len(own.p)) == 0) & safe
    return np.asarray(signs)
