"""Who balances the forecast errors, and the reserve that this takes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr.numvalue import as_numeric

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.blocks.transmission.cuts import BROKEN_MW, Cuts, Rows, caution
from vppmodels.data.system.imbalance import Imbalance
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import WindFarm

#: The sign of an error that calls for each way of reserve.
CALLS = {"up": -1.0, "down": 1.0}
WAYS = tuple(CALLS)
# Curtailing a farm that offsets another's error can raise the need a little above the full one.
_MOST_COVERED = 1.05
# Farms at their rating need much up reserve and next to none down. A higher `covered` would buy
# each further MW down with many up, so a need below this part of the other is raised by itself;
# and a little beyond what is asked, since each raise is a constraint on every plant.
_SMALL_NEED, _RAISE = 0.1, 1.02
# Chords of the expected surplus: even ones up to the need, then ever rarer levels beyond it.
_EVEN_CHORDS, _TAIL_CHORDS, _TAIL_RATIO = 8, 16, 0.65


@declare_custom_block("Balancing", rule="build")
class BalancingData(BlockData):
    """Reserve chance constraints, in MW, for each imbalance g: an island in a period.

    A farm j that is curtailed to the part `passed[g, j]` of its forecast lets through that part of
    its error e[j] too. Plant i answers their sum W with -W share[i, t] / covered[g]. With
    need[way, g] the quantile of -W (up) or W (down) when nothing is curtailed:

    passed_part[g, j]:    p[j, t] = forecast[j, t] passed[g, j]; a load passes all
    share_sum[g]:         sum_i share[i, t] = covered[g]
    share_online[i, t]:   share[i, t] = 0 for a plant that is off
    cover[way, i, t]:     the plant's spare reserve + uncovered[way, i, t] >= share[i, t] need
    uncovered_sum:        sum_i uncovered[way, i, t] <= the shortfall, where that has a price
    tangent[way, g]:      covered[g] need[way, g] >= the quantile of -W or W
    spill_chord:          spill[g] >= E[max(W - the down reserve, 0)], by chords

    The quantile grows in proportion to `passed`, so `tangent` is exact if all farms are curtailed
    alike. `cuts` gives further tangents. A need that is far below the other has none: where
    curtailment calls for more of it, `cuts` states `cover` again with a greater need.
    `spill` takes all farms as curtailed by their mean, and is priced at their mean penalty.
    `unshared` is held at 0; freeing it explains an infeasibility.
    """

    def build(
        self,
        *_: object,
        system: PowerSystem,
        plants: Mapping[str, Any],
        farms: Mapping[str, Any],
        reserves: Any,
    ) -> None:
        """`reserves` is the `Reserves` of the same `plants`; `farms` have the output `p`.

        A farm that is not among them is taken as never curtailed.
        """
        self._system, groups = system, list(enumerate(system.imbalances))
        members = [[p.name for p in system.balancing_plants(group)] for _, group in groups]
        self.share = pyo.Var(
            [(i, e.period) for g, e in groups for i in members[g]], bounds=(0, None)
        )
        self.covered = pyo.Var(range(len(groups)), bounds=(0, _MOST_COVERED))
        self.unshared = pyo.Var(range(len(groups)), bounds=(0, None), initialize=0)
        self.unshared.fix()
        sources = [(g, j) for g, group in groups for j in range(len(group.sources))]
        self.passed = pyo.Var(sources, bounds=(0, 1), initialize=1)
        self.uncovered = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        self.spill, self.total_down = (
            pyo.Var(pyo.Any, dense=False, bounds=(0, None)) for _ in "ab"
        )
        for name in ("passed_part", "share_sum", "share_online", "cover", "uncovered_sum"):
            self.add_component(name, pyo.Constraint(pyo.Any))
        self.tangent, self.down_sum = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        self.spill_chord = pyo.ConstraintList()
        self.need: dict[tuple[str, int], float] = {}
        #: Up to what a small need may be raised, and each plant's share with what it holds for it.
        self.raisable: dict[tuple[str, int], float] = {}
        self.held: defaultdict[tuple[str, int], list[tuple[Any, Any]]] = defaultdict(list)
        self._requirements = [reserves.requirement]  # in a list, or Pyomo would adopt it
        cost = 0.0
        for g, group in groups:
            own = {i: plants[i] for i in members[g]}
            self._add_passed(g, group, farms)
            self._add_shares(g, group.period, own)
            self._add_needs(g, group, members[g], reserves)
            cost = cost + self._add_spill(g, group, own)
        for way, t in dict.fromkeys((way, t) for way, _, t in self.uncovered):
            lacking = [self.uncovered[way, i, t] for i in plants if (way, i, t) in self.uncovered]
            self.uncovered_sum[way, t] = sum(lacking) <= reserves.shortfall[way, t]
        self.costs = {"expected_curtailment": cost}

    def passed_by(self, g: int) -> list[Any]:
        """`passed` of each source of an imbalance."""
        return [self.passed[g, j] for j in range(len(self._system.imbalances[g].sources))]

    def cuts(self) -> Cuts:
        """The further tangents of the quantiles, for one solve."""
        return _ReserveTangents(self, self._requirements[0], self._system)

    def _add_passed(self, g: int, group: Imbalance, farms: Mapping[str, Any]) -> None:
        for j, source in enumerate(group.sources):
            if isinstance(source, WindFarm) and source.name in farms:
                output, forecast = farms[source.name].p[group.period], -float(group.lowest[j])
                self.passed_part[g, j] = output == forecast * self.passed[g, j]
            else:
                self.passed[g, j].fix(1)
        if all(passed.fixed for passed in self.passed_by(g)):
            self.covered[g].fix(1)

    def _add_shares(self, g: int, t: int, plants: Mapping[str, Any]) -> None:
        total = sum(self.share[i, t] for i in plants)
        self.share_sum[g] = total + self.unshared[g] == self.covered[g]
        for i, plant in plants.items():
            if hasattr(plant, "on"):
                self.share_online[i, t] = self.share[i, t] <= _MOST_COVERED * plant.on[t]

    def _add_needs(self, g: int, group: Imbalance, members: list[str], reserves: Any) -> None:
        t, count, passed = group.period, len(group.sources), self.passed_by(g)
        designs = {}
        for way in WAYS:
            confidence = 1 - self._system.risk(f"reserve_{way}")
            designs[way] = CALLS[way] * group.design_error(np.full(count, CALLS[way]), confidence)
            self.need[way, g] = max(float(designs[way].sum()), 0.0)
        small = _SMALL_NEED * max(self.need[way, g] for way in WAYS)
        for way, errors in designs.items():
            if (need := self.need[way, g]) < small and count > 1:
                self.raisable[way, g] = small
            else:
                # Errors that call for no reserve must still be shared.
                weights = errors / need if need > BROKEN_MW else np.full(count, 1 / count)
                self.tangent[way, g] = self.covered[g] >= weighted_sum(weights, passed)
            for_errors = reserves.for_errors[way, t]
            for_errors.expr = for_errors.expr + need * self.covered[g]
            for i in members if need or (way, g) in self.raisable else ():
                lack = 0.0 if reserves.shortfall[way, t].fixed else self.uncovered[way, i, t]
                self.held[way, g].append((self.share[i, t], reserves.spare[way][i][t] + lack))
                if need:
                    self.cover[way, i, t] = need * self.share[i, t] <= self.held[way, g][-1][1]

    def _add_spill(self, g: int, group: Imbalance, plants: Mapping[str, Any]) -> Any:
        sizes = np.where([isinstance(s, WindFarm) for s in group.sources], group.scales, 0.0)
        penalties = [getattr(source, "curtailment_cost_per_mwh", 0.0) for source in group.sources]
        if not sizes @ penalties:
            return 0.0
        down = self.total_down[g]
        self.down_sum[g] = down == sum(p.reserve_down[group.period] for p in plants.values())
        mean_passed = np.abs(group.scales) / np.abs(group.scales).sum()
        for slope, level in _surplus_chords(group, 1 - self._system.risk("reserve_down")):
            chord = weighted_sum([slope, *level * mean_passed], [down, *self.passed_by(g)])
            self.spill_chord.add(self.spill[g] >= chord)
        return float(sizes @ penalties / sizes.sum()) * self._system.horizon.hours * self.spill[g]


def _surplus_chords(group: Imbalance, confidence: float) -> list[tuple[float, float]]:
    """(slope, intercept) of lines whose greatest lies above the mean surplus beyond a level."""
    ones = np.ones(len(group.sources))
    rarer = 1 - (1 - confidence) * _TAIL_RATIO ** np.arange(_TAIL_CHORDS + 1)
    beyond = np.maximum([group.quantile(ones, p) for p in rarer], 0.0)
    levels = np.concatenate([np.linspace(0, beyond[0], _EVEN_CHORDS, endpoint=False), beyond])
    levels = levels[np.diff(levels, prepend=-np.inf) > 1e-6]
    values = group.mean_surplus(levels)
    slopes = np.append(np.diff(values) / np.diff(levels), 0.0)
    return list(zip(slopes.tolist(), (values - slopes * levels).tolist(), strict=True))


def _beyond(requirement: Any) -> Any:
    """By how much a lower limit is exceeded."""
    return requirement.body - requirement.lower


class _ReserveTangents(Cuts):
    """Tangents of the quantile of the errors that pass, where farms are curtailed unequally."""

    def __init__(self, block: BalancingData, requirement: Any, system: PowerSystem) -> None:
        super().__init__()
        self._system, self._need, self._most = system, dict(block.need), block.raisable
        self._first_need = block.need
        self._plants = {
            key: self.watch(as_numeric(e) for pair in block.held[key] for e in pair).reshape(-1, 2)
            for key in block.raisable
        }
        periods = {(way, system.imbalances[g].period) for way, g in block.raisable}
        self._beyond = {k: self.watch([_beyond(requirement[k])]) for k in sorted(periods)}
        self._tries: Counter[tuple[str, int]] = Counter()
        self._covered = self.watch(block.covered.values())
        self._passed = [self.watch(block.passed_by(g)) for g in range(len(system.imbalances))]

    def find(self, values: Floats, rows: Rows, near: float) -> None:
        for (way, g), need in self._need.items():
            passed, group = values[self._passed[g]], self._system.imbalances[g]
            if np.ptp(passed) < 1e-12:
                continue
            confidence = 1 - self._system.risk(f"reserve_{way}")
            errors = CALLS[way] * group.design_error(CALLS[way] * passed, confidence)
            covered, most = values[self._covered[g]], self._most.get((way, g), 0.0)
            if errors @ passed <= need * covered + BROKEN_MW:
                continue
            if need < most:
                asked = float(errors @ passed / max(covered, 1e-9))
                self._raise(rows, way, g, min(_RAISE * asked, most))
            else:
                errors = errors * caution(self._tries[way, g])
                self._tries[way, g] += 1
                rows.add([self._passed[g], self._covered[g : g + 1]], [errors, [-need]], 0.0)

    def _raise(self, rows: Rows, way: str, g: int, need: float) -> None:
        """Each plant's `cover` with a greater need, and the period's requirement with all such."""
        self._need[way, g], groups = need, self._system.imbalances
        for places in self._plants[way, g]:
            rows.add([places], [[need, -1.0]], 0.0)
        t = groups[g].period
        islands = [k for k, group in enumerate(groups) if group.period == t]
        raised = [self._need[way, k] - self._first_need[way, k] for k in islands]
        rows.add([self._covered[islands], self._beyond[way, t]], [raised, [-1.0]], 0.0)


if TYPE_CHECKING:
    Balancing: Callable[..., BalancingData]
