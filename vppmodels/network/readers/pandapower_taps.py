"""pandapower's tap controllers, run on our own load flow. This module does not import it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.errors import LoadFlowError
from vppmodels.network.feeder import Conditions, Feeder, Setting
from vppmodels.network.grid import Grid
from vppmodels.network.injections import Injections, Term

# pandapower stops after 30; a tap changer with 33 positions may need more to cross its range.
_ROUNDS = 60


class Tap(NamedTuple):
    """A tap changer: `change(position)` is added to the branch currents at `rows` by `columns`."""

    label: str
    rows: Ints
    columns: Ints
    change: CubicSpline


class Rule(NamedTuple):
    """How a controller moves one tap to bring a bus's voltage between `low` and `high`.

    `gain` is the steps that lower the voltage by 1 p.u. A discrete controller takes one step at a
    time in that direction; a continuous one aims at `target`.
    """

    tap: str
    bus: str
    low: float
    high: float
    gain: float
    least: float
    most: float
    target: float | None = None

    def moved(self, position: float, voltage: float) -> float:
        """The position after one round."""
        if self.target is not None:
            aim = position + self.gain * (voltage - self.target)
            return min(max(aim, self.least), self.most)
        step = float(np.sign(self.gain)) * ((voltage > self.high) - (voltage < self.low))
        room = position < self.most if step > 0 else position > self.least
        return position + step * room

    def rests(self, position: float, voltage: float) -> bool:
        """Whether the voltage is right, or the tap can go no further."""
        return self.low < voltage < self.high or self.moved(position, voltage) == position


Controller = tuple[Rule, ...]  # it moves all its taps until they all rest


@dataclass(frozen=True, eq=False)
class TapControls:
    """The `Controls` of a pandapower net. Each of the `levels` comes to rest before the next.

    From the branch currents, `gather` gives those of the nodes, and `scales` the rated and the
    unrated meters. `sensed` has the weights of a bus's phases in the voltage that is controlled.
    """

    feeder: Feeder
    taps: tuple[Tap, ...]
    levels: tuple[tuple[Controller, ...], ...]
    gather: sparse.csr_array
    scales: tuple[sparse.csr_array, ...]
    sensed: Complexes

    def settle(self, conditions: Sequence[Conditions]) -> list[Setting]:
        """Where the taps come to rest under each loading, as in pandapower's `run_control`."""
        known: dict[tuple[float, ...], Setting] = {}
        unsettled: dict[Setting, Setting] = {}

        def at(positions: Mapping[str, float]) -> Setting:
            key = tuple(positions.values())
            if key not in known:
                known[key] = self._setting(dict(positions))
            return known[key]

        found = []
        for loading in conditions:
            feeder = _loaded(self.feeder, loading)
            start = loading.start or {}
            positions = {tap: start.get(tap, own) for tap, own in feeder.positions.items()}
            settled = True
            for level in self.levels:
                seen: list[dict[str, float]] = []
                while len(seen) < _ROUNDS and positions not in seen:
                    seen.append(dict(positions))
                    if (state := _state(feeder, at(positions))) is None:
                        continue
                    if not self._move(level, state, positions):
                        break
                else:
                    settled = False
            last = at(positions)
            found.append(
                last if settled else unsettled.setdefault(last, replace(last, settled=False))
            )
        return found

    def _move(
        self, level: tuple[Controller, ...], state: Complexes, positions: dict[str, float]
    ) -> bool:
        """One round of the controllers; whether any acted."""
        acted = False
        for rules in level:
            readings = [(rule, self._voltage(rule.bus, state)) for rule in rules]
            if not all(rule.rests(positions[rule.tap], volts) for rule, volts in readings):
                acted = True
                for rule, volts in readings:
                    positions[rule.tap] = rule.moved(positions[rule.tap], volts)
        return acted

    def _voltage(self, name: str, state: Complexes) -> float:
        bus = self.feeder.bus(name)
        assert bus is not None
        return float(abs(self.sensed @ state[[*bus.nodes.values()]]))

    def _setting(self, positions: Mapping[str, float]) -> Setting:
        feeder, taps = self.feeder, self.taps
        values = np.concatenate([tap.change(positions[tap.label]).ravel() for tap in taps])
        rows = np.concatenate([np.repeat(tap.rows, len(tap.columns)) for tap in taps])
        columns = np.concatenate([np.tile(tap.columns, len(tap.rows)) for tap in taps])
        change = sparse.csr_array((values, (rows, columns)), self.gather.shape[::-1])
        rated, unrated = (
            meters._replace(matrix=sparse.csr_array(meters.matrix + scales @ change))
            for meters, scales in zip((feeder.currents, feeder.unrated), self.scales, strict=True)
        )
        matrix = sparse.csc_array(feeder.matrix + self.gather @ change)
        return Setting(positions, matrix, rated, unrated)


def _loaded(feeder: Feeder, loading: Conditions) -> Feeder:
    """The feeder with these powers and this source voltage as its own."""
    terms = feeder.injections
    multiples: Floats = np.array(
        [loading.multiples.get(element.label, (0.0, 0.0)) for element in terms.elements], float
    ).reshape(-1, 2)
    power = terms.power.real * multiples[:, 0] + 1j * terms.power.imag * multiples[:, 1]
    more = Injections.of(Term(*feeder.connection(p), s) for p, s in loading.injections.items())
    own = replace(terms, power=np.asarray(power, complex))
    joined = Injections(
        *(np.concatenate([getattr(x, f.name) for x in (own, more)], axis=-1) for f in fields(own))
    )
    return replace(feeder, injections=joined, drive=feeder.drive * loading.source)


def _state(feeder: Feeder, setting: Setting) -> Complexes | None:
    """The load flow, if there is one; the study reports it where there is none."""
    try:
        grid = Grid(replace(feeder, matrix=setting.matrix), (), current_limits=False)
        return grid.solve([1.0]).state
    except LoadFlowError:
        return None
