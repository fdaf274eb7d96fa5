"""The margins of a joint confidence, and the DERs that hold them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.answers import Answers
from vppmodels.data.case.holders import Holders
from vppmodels.data.ders.limits import DerLimits
from vppmodels.errors import InfeasibleError
from vppmodels.uncertainty.riding_out import (
    ENERGY,
    NOT_WORTH,
    POWER,
    Curtailment,
    Disturbances,
    Ride,
    Room,
    network_levels,
    ride_out,
    ride_with,
)

# Renewables keep spare the shortage at one of these levels: from firming nearly all of their
# output by the reserve, to none of it.
_SPARE_LEVELS = (0.4, 0.7, 0.9, 0.99)
# To choose among those without prices: what a MWh of a store's room for a day, and a MW of a
# generator's for an hour, are worth in MWh of renewable energy.
_ROOM_WORTH, _HEADROOM_WORTH = 0.7, 0.5
# Renewables keep running this multiple of the loads' surplus, so that they can also make way for
# a store that has to give back what it absorbed.
_RUNNING = 2.0
#: A confidence is had if the paths come this near it: half their standard error at 0.9.
TOLERANCE = 0.005
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Reserves:
    """What a plant holds back so that its schedule holds with a joint confidence.

    Attributes:
        limits: Of each DER, less the margins that it holds.
        shares: The part of the margins that each DER holds; 0 for a renewable.
        margins: Of those DERs together, by kind (MW, MWh, MW a period), side (toward more output,
            toward less) and period.
        curtailment: What the renewables keep spare, and keep running.
        levels: By period, the confidence that each limit of the network has alone; where it has
            none in reach, `reserve_levels`.
        held: By period, the share of the error paths that hold.
        attained: The share that hold in the worst period, or with the scope `day` in all.
        reserve_levels: By period, the confidence that each margin has alone.
        firm: Of each DER, the limits that its own errors leave it.
        answers: The DERs' moves on the paths, if the plant has limits on their sums.
    """

    limits: tuple[DerLimits, ...]
    shares: Floats
    margins: Floats
    curtailment: Curtailment
    levels: Floats
    held: Floats
    attained: float
    reserve_levels: Floats
    firm: tuple[DerLimits, ...] = ()
    answers: Answers | None = None

    def have(self, confidence: float) -> bool:
        """Whether they attain a confidence, as far as the paths can tell."""
        return self.attained >= confidence - TOLERANCE

    @classmethod
    def of(cls, paths: Disturbances, holders: Holders, confidence: float, scope: str) -> Reserves:
        """Those of a confidence, or the ones that come nearest to it."""
        return _sized(paths, holders, confidence, scope == "day")


def out_of_reach(
    paths: Disturbances, holders: Holders, confidence: float, scope: str, worst: str
) -> InfeasibleError:
    """The error for a confidence that fails most in the period `worst`; it names one to be had."""
    can, cannot = 0, int(np.ceil(100 * confidence))
    while cannot - can > 1:
        tried = (can + cannot) // 2
        had = Reserves.of(paths, holders, tried / 100, scope).have(tried / 100)
        can, cannot = (tried, cannot) if had else (can, tried)
    advice = (
        f"The highest confidence that they can hold is {can / 100:.2f}; a shorter hold_hours, or "
        "more storage, raises it."
        if can
        else "They can hold none: that takes a DER that is connected, and free to move both ways, "
        "in every period."
    )
    return InfeasibleError(
        f"A confidence of {confidence:g} with the scope {scope!r} is infeasible: the DERs lack the "
        f"power, ramp or stored energy to ride out the errors, most of all in {worst}. {advice}"
    )


class _Way(NamedTuple):
    """A way to share the errors, the confidence that it is `lacking`, and what it costs."""

    curtailment: Curtailment
    shares: Floats
    room: Room
    ride: Ride
    lacking: float
    lost_mwh: float

    @classmethod
    def of(
        cls,
        paths: Disturbances,
        holders: Holders,
        curtailment: Curtailment,
        confidence: float,
        whole_day: bool,
    ) -> _Way:
        shares = holders.shares(
            lambda ample: ride_out(paths, curtailment, ample, confidence, False).margins
        )
        room = holders.room(shares)
        ride = ride_out(paths, curtailment, room, confidence, whole_day)
        held = ride.confidence(True) if whole_day else ride.held
        lacking = float(np.maximum(confidence - held - TOLERANCE, 0.0).mean())
        lost = _lost_mwh(paths.hours, curtailment, ride.margins, holders.stored(shares))
        return cls(curtailment, shares, room, ride, lacking, lost)


def _sized(paths: Disturbances, holders: Holders, confidence: float, whole_day: bool) -> Reserves:
    """The cheapest of the ways to share the errors between renewables and the other DERs."""
    levels, network_risk = network_levels(paths.network, confidence, whole_day)
    confidence += network_risk
    ways = [
        _Way.of(paths, holders, curtailment, confidence, whole_day)
        for curtailment in _curtailments(paths, holders, confidence)
    ]
    if least := min(way.lacking for way in ways):
        least += NOT_WORTH * (1 - confidence)
    enough = (way for way in ways if way.lacking <= least)
    curtailment, shares, room, ride, *_ = min(enough, key=lambda way: way.lost_mwh)
    if not holders.can_hold(shares, ride.margins):
        # The room of each period is there, but not the power to get from one to the next.
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            part = (low + high) / 2
            low, high = (
                (part, high) if holders.can_hold(shares, part * ride.margins) else (low, part)
            )
        ride = ride_with(paths, curtailment, room, ride._replace(margins=low * ride.margins))
    return Reserves(
        holders.limits(shares, ride.margins, curtailment),
        shares,
        ride.margins,
        curtailment,
        np.where(levels > 0, levels, ride.levels),
        (ride.held - network_risk).clip(min=0),
        max(ride.confidence(whole_day) - network_risk, 0.0),
        ride.levels,
    )


def _curtailments(
    paths: Disturbances, holders: Holders, confidence: float
) -> Iterator[Curtailment]:
    room, rare = holders.renewable_room, 1 - (1 - confidence) / 4
    *shortages, worst = np.quantile(-paths.weather - paths.loads, [*_SPARE_LEVELS, rare], axis=0)
    surplus = np.quantile(paths.loads, rare, axis=0).clip(min=0) * paths.downward
    for shortage in shortages if room.any() else shortages[:1]:
        # The other DERs are not asked for more than half of their range.
        spare = np.maximum(shortage, worst - holders.power_room / 2).clip(0, room)
        yield Curtailment(spare, np.minimum(_RUNNING * surplus, room - spare))


def _lost_mwh(hours: float, curtailment: Curtailment, margins: Floats, stored: float) -> float:
    """What the margins cost, as renewable energy. Stores hold the part `stored` of them."""
    days = hours * len(curtailment.spare) / 24
    room = _ROOM_WORTH * stored * days * margins[ENERGY].sum(axis=0).mean()
    headroom = _HEADROOM_WORTH * (1 - stored) * hours * margins[POWER, 0].sum()
    return float(hours * curtailment.spare.sum() + room + headroom)
