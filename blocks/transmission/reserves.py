"""System reserve, and the plants' shares in balancing the forecast error."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import WindFarm
from vppmodels.uncertainty.envelopes import excess_envelope


@declare_custom_block("Reserves", rule="build")
class ReservesData(BlockData):
    """Reserve chance constraints, in MW.

    Plant i answers the total error W with -share[i, t] * W. The shares are decisions, and the
    line limits use the same ones. With need_up the quantile of -W and need_down that of W:

    share_sum[t]:         sum_i share[i, t] = 1
    share_online[i, t]:   share[i, t] <= on[i, t], for plants that are switched
    cover[way, i, t]:     reserve[way, i, t] >= share[i, t] * need[way, t]
    requirement[way, t]:  sum_i reserve[way, i, t] >= need[way, t] + the fixed requirement
    down_sum[t]:          total_down[t] = sum_i reserve[down, i, t]
    spill_chord:          spill[t] >= E[max(W - total_down[t], 0)], by chords

    `spill` is the expected curtailment, priced at the mean penalty of the farms with an error.
    `shortfall[way, t]` and `unshared[t]` are held at 0; freeing them explains an infeasibility.
    """

    def build(self, *_: object, system: PowerSystem, plants: Mapping[str, Any]) -> None:
        """`plants` have `reserve_up` and `reserve_down`, and `on` if they are switched."""
        periods, uncertain = range(len(system.horizon)), list(system.error_injections)
        self.need = _needs(system)
        held = {
            "up": {name: plant.reserve_up for name, plant in plants.items()},
            "down": {name: plant.reserve_down for name, plant in plants.items()},
        }
        self.shortfall = pyo.Var(list(held), periods, bounds=(0, 0), initialize=0)
        self.requirement = pyo.Constraint(list(held), periods)
        for way, amounts in required_reserves(system).items():
            for t, required in enumerate(amounts):
                if required:
                    total = sum(reserve[t] for reserve in held[way].values())
                    self.requirement[way, t] = total + self.shortfall[way, t] >= required
        self._add_shares(plants, held, uncertain)
        self.costs = {"expected_curtailment": self._add_spill(system, held["down"])}

    def _add_shares(
        self, plants: Mapping[str, Any], held: Mapping[str, Mapping[str, Any]], periods: list[int]
    ) -> None:
        self.share = pyo.Var(list(plants), periods, bounds=(0, 1))
        self.unshared = pyo.Var(periods, bounds=(0, 0))
        self.share_sum = pyo.Constraint(periods)
        self.share_online = pyo.Constraint(list(plants), periods)
        self.cover = pyo.Constraint(list(held), list(plants), periods)
        for t in periods:
            self.share_sum[t] = sum(self.share[i, t] for i in plants) + self.unshared[t] == 1
        for (name, t), share in self.share.items():
            if hasattr(plants[name], "on"):
                self.share_online[name, t] = share <= plants[name].on[t]
            for way, reserves in held.items():
                if need := self.need[way, t]:
                    self.cover[way, name, t] = need * share <= reserves[name][t]

    def _add_spill(self, system: PowerSystem, down: Mapping[str, Any]) -> Any:
        prices = {t: price for t in system.error_injections if (price := _spill_price(system, t))}
        self.spill = pyo.Var(list(prices), bounds=(0, None))
        self.total_down = pyo.Var(list(prices))
        self.down_sum = pyo.Constraint(list(prices))
        self.spill_chord = pyo.ConstraintList()
        for t in prices:
            direction = system.error_injections[t].sum(axis=0)
            total = self.total_down[t]
            self.down_sum[t] = total == sum(reserve[t] for reserve in down.values())
            for slope, level in excess_envelope(
                system.mixtures[t], direction, self.need["down", t]
            ):
                self.spill_chord.add(self.spill[t] >= slope * total + level)
        return sum(price * system.horizon.hours * self.spill[t] for t, price in prices.items())


def required_reserves(system: PowerSystem) -> dict[str, list[float]]:
    """The `up` and `down` reserve of each period: for the errors, plus the fixed requirement."""
    needs, fixed = _needs(system), system.data.reserve
    return {
        way: [mw + needs.get((way, t), 0.0) for t, mw in enumerate(system.series(given).tolist())]
        for way, given in (("up", fixed.up_mw), ("down", fixed.down_mw))
    }


def _needs(system: PowerSystem) -> dict[tuple[str, int], float]:
    needs = {}
    for t, injections in system.error_injections.items():
        for way, sign in (("up", -1), ("down", 1)):
            confidence = 1 - system.risk(f"reserve_{way}")
            quantile = system.mixtures[t].quantile(sign * injections.sum(axis=0), confidence)
            needs[way, t] = max(float(quantile[0]), 0.0)
    return needs


def _spill_price(system: PowerSystem, period: int) -> float:
    farms = [(f, size) for f, size in system.error_sources(period) if isinstance(f, WindFarm)]
    total = sum(size for _, size in farms)
    return sum(farm.curtailment_cost_per_mwh * size / total for farm, size in farms)


if TYPE_CHECKING:
    Reserves: Callable[..., ReservesData]
