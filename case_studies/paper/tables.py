"""Tables I to IV: our figures beside those of S. Wang and W. Wu, arXiv:2006.16170."""

from dataclasses import replace

import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.cost.result import CostResult
from vppmodels.case_studies.pfr.study import SurfaceResult
from vppmodels.case_studies.uc.result import UcResult
from vppmodels.geometry.piecewise import fit_curve, goodness
from vppmodels.geometry.surface_fit import fit_surface

PAPER_RMSE = 0.0173
LEAST_COST_R2 = 0.9997

_METHODS = ("piecewise-linear fit", "Monte Carlo")
_PLANE_COUNTS = (*range(17, 33), 40, 48, 64)
_SEGMENT_COUNTS = range(6, 21)


def surface_errors(computed: Floats, fitted: Floats, sampled: Floats) -> pd.DataFrame:
    """Table I, from the heights of the three surfaces on one grid."""
    rmse, r2 = zip(goodness(fitted, computed), goodness(sampled, computed), strict=True)
    ours = {"method": _METHODS, "rmse": rmse, "r2": r2}
    return pd.DataFrame(ours | {"paper_rmse": (PAPER_RMSE, 0.0176), "paper_r2": (0.9982, 0.9979)})


def surface_times(seconds: tuple[float, float], errors: pd.DataFrame) -> pd.DataFrame:
    """Table II, from the time of each method and Table I."""
    times = errors.assign(seconds=seconds, paper_seconds=(83.19, 12372.0))
    return times[["method", "seconds", "rmse", "paper_seconds", "paper_rmse"]]


def cost_errors(cost: CostResult) -> pd.DataFrame:
    """Table III."""
    ours = cost.errors[["rmse", "r2"]].agg(["max", "min", "mean"]).reset_index(names="over_periods")
    return ours.assign(paper_rmse=(0.0140, 0.0019, 0.0099), paper_r2=(0.99999, 0.99974, 0.99982))


def commitment_costs(commitment: UcResult) -> pd.DataFrame:
    """Table IV. The paper's scenario 1 is `paper`, and its scenario 2 is `passive`."""
    columns = ["scenario", "objective", "gap", "true_cost", "saving_over_passive_percent"]
    ours = commitment.table.filter(columns).rename(columns={"objective": "claimed_cost"})
    return ours.assign(paper_cost=ours["scenario"].map({"paper": 61305.0, "passive": 70315.0}))


def planes_needed(surface: SurfaceResult) -> pd.DataFrame:
    """The error of ever more planes, until it reaches the paper's."""
    rows = [{"planes": len(surface.fit.planes), **surface.errors}]
    for count in _PLANE_COUNTS:
        if rows[-1]["rmse"] <= PAPER_RMSE:
            break
        refitted = replace(surface, fit=fit_surface(surface.surface, count))
        rows.append({"planes": len(refitted.fit.planes), **refitted.errors})
    return pd.DataFrame(rows)[["planes", "rmse", "r2"]]


def segments_needed(cost: CostResult, segments: int) -> pd.DataFrame:
    """The worst R2 of ever more segments, until it reaches the paper's."""
    rows = [(segments, cost.errors["r2"].min())]
    for count in _SEGMENT_COUNTS:
        if rows[-1][1] >= LEAST_COST_R2:
            break
        fits = (replace(c, fit=fit_curve(c.p_mw, c.cost_per_hour, count)) for c in cost.curves)
        rows.append((count, min(curve.goodness[1] for curve in fits)))
    return pd.DataFrame(rows, columns=["segments", "least_r2"])
