"""Decides which DERs share a virtual unit."""

import warnings
from collections.abc import Sequence
from itertools import compress

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.members import Member
from vppmodels.case_studies.offer.prototypes import is_battery, split_batteries
from vppmodels.case_studies.offer.units import Slice, whole_members
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodLimits

_NEVER = 100.0
_PLACE_WEIGHT = 0.1


def group(members: Sequence[Member], places: Floats, count: int, solver: str) -> list[list[Slice]]:
    """The slices of at most `count` units. A member in none of them stays on its plan.

    `places` has one row for each member; members are alike to the network where those are near.
    A member that is not standard has a unit of its own. If there are too few units for that, or
    to keep stores apart from generators, the smallest groups are left out.
    """
    standard = [member for member in members if member.standard]
    groups = [[member] for member in members if not member.standard]
    families = len({member.store is None for member in standard})
    groups += _clusters(standard, places, max(count - len(groups), families))
    groups = sorted(groups, key=lambda kept: -sum(map(_size, kept)))[:count]

    batteries = [kept for kept in groups if all(map(is_battery, kept))]
    if all(len(kept) == 1 for kept in batteries):
        return [whole_members(kept) for kept in groups]
    others = [whole_members(kept) for kept in groups if not all(map(is_battery, kept))]
    pooled = [member for kept in batteries for member in kept]
    return others + split_batteries(pooled, len(batteries), solver)


def _size(member: Member) -> float:
    return float(np.mean(member.most - member.least)) + 1e-9


def _clusters(members: Sequence[Member], places: Floats, count: int) -> list[list[Member]]:
    if len(members) <= count:
        return [[member] for member in members]
    marginal = np.array([_marginal_cost(member) for member in members])
    generating = np.array([member.store is None for member in members])
    paid = marginal[generating & (marginal > 0)]
    price = float(np.quantile(paid, 0.9)) if len(paid) else np.inf
    features = np.array(
        [
            [*_features(member, cost / price), *places[member.number]]
            for member, cost in zip(members, marginal, strict=True)
        ]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # identical DERs fill fewer groups
        means = KMeans(count, n_init=10, random_state=0)
        labels = means.fit_predict(features, sample_weight=[_size(member) for member in members])
    return [list(compress(members, labels == label)) for label in np.unique(labels)]


def _marginal_cost(member: Member) -> float:
    return member.cost.linear + member.cost.quadratic * float(np.mean(member.least + member.most))


def _features(member: Member, relative_cost: float) -> list[float]:
    """Squared distances between these estimate the value lost by sharing a unit."""
    size, periods = _size(member), len(member.most)
    hours_to_cross = 0.0
    if member.ramp is not None and periods > 1:
        hours_to_cross = member.hours * size / max(float(member.ramp.up[1:].min()), size / 48)
    # A coupled member's share is constant, so it suits only those whose range varies like its own.
    profile = (member.most - member.least) / size - 1 if member.coupled else np.zeros(periods)
    follows_weather = not member.coupled and np.ptp(member.most - member.least) > 1e-9
    features = [
        _NEVER * (member.store is None),
        float(follows_weather),
        0.6 * float(np.clip(relative_cost, -1.0, 3.0)),
        0.08 * np.log1p(hours_to_cross),
        *(0.5 * profile / np.sqrt(periods)),
    ]
    if member.store is None:
        return features + [0.0] * 5
    below, above = (np.mean(np.clip(room / size, 0.0, 24.0)) for room in member.room)
    return [
        *features,
        0.25 * np.log1p(below),
        0.25 * np.log1p(above),
        0.5 * member.rates[0] / member.rates[1],
        5 * member.store.retention ** (1 / member.hours),
        float(np.mean(member.most - member.plan[:, 0])) / size * 0.5,
    ]


def network_places(plant: Plant, limits: Sequence[PeriodLimits]) -> Floats:
    """Coordinates in which DERs are near if their power loads the network's limits alike."""
    count = len(plant.der_phases)
    sampled = limits[:: max(len(limits) // 6, 1)]
    phases = np.vstack([period.matrix[:, :count] for period in sampled])
    if plant.feeder is None or not len(phases) or not count:
        return np.zeros((len(plant.ders), 0))
    effects = np.array([phases[:, own].mean(axis=1) for own in plant.der_slices])
    effects /= np.maximum(np.abs(effects).max(axis=0), 1e-12)
    places, strengths, _ = np.linalg.svd(effects - effects.mean(axis=0), full_matrices=False)
    return np.asarray(_PLACE_WEIGHT * places[:, :3] * strengths[:3] / np.sqrt(len(phases)))
