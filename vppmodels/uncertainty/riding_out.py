"""The margins with which a plant rides out paths of errors at a joint confidence.

Each path is run through a plain rule. Renewables cover an error first, from what they hold spare
or by curtailing. The reserve, which is the DERs that hold margins taken as one, covers the rest,
and steers back to its planned energy when the renewables let it. A path fails in a period if the
reserve's output, its change or its energy is further from the plan than there is room for. A plan
is taken to lie at the margins of one side, which leaves the rest of the room on the other;
whichever side is worse counts. All margins of a period are quantiles at one level: the lowest at
which few enough paths fail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Bools, Floats

#: The kinds of margin. Each has two sides: more output or less energy first, and then the reverse.
POWER, ENERGY, RAMP = range(3)
# The part of its range of power and of ramp that the reserve is taken to have for steering back.
# A schedule is at such a limit for a few periods only.
_STEERING = 0.25
#: Where the confidence is out of reach, the last margins save few paths and leave a schedule no
#: freedom at all. They are dropped if they save less than this part of the risk asked for.
NOT_WORTH = 0.2
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Disturbances:
    """What errors do to a plant, by path and period.

    Attributes:
        weather: MW more that the renewables could give.
        loads: MW more that all else injects.
        network: The highest rank, from 0 to 1, of any network limit's error among the paths;
            0 where no limit is in reach.
        hours: The length of a period.
        hold: The periods over which errors add up before the schedule may change.
        downward: Whether a surplus must be absorbed.
    """

    weather: Floats
    loads: Floats
    network: Floats
    hours: float
    hold: int
    downward: bool = True


@dataclass(frozen=True, eq=False)
class Room:
    """The most margin that the reserve can hold; infinite where it has no such limit.

    Attributes:
        sides: By kind, side and period.
        both: For the two sides together, by kind and period.
        efficiencies: Of charging and discharging.
    """

    sides: Floats
    both: Floats
    efficiencies: tuple[float, float] = (1.0, 1.0)


class Curtailment(NamedTuple):
    """By period, the MW that renewables keep `spare`, and that they keep `running` to curtail."""

    spare: Floats
    running: Floats


class Ride(NamedTuple):
    """`margins` by kind, side and period, their `levels`, and the paths that `failed`.

    Those are by the side that the plan lies at, path and period.
    """

    margins: Floats
    levels: Floats
    failed: Bools

    @property
    def held(self) -> Floats:
        """By period, the share of the paths that hold on the worse side."""
        return np.asarray(1 - self.failed.mean(axis=1).max(axis=0))

    def confidence(self, whole_day: bool) -> float:
        """The share of the paths that hold throughout, or in the worst period."""
        return float(1 - self.failed.any(axis=(0, 2)).mean() if whole_day else self.held.min())


def ride_out(
    paths: Disturbances, curtailment: Curtailment, room: Room, confidence: float, whole_day: bool
) -> Ride:
    """The least margins that have the confidence, or those that come nearest to it."""
    count, run = len(paths.loads), partial(_run, paths, curtailment, room)
    if not whole_day:
        return run(lambda _, needs: needs.at(_least_rank(needs.failing, count, confidence)))

    def at(rank: int) -> Ride:
        return run(lambda _, needs: needs.at(rank))

    return at(_least_rank(lambda rank: 1 - at(rank).confidence(True), count, confidence))


def ride_with(paths: Disturbances, curtailment: Curtailment, room: Room, given: Ride) -> Ride:
    """The paths that fail under given margins and levels."""
    return _run(paths, curtailment, room, lambda t, _: (given.margins[..., t], given.levels[t]))


def forced_moves(paths: Disturbances, curtailment: Curtailment, margins: Floats) -> Floats:
    """What the errors force on the reserve within its margins, and then on the renewables.

    In MW from the plan, by path and period.
    """
    most = curtailment.spare + paths.weather
    least = np.minimum(-curtailment.running, most)
    up, down = margins[POWER]
    reserve = np.clip(0.0, -paths.loads - most, -paths.loads - least).clip(-down, up)
    return np.array([reserve, (-paths.loads - reserve).clip(least, most)])


def network_levels(ranks: Floats, confidence: float, whole_day: bool) -> tuple[Floats, float]:
    """By period, the level of the network's margins; and the risk that one limit has at those.

    `ranks` are `Disturbances.network`. At these levels all limits in reach hold together with the
    confidence. No plan lies at all of them, as they face every way, so the reserve leaves room
    for the risk of one. That is at most half of all. The level is 0 where no limit is in reach.
    """
    risk, reached = 1 - confidence, ranks.any(axis=0)
    if not reached.any():
        return np.zeros(ranks.shape[1]), 0.0

    def at(risk: float) -> Floats:
        highest = ranks.max(axis=1, keepdims=True) if whole_day else ranks
        return np.asarray(np.quantile(highest, 1 - risk, axis=0, method="higher") * reached)

    if not whole_day:
        levels = np.maximum(at(risk), 1 - risk / 2) * reached
        return levels, float((1 - levels[reached]).mean())
    # Over a day one limit is taken to have the same part of the risk of all as in a period.
    levels = at(risk)
    beyond = (ranks >= levels)[:, reached].mean()
    part = min((1 - levels.max()) / beyond, 1.0)
    return at(risk * min(0.5 / part, 1.0)), float(risk * min(part, 0.5))


def _least_rank(failing: Callable[[int], float], count: int, confidence: float) -> int:
    low, high = int(confidence * count) - 1, count - 1
    allowed, fewest = 1 - confidence + _ROUND_OFF, failing(high)
    allowed = allowed if fewest <= allowed else fewest + NOT_WORTH * allowed
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if failing(middle) <= allowed else (middle, high)
    return high


class _Needs:
    """What each path asks of the margins in one period: by kind, side and path."""

    def __init__(self, values: Floats, sides: Floats, both: Floats) -> None:
        self._values, self._sides, self._both = values, sides, both
        self._count = values.shape[-1]
        self._sorted = np.sort(values)
        self._splits: dict[int, float] = {}

    def at(self, rank: int) -> tuple[Floats, float]:
        """The margins at the level of a rank, as far as there is room; and that level."""
        margins = self._sorted[..., rank].clip(0, self._sides)
        for kind in np.flatnonzero(margins.sum(axis=1) > self._both).tolist():
            both, (first, second) = self._both[kind], margins[kind]
            first = min(max(self._split(kind), both - second, 0.0), first, both)
            margins[kind] = first, both - first
        return margins, (rank + 1) / (self._count + 1)

    def failed(self, margins: Floats) -> Bools:
        near = self._values > margins[..., None] + _ROUND_OFF
        far = self._values[:, ::-1] > (self._both[:, None] - margins)[..., None] + _ROUND_OFF
        return np.asarray((near | far).any(axis=0))

    def failing(self, rank: int) -> float:
        return float(self.failed(self.at(rank)[0]).sum(axis=1).max() / self._count)

    def _split(self, kind: int) -> float:
        """The first side's part of too small a room, at which the most paths fit."""
        if kind not in self._splits:
            both, (first, second) = self._both[kind], self._sorted[kind]
            parts = np.linspace(0, both, 41)
            fit = first.searchsorted(parts, "right") + second.searchsorted(both - parts, "right")
            self._splits[kind] = float(parts[fit.argmax()])
        return self._splits[kind]


def _run(
    paths: Disturbances,
    curtailment: Curtailment,
    room: Room,
    choose: Callable[[int, _Needs], tuple[Floats, float]],
) -> Ride:
    (count, periods), hours = paths.loads.shape, paths.hours
    charging, discharging = hours * room.efficiencies[0], hours / room.efficiencies[1]
    margins, levels = np.zeros((3, 2, periods)), np.zeros(periods)
    failed = np.zeros((2, count, periods), dtype=bool)
    # The energy that the reserve is short of its plan: a row for each time that the schedule may
    # last have changed, oldest first.
    short, before = np.zeros((1, count)), np.zeros(count)
    for t in range(periods):
        sides, both = room.sides[..., t], room.both[:, t]
        # The reserve's move must lie between these; the renewables do the rest.
        least = -(curtailment.spare[t] + paths.weather[:, t] + paths.loads[:, t])
        most = np.maximum(curtailment.running[t] - paths.loads[:, t], least)
        most = most if paths.downward else most.clip(min=0)
        power, ramp = _STEERING * both[[POWER, RAMP]]
        back = -short / np.where(short > 0, charging, discharging) * np.isfinite(both[ENERGY])
        moves = back.clip(-power, power).clip(before - ramp, before + ramp).clip(least, most)
        short = short + moves * np.where(moves > 0, discharging, charging)
        rise, fall = least - before, before - most
        values = np.array([[least, -most], [short[0], -short[0]], [rise, fall]])
        values[np.isinf(both) & (np.arange(3) != POWER)] = 0.0
        needs = _Needs(values, sides, both)
        margins[..., t], levels[t] = choose(t, needs)
        failed[..., t] = needs.failed(margins[..., t])
        # A store cannot be further from its plan than from its limits, wherever the plan lies.
        floor, ceiling = margins[ENERGY, :, t]
        short, before = short.clip(floor - both[ENERGY], both[ENERGY] - ceiling), moves[0]
        if t + 1 + paths.hold <= periods:
            short = np.vstack([short, np.zeros(count)])
        if t + 1 >= paths.hold:
            short = short[1:]
    return Ride(margins, levels, failed)
