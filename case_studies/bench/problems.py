"""The benchmark's problems: how each is built, and how an answer to it is checked."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.blocks.common.store import with_exact_losses
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.bench.families import battery_fleet, joined_grids, without_vpps
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.case_studies.cost.model import build_cost_opf
from vppmodels.case_studies.pfr.model import build_range_opf
from vppmodels.case_studies.tcf.study import build_tcf_problem, extreme_bounds
from vppmodels.case_studies.uc.study import (
    BASE,
    as_system,
    build_scenario,
    prepare_vpps,
    read_plan,
)
from vppmodels.data.case.bundled import as_case, as_plant
from vppmodels.data.case.plant import Plant
from vppmodels.data.system.loader import BUNDLED_SYSTEMS
from vppmodels.data.system.methods import TWO_STAGE, Course, second_stage, seen_by
from vppmodels.errors import InputError
from vppmodels.solvers.kept_program import TOLERANCE
from vppmodels.validators.dispatch import DispatchValidator

_DIRECTIONS = {"p-max": (1, 0), "q-max": (0, 1), "p-min": (-1, 0), "q-min": (0, -1)}
_TCF = re.compile(r"tcf-(exact|sign)-([1-9]|1[0-9]|2[0-4]|96)")
_SIZED = re.compile(r"(fleet|grid|secure|paths)-([1-9]\d{0,3})")
_GROUPS = {
    "pfr": [f"pfr-{direction}" for direction in _DIRECTIONS],
    "tcf": [f"tcf-{form}-{periods}" for form in ("exact", "sign") for periods in (2, 4)],
}
DEFAULT_PROBLEMS = ("pfr", "cost", "tcf", "ieee24")
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Instance:
    """`build()` makes the Pyomo model, and `check(model)` lists the faults of its solution."""

    build: Callable[[], Any]
    check: Callable[[Any], list[str]]


@dataclass(frozen=True)
class Problem:
    """`prepare()` does the work that is not timed. `file` is where it was read from."""

    name: str
    prepare: Callable[[], Instance]
    file: Path | None = None


def find_problems(names: Sequence[str | Path]) -> list[Problem]:
    """The problems of some names, groups and files, without repeats."""
    found: dict[str, Problem] = {}
    for name in [member for given in map(str, names) for member in _GROUPS.get(given, [given])]:
        problem = _find(name)
        if found.setdefault(problem.name, problem).file != problem.file:
            raise InputError(
                f"problem: two different problems are named {problem.name}; rename one"
            )
    return list(found.values())


@cache
def cigre15_window(periods: int) -> Plant:
    """The hours of `cigre15` about noon; 96 periods are the whole of `cigre15-15min`."""
    if periods == 96:
        return as_plant("cigre15-15min")
    case = as_case("cigre15-paper")
    start = case.time.start + timedelta(hours=12 - periods // 2)
    time = case.time.model_copy(update={"start": start, "periods": periods})
    return as_plant(case.model_copy(update={"time": time}))


def _find(name: str) -> Problem:
    if name in _GROUPS["pfr"]:
        return Problem(name, partial(_range, *_DIRECTIONS[name.removeprefix("pfr-")]))
    if name == "cost":
        return Problem(name, _cost)
    if match := _TCF.fullmatch(name):
        return Problem(name, partial(_coupling, match[1], int(match[2])))
    if match := _SIZED.fullmatch(name):
        secure = partial(_grid, secure=True)
        families: dict[str, Callable[[int], Instance]] = {
            "fleet": _fleet,
            "grid": _grid,
            "secure": secure,
            "paths": _two_stages,
        }
        return Problem(name, partial(families[match[1]], int(match[2])))
    if name in BUNDLED_SYSTEMS:
        return Problem(name, partial(_commitment, name))
    path = Path(name)
    if not path.exists():
        raise InputError(
            f"problem: {name!r} is neither a file nor one of pfr, {', '.join(_GROUPS['pfr'])}, "
            "cost, tcf, tcf-exact-T and tcf-sign-T (T is 1 to 24, or 96), fleet-N, grid-N, "
            "secure-N, paths-N and ieee24"
        )
    system = as_system(path)  # read now, so that a bad file stops the run before it starts
    label = "uc-" + re.sub(r"[^A-Za-z0-9._-]+", "_", path.stem)
    return Problem(label, partial(_commitment, system), path.resolve())


def _range(along_p: int, along_q: int) -> Instance:
    plant = cigre15_window(1)

    def build() -> Any:
        model = build_range_opf(plant, 0)
        reach = along_p * model.vpp.p[0] + along_q * model.vpp.q[0]
        model.reach = pyo.Objective(expr=reach, sense=pyo.maximize)
        return model

    return Instance(build, partial(_dispatch_faults, plant))


def _cost() -> Instance:
    plant = cigre15_window(1)
    return Instance(partial(build_cost_opf, plant, 0, 1.0), partial(_dispatch_faults, plant))


def _dispatch_faults(plant: Plant, model: Any) -> list[str]:
    """By the independent validator, without the limits across periods that one period lacks."""
    x = np.array([[pyo.value(point) for point in model.vpp.fleet.set_points(0)]])
    pcc = np.array([[pyo.value(model.vpp.p[0]), pyo.value(model.vpp.q[0])]])
    coupling = {name for d in plant.ders for name in d.coupling_excess(np.zeros(1), plant.horizon)}
    found = DispatchValidator(plant).violations(x, pcc, _TOLERANCE)
    return [f"{v.limit} at {v.place} by {v.amount:.3g}" for v in found if v.limit not in coupling]


def _coupling(form: Any, periods: int) -> Instance:
    """The MILP of the first step of Algorithm 2."""
    plant = cigre15_window(periods)
    bounds = extreme_bounds(plant)

    def check(model: Any) -> list[str]:
        point = np.array([pyo.value(entry) for entry in model.point.values()])
        claimed = pyo.value(model.inner_value)
        true = build_tcf_problem(plant, bounds).evaluate(point).value
        overstated = claimed > true + _TOLERANCE * (1 + true)
        return [f"the violation at its point is {true:.6g}, not {claimed:.6g}"] * overstated

    return Instance(lambda: build_tcf_problem(plant, bounds).milp(form), check)


def _fleet(size: int) -> Instance:
    case, prices = battery_fleet(size)
    plant = as_plant(case)
    models = linear_models(plant)

    def build() -> Any:
        model = pyo.ConcreteModel()
        model.vpp = vpp = with_exact_losses(DetailedVpp(plant=plant, models=models))
        profit = sum(price * vpp.p[t] - vpp.cost[t] for t, price in enumerate(prices.tolist()))
        model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        return model

    def check(model: Any) -> list[str]:
        vpp = model.vpp
        x = np.array([[pyo.value(one) for one in vpp.fleet.set_points(t)] for t in vpp.periods])
        pcc = np.array([pyo.value(vpp.p[t]) for t in vpp.periods])
        found = DispatchValidator(plant).violations(x, pcc, _TOLERANCE)
        return [f"{v.limit} at {v.place} by {v.amount:.3g}" for v in found]

    return Instance(build, check)


def _grid(size: int, secure: bool = False) -> Instance:
    return _commitment(joined_grids(size, secure=secure))


def _two_stages(paths: int) -> Instance:
    system = as_system(without_vpps())
    return _commitment(seen_by(system, TWO_STAGE), second_stage(system, paths))


def _commitment(source: Any, courses: Sequence[Course] = ()) -> Instance:
    system = as_system(source)
    vpps = prepare_vpps(system, offers=True, solver="highs")
    scenario = "offer" if system.data.vpps else BASE

    def check(model: Any) -> list[str]:
        found = read_plan(model).violations
        # A solver's tolerance is relative, and a balance or a flow adds up the whole demand.
        summed = found["limit"].isin(["power balance", "reported flow"])
        found = found[~(summed & (found["excess"] <= TOLERANCE * system.demand.sum(axis=0).max()))]
        # Short of the optimum, a solution may pay for dearer segments than it needs.
        return [f"{limit} broken" for limit in found["limit"].unique() if limit != "cost"]

    build = partial(build_scenario, system, scenario, vpps, solver="highs", courses=courses)
    return Instance(partial(build, tariff=None, lazy_lines=False), check)
