"""The limits that hold the range back, and what relaxing each by a step would be worth."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.compiled import CompiledVpp, compile_vpp
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.data.case.constraints import CURRENT, POWER, VOLTAGE_HIGH, NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.solvers.lazy import LazySolver

#: A line of `bottlenecks.csv`.
Gain = dict[str, object]

#: Steps that a planner would consider: p.u., parts of a rating, and a user's own unit.
VOLTAGE_STEP, RATING_STEP, OWN_STEP = 0.01, 0.1, 0.1
_RATING_WORDS = f"{RATING_STEP:.0%}"
ALL_RATINGS = "all ratings together"
GAINS = {"export_mw": (1, 0), "import_mw": (-1, 0), "supply_mvar": (0, 1), "absorb_mvar": (0, -1)}
_CHORDS = 8  # of a quadratic cost; its error mostly cancels in a difference of two profits
_BINDS = 1e-7  # the solvers' own tolerance on a dual


class _Relaxable:
    """A compiled plant as a warm LP, whose limits give way by groups.

    A voltage limit gives way on every bus that has it, and a rating on every phase and winding:
    one of them alone would only pass the limit on to its neighbour.
    """

    def __init__(self, vpp: CompiledVpp, solver: str) -> None:
        self._vpp, self._lp = (
            vpp,
            LazySolver(vpp.program, vpp.limits, solver, own_rows=vpp.own_rows),
        )
        self._groups = [_groups(vpp.plant, model) for model in vpp.models]
        ranged = vpp.program.row_lower < vpp.program.row_upper
        self._own = vpp.added[ranged[vpp.added]]
        self._own_groups = np.array([vpp.name(row) for row in self._own], object)

    def gains(self, cost: Floats) -> Iterator[tuple[str, str, float]]:
        """Each group that binds, its step, and how much lower the least cost is after that."""
        vpp, lp = self._vpp, self._lp
        self._relax(None)
        if not (base := lp.minimise(cost)).has_solution:
            return
        binding = dict.fromkeys(
            self._own_groups[abs(base.row_duals[self._own]) > _BINDS], f"{OWN_STEP:g}"
        )
        for period, row, price in lp.prices(base):
            if price > _BINDS and (kind := vpp.models[period].kinds[row]) != POWER:
                step = _RATING_WORDS if kind == CURRENT else f"{VOLTAGE_STEP:g} p.u."
                binding[self._groups[period][row]] = step
        if _RATING_WORDS in binding.values():
            binding[ALL_RATINGS] = _RATING_WORDS  # branches in series gain only together
        for group, step in binding.items():
            self._relax(group)
            if (relaxed := lp.minimise(cost)).has_solution:
                yield group, step, max(base.objective - relaxed.objective, 0.0)

    def _relax(self, group: str | None) -> None:
        vpp, program, own = self._vpp, self._vpp.program, self._own
        room = OWN_STEP * (self._own_groups == group)
        self._lp.solver.set_row_bounds(
            own, program.row_lower[own] - room, program.row_upper[own] + room
        )
        for at, (limits, model) in enumerate(zip(vpp.limits, vpp.models, strict=True)):
            self._lp.set_upper(at, limits.upper + _room(model, self._groups[at], group))


def _room(model: NetworkConstraints, groups: np.ndarray, group: str | None) -> Floats:
    currents = model.kinds == CURRENT
    chosen = currents if group == ALL_RATINGS else groups == group
    return np.asarray(chosen * np.where(currents, RATING_STEP, VOLTAGE_STEP))


def _groups(plant: Plant, model: NetworkConstraints) -> np.ndarray:
    def group(kind: int, element: int) -> str:
        if kind == POWER or (day := plant.feeder_day) is None:
            return ""
        if kind == CURRENT:
            rating = day.stated.ratings[element]
            return f"{'rating' if rating.stated else 'default rating'} of {rating.element}"
        side, band = (
            ("upper", day.stated.v_max) if kind == VOLTAGE_HIGH else ("lower", day.stated.v_min)
        )
        return f"{side} voltage limit of {band[element]:g} p.u."

    pairs = list(zip(model.kinds.tolist(), model.elements.tolist(), strict=True))
    names = {pair: group(*pair) for pair in set(pairs)}
    return np.array([names[pair] for pair in pairs], object)


class Bottlenecks(NamedTuple):
    """What a step of each limit that binds is worth, in the linear model.

    Attributes:
        gains: `bottlenecks.csv`. By period and limit, how much farther the range reaches.
        profits: By limit, its step and what the best day then earns more; None without prices.
    """

    gains: pd.DataFrame
    profits: dict[str, tuple[str, float]] | None

    @classmethod
    def of(cls, plant: Plant, gains: Iterable[Gain], solver: str) -> "Bottlenecks":
        """From the `period_gains` of every period; it adds those of the profit."""
        rows = pd.DataFrame(gains, columns=["period", "limit", "step", *GAINS])
        table = rows.groupby(["period", "limit", "step"], as_index=False).sum()
        if (prices := plant.market.prices) is None or not _is_limited(plant):
            return cls(table, None)
        return cls(table, _profit_gains(plant, prices, solver))


def period_gains(vpp: CompiledVpp, solver: str) -> list[Gain]:
    """Relax each limit that bounds the range of a compiled period in P or Q."""
    if not _is_limited(vpp.plant):
        return []
    problem, pcc, period = _Relaxable(vpp, solver), vpp.pcc[0].toarray(), vpp.models[0].period
    return [
        {"period": period, "limit": limit, "step": step} | dict.fromkeys(GAINS, 0.0) | {name: gain}
        for name, direction in GAINS.items()
        for limit, step, gain in problem.gains(-np.array(direction) @ pcc)
    ]


def _is_limited(plant: Plant) -> bool:
    return bool(plant.feeder or plant.limits or plant.formulation.changes_blocks)


def _profit_gains(plant: Plant, prices: Floats, solver: str) -> dict[str, tuple[str, float]] | None:
    try:
        vpp = compile_vpp(plant, linear_models(plant), chords=_CHORDS, relaxed_losses=True)
    except LoadFlowError:
        return None
    cost = plant.horizon.hours * (vpp.costs[0].sum(axis=0) - prices @ vpp.pcc[0][::2])
    return {limit: (step, gain) for limit, step, gain in _Relaxable(vpp, solver).gains(cost)}
