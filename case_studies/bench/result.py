"""The rows of a benchmark, and what follows from comparing them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A finished run is not repeated while all of these are the same.
KEYS = ("problem", "solver", "repetition", "time_limit", "target_gap", "source", "versions")
_COLUMNS = (
    *KEYS[:3],
    *("status", "build_seconds", "solve_seconds", "solve_cpu_seconds", "peak_memory_mb"),
    *("objective", "bound", "gap", "valid", "disagrees", "sense", "rows", "columns", "integers"),
    *KEYS[3:],
    "message",
)
_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class BenchResult(StudyResult):
    """`table` has one row for each problem, solver and repetition: `bench.csv`."""

    table: pd.DataFrame

    @classmethod
    def of(cls, rows: list[dict[str, Any]]) -> BenchResult:
        """Flag every run whose answer cannot be true together with another's."""
        table = pd.DataFrame(rows, columns=_COLUMNS)
        kinds = dict.fromkeys(("rows", "columns", "integers"), "Int64") | {"valid": "boolean"}
        table = table.astype(kinds).assign(disagrees=False, message=table["message"].fillna(""))
        for _, runs in table.groupby("problem"):
            table.loc[runs.index, "disagrees"] = _disagreeing(runs)
        return cls(table)

    @property
    def seconds(self) -> pd.DataFrame:
        """Median solve time by problem and solver; infinite unless solved and valid."""
        table = self.table
        solved = (table["status"] == "optimal") & table["valid"].fillna(False)
        times = table["solve_seconds"].astype(float).where(solved, np.inf)
        return times.groupby([table["problem"], table["solver"]], sort=False).median().unstack()

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        table = self.table
        own = {
            "runs": len(table),
            "statuses": table["status"].value_counts().to_dict(),
            "solved": np.isfinite(self.seconds).sum().to_dict(),
            "invalid": sorted(set(table["problem"][~table["valid"].fillna(True)])),
            "disagreements": sorted(set(table["problem"][table["disagrees"]])),
        }
        return {"bench": own}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {"bench.csv": self.table, "bench.png": self.plot()}

    def plot(self) -> Figure:
        """The performance profile."""
        from vppmodels.plots.profile import plot_profile

        return plot_profile(self.seconds)


def _disagreeing(runs: pd.DataFrame) -> Any:
    """Each run brackets the optimum between its bound and its objective; the brackets must meet."""
    sign = -1.0 if (runs["sense"] == "max").any() else 1.0
    above = sign * runs["objective"].to_numpy(float)
    below = sign * runs["bound"].to_numpy(float)
    below[runs["status"] == "infeasible"] = np.inf
    above[runs["status"] == "unbounded"] = -np.inf
    slack = _AGREEMENT * (1 + np.abs(np.nan_to_num(above, posinf=0.0, neginf=0.0)))
    clash = (above + slack)[:, None] < below
    return clash.any(axis=0) | clash.any(axis=1)
