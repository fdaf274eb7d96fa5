"""The AC ranges of one period."""

from collections.abc import Callable
from functools import partial

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.network.linear import NetworkBlockData
from vppmodels.case_studies.common.causes import describe_broken
from vppmodels.case_studies.common.compiled import compile_vpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import (
    PeriodOpf,
    infeasibility_message,
)
from vppmodels.case_studies.pfr.ac_outline import Outline
from vppmodels.case_studies.pfr.ac_search import AcSearch, Candidate
from vppmodels.case_studies.pfr.result import AcError, PeriodRange
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.geometry.polygon import Polygon


def follows_ac(plant: Plant, period: int) -> bool:
    """Whether the blocks are a linear form of the AC equations, up to moved and added limits.

    Any other network model stands in their place, so its own range is the answer.
    """
    network = plant.formulation.network or NetworkBlockData
    own = getattr(network, "linearise", NetworkBlockData.linearise)
    if getattr(own, "__func__", own) is not NetworkBlockData.linearise.__func__:  # type: ignore[attr-defined]
        return False
    try:
        vpp = compile_vpp(plant, [linear_model(plant, period)], coupled=False, keep_pcc=True)
    except LoadFlowError:
        return True
    return vpp.has_given_balance() and vpp.has_given_limits()


def ac_ranges(
    plant: Plant,
    period: int,
    levels: list[float | None],
    *,
    tolerance: float,
    solver: str,
) -> list[PeriodRange]:
    """The range at each confidence. Each starts from those of higher ones, and holds them."""
    linear = linear_model(plant, period, max(levels, key=lambda level: level or 0.0))
    centre = linear.point

    def search_at(level: float | None) -> AcSearch:
        vpp = compile_vpp(plant, [linear.at_confidence(plant, level)], coupled=False)
        return AcSearch(vpp, level, solver)

    ranges: dict[float | None, PeriodRange] = {}
    safer: list[Candidate] = []
    for level in sorted(levels, key=lambda level: -(level or 0.0)):
        search = search_at(level)
        safer = [search.visit(vertex.columns, vertex) for vertex in safer]
        start = safer[0] if safer else search.least_excess(centre)
        if start is None or not (safer or start.is_feasible):
            reason = _reason(search, start, level, solver)
            is_feasible = partial(_is_feasible, search_at, centre)
            fault = infeasibility_message(plant, period, level, reason, is_feasible)
            ranges[level] = PeriodRange.empty(plant, period, level, fault)
            continue
        outline = Outline(search, safer or [start], tolerance)
        outline.grow()
        reached = outline.polygon
        outline.cut_hollows()
        outline.include(safer)
        ranges[level], safer = _as_range(search, level, outline, reached), outline.vertices
    return [ranges[level] for level in levels]


def _as_range(
    search: AcSearch, level: float | None, outline: Outline, reached: Polygon
) -> PeriodRange:
    plant, period = search.limits.plant, search.limits.period
    set_points = np.array([vertex.point.set_points for vertex in outline.vertices])
    return PeriodRange(
        period,
        level or plant.confidence,
        outline.polygon,
        set_points,
        outline.enough,
        binding=tuple(map(tuple, outline.binding())),
        ac_error=AcError.of(plant, period, outline.polygon, set_points),
        edge_shortfall_mva=outline.shortfall(),
        reached=reached,
    )


def _is_feasible(search_at: Callable[[float], AcSearch], centre: Floats, level: float) -> bool:
    found = search_at(level).least_excess(centre)
    return found is not None and found.is_feasible


def _reason(search: AcSearch, best: Candidate | None, level: float | None, solver: str) -> str:
    if best is not None and best.point.other_excess <= search.limits.tolerance:
        return describe_broken(search.broken_limits(best))
    plant = search.limits.plant
    model = linear_model(plant, search.limits.period, level)
    if best is None:  # the network is not to blame
        model = model.keeping(np.zeros(len(model.bounds), bool))
    problem = PeriodOpf(plant, model, solver)
    if problem.support(np.zeros(2)) is None:
        return problem.explain()
    return "the AC equations' losses put the constraints on the power at the PCC out of reach"
